"""Fits the price of stored energy to a scenario, by value iteration on the training stream.

The value of a level is learnt by its slope. At the optimum, the price p[t] of the level that slot t
leaves is the expectation of ν[t+1], what that energy turns out to be worth in the next slot. Each
round plays fresh episodes at the present prices, and moves the prices towards those outcomes.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.channels.source import Csi
from swipt_gym.envs.core import Core
from swipt_gym.envs.setup import fits
from swipt_gym.envs.setup.options import Options
from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.parts.storage.fitted.features import (
    HORIZON,
    Features,
    Situation,
    features_of,
    situation_of,
)
from swipt_gym.parts.storage.fitted.hedging import HedgingPolicy
from swipt_gym.parts.storage.fitted.network import PriceNetwork
from swipt_gym.parts.storage.fitted.valued_slots import Played, PriceCurves, play_valued
from swipt_gym.support import parallel
from swipt_gym.support.arrays import Floats
from swipt_gym.support.progress import progress_lines

_LEAST_EPISODES = 8  # in a round
_PLANNED_DRAWS, _AVERAGED_DRAWS = 32, 32  # of a slot with stale channels
_MOST_GAINS = 2**16  # in one slot of all a round's episodes, so that wide cells play fewer
_N_PIECES, _KNOT_SCALE = 14, 0.7  # the pieces widen in proportion to the level plus this
_FIRST_TRACE, _LAST_TRACE = 0.9, 0.5  # the λ of TD(λ)
_FIRST_STEP_SIZE, _LAST_STEP_SIZE = 6e-3, 3e-4
_SLOTS_PER_STEP = 256
_LEAST_STEPS = 15  # that follow a round
_REPLAYED = 0.4  # the latest fraction of the rounds so far, whose slots are learnt from


class _Effort(NamedTuple):
    rounds: int
    most_episodes: int  # in a round
    new_slots_per_step: float  # which sets the steps that follow a round


# A hedged slot takes thirty times as long, but its target has far less noise.
_KNOWN, _STALE = _Effort(32, 64, 20), _Effort(16, 16, 4)


class PricePolicy(NamedTuple):
    """Plays the oracle, with the network's prices on the energy that it leaves."""

    network: PriceNetwork
    capacity: float

    def play(self, situation: Situation, levels: Floats, max_nodes: int = 0) -> Played:
        return self.play_seen(situation, features_of(situation, levels), levels, max_nodes)

    def play_seen(
        self, situation: Situation, features: Features, levels: Floats, max_nodes: int = 0
    ) -> Played:
        knots, slots = self.network.knots, situation.slots
        can_be_spent = knots[:-1] < situation.later
        prices = self.network.piece_prices(features) * _penalties(slots)[..., None] * can_be_spent
        return play_valued(slots, levels, self.capacity, PriceCurves(knots, prices), max_nodes)


class _Examples(NamedTuple):
    """Slots that were played. The prices are fractions of the penalty."""

    features: Features
    levels: Floats  # (·, K2): that each slot left
    prices: Floats  # (·, K2): what those levels turned out to be worth

    @classmethod
    def joined(cls, parts: list["_Examples"]) -> "_Examples":
        features, levels, prices = zip(*parts, strict=True)
        own = Features(*map(np.concatenate, zip(*features, strict=True)))
        return cls(own, np.concatenate(levels), np.concatenate(prices))

    def rows(self, rows: Any) -> "_Examples":
        features = Features(*(part[rows] for part in self.features))
        return _Examples(features, self.levels[rows], self.prices[rows])


def _penalties(slots: Slots) -> Floats:
    return named_terms(slots.terms).penalty


def _knots(top: float) -> Floats:
    knots = np.geomspace(_KNOT_SCALE, _KNOT_SCALE + top, _N_PIECES + 1) - _KNOT_SCALE
    return knots.clip(0.0, top)


