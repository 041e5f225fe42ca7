"""`tuned-rule`: a few constants on an agent's own observation and action, tuned to the env at hand.

SciPy's COBYQA maximises the mean reward on fixed episodes of the training stream. The effort is
counted in slots and not by the clock, so that one env always gets the same constants.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.envs.rounds.search import observed_blocks, observed_round
from swipt_gym.envs.setup import fits
from swipt_gym.envs.setup.options import Options
from swipt_gym.envs.steering.steerer import Steerer
from swipt_gym.evaluation.ways import Act, acting_through
from swipt_gym.model.packed import REWARD
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.support.progress import progress_lines

_SUBCARRIERS_PER_MINUTE = 4e7  # in all the slots that tuning plays
_TRIALS_PER_CONSTANT = 9
_FIRST_RADIUS, _LAST_RADIUS = 0.25, 0.02  # of the trust region
_LONGEST_EPISODE, _LEAST_EPISODES = 50, 2
_FEATURE_UNIT = 0.4  # so that a weight of 1 moves an entry about as far as a constant of 1 does


class _Rule(NamedTuple):
    """Its constants start at 0."""

    actions: Callable[[Floats, Float32s], Floats]  # from the constants and the observations
    n_constants: int
    cost: float  # about the time of a slot, over that of a steered one with one antenna


def _steering_rule(core: Core) -> _Rule:
    """entry = the reference's + c₀ + Σ cᵢ·(a block of the observation that the entry follows)."""
    steerer = Steerer(core)

    def actions(constants: Floats, observations: Float32s) -> Floats:
        entries, unused = (
            np.empty((len(observations), *steerer.action_space.shape)),
            iter(constants),
        )
        for name, where in steerer.action_blocks.items():
            entries[:, where] = steerer.reference[name] + next(unused)
            for feature in steerer.entries[name].follows:
                seen = observations[:, steerer.observation_blocks[feature]]
                entries[:, where] += _FEATURE_UNIT * next(unused) * seen
        return entries.clip(-1.0, 1.0)

    count = sum(1 + len(entry.follows) for entry in steerer.entries.values())
    return _Rule(actions, count, 60.0 if core.task.forms_beams else 1.0)


def _rounds_rule(core: Core) -> _Rule:
    """move = e^(c₀·round)·(c₁ − (0.4 + c₂)·coverage + c₃·price + c₄·pull), as they are observed."""
    n_ers = core.layout.n_ers

    def actions(constants: Floats, observations: Float32s) -> Floats:
        growth, bias, *weights = constants * _FEATURE_UNIT - [0.0, 0.0, 0.4, 0.0, 0.0]
        moves = bias + np.tensordot(weights, observed_blocks(observations, n_ers), 1)
        scale = np.exp(growth * observed_round(observations, n_ers))
        return np.asarray(scale[:, None] * moves).clip(-1.0, 1.0)

    return _Rule(actions, 5, 15.0 if core.task.forms_beams else 2.0)


def _tuned(options: Options, rule: _Rule) -> Floats:
    from scipy.optimize import minimize  # slow to import, and stepping an env does not need it

    training = fits.training_options(options, _LONGEST_EPISODE if options.mix.has_state else 1)
    trials, length = _TRIALS_PER_CONSTANT * rule.n_constants, training.scenario.episode_length
    # A slot of few subcarriers takes no less time than one of 64.
    slots = _SUBCARRIERS_PER_MINUTE / rule.cost / max(options.layout.n_subcarriers, 64) / trials
    core = Core(training, max(int(slots / length), _LEAST_EPISODES))
    advance = progress_lines("swipt-gym: tuning the rule", trials)

    def loss(constants: Floats) -> float:
        core.seek(fits.SEED, 0)
        core.reset()
        act, total = (
            acting_through(core, options.way, lambda _: partial(rule.actions, constants)),
            0.0,
        )
        while not core.done:
            total += core.step(core.mode.checked(act(None), (core.batch,))).scores[:, REWARD].mean()
        advance()
        return -total / length

    search = {"maxfev": trials, "initial_tr_radius": _FIRST_RADIUS, "final_tr_radius": _LAST_RADIUS}
    found: Floats = minimize(loss, np.zeros(rule.n_constants), method="COBYQA", options=search).x
    return found


def tuned_rule(options: Options) -> Act:
    """For an env that is steered, or played in price rounds. It takes batches."""
    rule = (_steering_rule if options.steering else _rounds_rule)(Core(options, 1))
    what = repr((options.task, options.task_settings, options.way, options.repair))
    return partial(rule.actions, fits.kept_fit(options, what, partial(_tuned, options, rule)))
