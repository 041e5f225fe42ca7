"""The search for one slot's prices, for every env of a core at once.

The prices are held as the entries u of a `prices` action. In round r the agent's action a moves
them, the subcarriers give their best responses, and the env scores those after repair:

    u      ← clip(u + step[r]·a, −1, 1)
    best   ← max(best, the slot's reward at u)
    reward = (the rise in best) / unit

Price steps do not climb steadily, so the slot is played at the best prices that were tried, as in
`solve_subgradient`. The env id freezes every constant here. All were tuned on training seeds.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import error, spaces
from numpy.typing import ArrayLike

from swipt_gym.envs.actions.prices import PricesMode, reference_prices
from swipt_gym.envs.core import Core
from swipt_gym.envs.setup.options import check_mode_has_prices, checked_rounds
from swipt_gym.model.packed import unpack
from swipt_gym.support.arrays import Float32s, Floats, Ints
from swipt_gym.support.checks import InputError
from swipt_gym.support.compiled import kernel
from swipt_gym.support.numerics import assign, clip, total

_FIRST_ENTRY = -0.2  # a low price, from which both directions still matter
_FIRST_STEP, _LAST_STEP_TIMES_ROUNDS = 0.4, 0.35  # so that more rounds end in finer steps
_LIMIT = 4.0  # of every entry of an observation
# asinh(z) is linear near 0 and logarithmic far from it. These factors put its bend at a coverage
# that is 10% off, and at a reward that is about 2% below the best.
_COVERAGE_GAIN, _DEFICIT_GAIN = 10.0, 5.0
# A round's reward counts in tenths of the slot's typical rate. A part of the penalties is added,
# which keeps it bounded in a slot with next to no rate.
_REWARD_UNIT, _PENALTY_PART = 0.1, 0.05
_BLOCKS_PER_ER = 3
# Each env's record: its reward's unit, its best reward, the last round's rise, and its best prices.
_UNIT, _BEST, _RISE, _BEST_ENTRIES = range(4)


class PriceTrial(NamedTuple):
    """One trial of prices. Arrays are (B, K2), with the ERs in the env's own order."""

    entries: Floats
    coverages: Floats  # before repair: what an ER receives, over what would meet its demand
    repair_prices: Floats
    rewards: Floats  # (B,): the slot's, after repair


@kernel
def _moved(entries: Floats, order: Ints, step: float, moves: Floats) -> Floats:
    moved = np.empty_like(entries)
    for row in range(len(order)):
        for rank, er in enumerate(order[row]):
            move = step * clip(moves[row, rank], -1.0, 1.0)
            moved[row, er] = clip(entries[row, er] + move, -1.0, 1.0)
    return moved


@kernel
def _start_records(gains: Floats, terms: Floats, records: Floats) -> None:
    for row, reference in enumerate(reference_prices(gains, terms)):
        penalties = total(unpack(gains[row], terms[row]).penalty)
        records[row, _UNIT] = _REWARD_UNIT * (reference + _PENALTY_PART * penalties)
        records[row, _BEST] = -math.inf


@kernel
def _note_trial(
    entries: Floats,
    coverages: Floats,
    pulls: Floats,
    rewards: Floats,
    order: Ints,
    records: Floats,
    out: Float32s,
) -> None:
    """Update the records, and write the observations but for their round."""
    n_ers = order.shape[1]
    for row, record in enumerate(records):
        record[_RISE] = max(rewards[row] - record[_BEST], 0.0) / record[_UNIT]
        if rewards[row] > record[_BEST]:
            record[_BEST] = rewards[row]
            assign(record[_BEST_ENTRIES:], entries[row])
        for rank, er in enumerate(order[row]):
            out[row, rank] = math.asinh(_COVERAGE_GAIN * math.log(max(coverages[row, er], 1e-30)))
            out[row, n_ers + rank] = 2.0 * (entries[row, er] - _FIRST_ENTRY)
            out[row, 2 * n_ers + rank] = math.log1p(pulls[row, er])
        deficit = (record[_BEST] - rewards[row]) / record[_UNIT]
        out[row, _BLOCKS_PER_ER * n_ers] = math.asinh(_DEFICIT_GAIN * deficit)
        for place in range(out.shape[1]):
            out[row, place] = clip(out[row, place], -_LIMIT, _LIMIT)


def _observation_space(n_ers: int, rounds: int) -> spaces.Box:
    return spaces.Box(-_LIMIT, _LIMIT, (_BLOCKS_PER_ER * n_ers + 1 + rounds,), np.float32)