def _play_round(core: Core, policy: PricePolicy, first_levels: Floats, trace: float) -> _Examples:
    """The target for p[t] is ν[t+1] + λ·(the target for p[t+1] − p[t+1]).

    The second term counts only where slot t + 1 left the battery neither empty nor full, as only
    then does an error in p[t+1] carry over to ν[t+1].
    """
    levels, seen, played = first_levels, [], []
    for t in range(core.length):
        situation = situation_of(core, t, slice(None))
        seen.append(features_of(situation, levels))
        played.append(policy.play_seen(situation, seen[-1], levels))
        levels = played[-1].levels
    penalties = np.maximum(_penalties(situation.slots), 1e-200)
    examples, correction = [], np.zeros_like(levels)
    for t in reversed(range(core.length - 1)):
        left, targets = played[t].levels, played[t + 1].prices / penalties + correction
        examples.append(_Examples(seen[t], left, targets))
        is_inside = (left > 1e-3) & (left < policy.capacity - 1e-3)
        correction = trace * is_inside * (targets - policy.network.prices_at(seen[t], left))
    return _Examples.joined(examples)


def _walk_round(core: Core, policy: HedgingPolicy, first_levels: Floats, trace: float) -> _Examples:
    """As `_play_round`, but ν[t+1] is averaged over draws of its slot's channels."""

    def walk(row: int) -> _Examples:
        walked = list(policy.walk(core, row, first_levels[row], _PLANNED_DRAWS, _AVERAGED_DRAWS))
        penalties = np.maximum(_penalties(core.slots())[row], 1e-200)
        examples, correction = [], np.zeros_like(penalties)
        for t in reversed(range(core.length - 1)):
            left, targets = walked[t].levels, walked[t + 1].mean_prices / penalties + correction
            examples.append(_Examples(walked[t].features, left[None], targets[None]))
            is_inside = (left > 0.0) & (left < min(policy.capacity, core.length - 1 - t))
            correction = trace * is_inside * (targets - walked[t].prices / penalties)
        return _Examples.joined(examples)

    core.forecast()  # once, before the threads ask for it
    return _Examples.joined(parallel.map_threads(walk, range(core.batch)))


def _training_core(options: Options, most_episodes: int) -> Core:
    episodes = np.clip(_MOST_GAINS // options.layout.n_gains, _LEAST_EPISODES, most_episodes)
    return Core(fits.training_options(options, HORIZON), int(episodes))


def _fit(options: Options, capacity: float, csi: Csi) -> PriceNetwork:
    effort = _KNOWN if csi.is_exact else _STALE
    core, random = _training_core(options, effort.most_episodes), np.random.default_rng(0)
    top, shape = min(capacity, core.length - 1), (core.batch, options.layout.n_ers)
    core.seek(fits.SEED, 0)
    core.reset()
    sample = features_of(situation_of(core, 0, slice(None)), np.zeros(shape))
    network = PriceNetwork(_knots(top), sample, random)
    rounds = list[_Examples]()
    advance = progress_lines("swipt-gym: fitting the price of stored energy", effort.rounds)
    for number, done in enumerate(np.linspace(0.0, 1.0, effort.rounds)):
        core.seek(fits.SEED, number * core.batch)
        core.reset()
        # Half the episodes start charged, so that the fit also sees levels that it would avoid.
        first_levels = top * random.random(shape) ** 2 * (np.arange(core.batch) % 2)[:, None]
        trace = _FIRST_TRACE + done * (_LAST_TRACE - _FIRST_TRACE)
        if csi.is_exact:
            rounds.append(_play_round(core, PricePolicy(network, capacity), first_levels, trace))
        else:
            hedging = HedgingPolicy(network, capacity, csi.coding)
            rounds.append(_walk_round(core, hedging, first_levels, trace))
        examples = _Examples.joined(rounds[int((1.0 - _REPLAYED) * len(rounds)) :])
        step_size = _FIRST_STEP_SIZE * (_LAST_STEP_SIZE / _FIRST_STEP_SIZE) ** (done**2)
        for _ in range(max(int(len(rounds[-1].levels) / effort.new_slots_per_step), _LEAST_STEPS)):
            batch = examples.rows(random.integers(len(examples.levels), size=_SLOTS_PER_STEP))
            network.learn(*batch, float(step_size))
        advance()
    return network


def can_store(core: Core, capacity: float) -> bool:
    return capacity > 0.0 and core.layout.n_ers > 0 and core.options.scenario.episode_length > 1


def fitted_network(core: Core, capacity: float) -> PriceNetwork:
    options, csi = core.options, core.task.csi
    what = capacity, csi.is_exact, csi.coding
    return fits.kept_fit(options, what, partial(_fit, options, capacity, csi))
