"""A bound on what any policy without foresight can expect (Brown, Smith and Sun, 2010).

A planner who knows all the channels pays the toll m[t]·(b[t] − r[t]) on the levels b[t] that it
leaves in slot t. Here r are the levels of a reference policy, and m is the surprise in that
policy's next price: its ν[t+1] on the true channels, less its mean ν[t+1] over draws of them.

Given all that is known in slot t, m[t] has mean zero, however poor the reference and however few
the draws. So a policy without foresight pays nothing on average, and the planner's optimum bounds
what it can expect. Better prices in the reference take away more of the gain from foresight.
"""

import numpy as np

from swipt_gym.channels.source import Belief
from swipt_gym.envs.core import Core
from swipt_gym.envs.mixing.part import TolledBound
from swipt_gym.model.packed import Slots
from swipt_gym.oracle.episodes.dual import bound_episode
from swipt_gym.oracle.episodes.problem import EpisodeProblem, Storage
from swipt_gym.parts.storage.fitted.features import Situation
from swipt_gym.parts.storage.fitted.fitting import (
    PricePolicy,
    can_store,
    fitted_policy,
    situation_of,
)
from swipt_gym.support import parallel
from swipt_gym.support.arrays import Floats

DRAWS = 32
_PURPOSE = 2  # the draws for planning and for scoring have the others


def _with_draws(situation: Situation, drawn: Floats) -> Situation:
    """The true slot, and then each drawn one."""
    (gains, terms), count = situation.slots, 1 + len(drawn)
    return situation._replace(
        slots=Slots(np.concatenate([gains, drawn]), terms.repeat(count, axis=0)),
        mean_gains=situation.mean_gains.repeat(count, axis=0),
        contexts=situation.contexts.repeat(count, axis=0),
    )


def reference_tolls(
    core: Core, row: int, reference: PricePolicy, forecast: Belief
) -> tuple[Floats, Floats]:
    """m and r, both (T, K2). The last slot has no toll."""
    rows = slice(row, row + 1)
    tolls, levels = np.zeros((2, core.length, core.layout.n_ers))
    levels[0] = reference.play(situation_of(core, 0, rows), np.zeros_like(levels[:1])).levels[0]
    for t in range(core.length - 1):
        drawn = forecast(t, rows, DRAWS, _PURPOSE)[0]
        possible = _with_draws(situation_of(core, t + 1, rows), drawn)
        played = reference.play(possible, np.tile(levels[t], (1 + DRAWS, 1)))
        tolls[t] = played.prices[0] - played.prices[1:].mean(axis=0)
        levels[t + 1] = played.levels[0]
    return tolls, levels


def tolled_bounds(core: Core, rows: list[int], capacity: float) -> list[TolledBound]:
    forecast, empty = core.forecast(), np.zeros(core.layout.n_ers)
    reference = fitted_policy(core.options, capacity) if can_store(core, capacity) else None

    def bound(row: int) -> TolledBound:
        tolls = levels = np.zeros((core.length, len(empty)))
        if reference is not None:
            tolls, levels = reference_tolls(core, row, reference, forecast)
        dual = bound_episode(
            EpisodeProblem(core.episode(row), Storage(capacity, empty, tolls[:-1]))
        )
        values = dual.parts + np.sum(tolls * levels, axis=1)
        return TolledBound(values, tolls, levels, dual.has_stalled)

    return parallel.map_threads(bound, rows)