def rounds_of_spaces(observation_space: Any, action_space: Any) -> int | None:
    """The number of rounds that a policy with these spaces plays; None if they are other spaces."""
    if not (isinstance(observation_space, spaces.Box) and isinstance(action_space, spaces.Box)):
        return None
    n_ers = int(np.prod(action_space.shape))
    rounds = int(np.prod(observation_space.shape)) - _BLOCKS_PER_ER * n_ers - 1
    return rounds if rounds > 0 and observation_space == _observation_space(n_ers, rounds) else None


def observed_blocks(observations: Float32s, n_ers: int) -> Float32s:
    """(3, B, K2): the entries for the coverages, the prices, and repair's pull."""
    return (
        observations[:, : _BLOCKS_PER_ER * n_ers]
        .reshape(len(observations), -1, n_ers)
        .swapaxes(0, 1)
    )


def observed_coverages(observations: Float32s, n_ers: int) -> Floats:
    """The coverages that a batch of observations stands for."""
    return np.exp(np.sinh(observations[:, :n_ers].astype(float)) / _COVERAGE_GAIN)


def observed_round(observations: Float32s, n_ers: int) -> Any:
    """How many rounds have been played, for each of a batch of observations."""
    return observations[:, _BLOCKS_PER_ER * n_ers + 1 :].argmax(axis=1)


class PriceSearch:
    """It leaves the core's slot unplayed. Its user plays `best_actions` once it is `done`."""

    def __init__(self, core: Core, rounds: int) -> None:
        check_mode_has_prices(core.options.action_mode)
        if not core.task.csi.is_exact:
            raise InputError(
                f"Price rounds show the agent its harvests, which on the {core.task.name} task "
                "would reveal the channels that it is not meant to know."
            )
        if not core.layout.n_ers:
            raise InputError("Price rounds need an ER to set a price for, but n_ers is 0.")
        self._core, self.n_rounds = core, checked_rounds(rounds)
        self._steps = np.geomspace(_FIRST_STEP, _LAST_STEP_TIMES_ROUNDS / rounds, rounds)
        self._moves = PricesMode(core.layout)
        self.action_space = self._moves.make_space()
        self.observation_space = _observation_space(core.layout.n_ers, rounds)
        self.history: list[PriceTrial] = []  # the starting prices, and then each round's

    @property
    def done(self) -> bool:
        return len(self.history) > self.n_rounds

    @property
    def best_actions(self) -> Floats:
        """The core's actions for the best prices so far; of equals, the first."""
        return self._actions_for(self._records[:, _BEST_ENTRIES:].copy())

    def begin(self) -> Float32s:
        """Try the starting prices on the core's coming slot."""
        core = self._core
        self._records = np.empty((core.batch, _BEST_ENTRIES + core.layout.n_ers))
        _start_records(*core.slots(due=True), self._records)
        first = self._try(np.full((core.batch, core.layout.n_ers), _FIRST_ENTRY))
        self.history = [first]
        # Listing the ERs by need spares a network from learning each of their orders anew.
        # Splits can meet several demands exactly, and rounding must not decide their order.
        self._order = first.coverages.astype(np.float32).argsort(axis=1, kind="stable")
        return self._observe()

    def move(self, actions: ArrayLike, batch_shape: tuple[int, ...]) -> tuple[Float32s, Floats]:
        """Play one round, and return the observations and the rewards."""
        if self.done or not self.history:
            raise error.ResetNeeded("There is no round to play. Call reset() first.")
        moves, step = self._moves.checked(actions, batch_shape), self._steps[len(self.history) - 1]
        self.history.append(self._try(_moved(self.history[-1].entries, self._order, step, moves)))
        return self._observe(), self._records[:, _RISE].copy()

    def _actions_for(self, entries: Floats) -> Floats:
        """Any entries that the task adds to an action stay at 0."""
        if not self._core.mode.parts_size:
            return entries
        actions = np.zeros((len(entries), self._core.mode.size))
        actions[:, : entries.shape[1]] = entries
        return actions

    def _try(self, entries: Floats) -> PriceTrial:
        coverages, pulls, rewards = self._core.try_actions(self._actions_for(entries))
        return PriceTrial(entries, coverages, pulls, rewards.copy())

    def _observe(self) -> Float32s:
        observations = np.zeros((len(self._order), *self.observation_space.shape), np.float32)
        if not self.done:
            observations[:, len(self.history) - 1 - self.n_rounds] = 1.0
        _note_trial(*self.history[-1], self._order, self._records, observations)
        return observations
