"""A bound on what any policy without foresight can expect to earn.

Given the known channels, the best allocation for the mean reward over some draws of today's earns
on those draws, in expectation, at least what any policy can expect (Mak, Morton and Wood, 1999).
`hedge` proves a bound on the first. That its mean over slots tops the second is statistical.

That takes each slot alone. A part with a state may bring its own bound, `Part.tolled_bounds`.
"""

from typing import NamedTuple

from swipt_gym.envs.core import Core
from swipt_gym.envs.planning import DRAWS, PLANNING, SCORING, possible_slots
from swipt_gym.evaluation.scoring.limits import has_hard_limits
from swipt_gym.model.packed import REWARD, Allocations
from swipt_gym.model.scoring import scores_of
from swipt_gym.oracle.hedged import hedge
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError


def _has_tolls(core: Core) -> bool:
    """They need draws of a slot given the earlier ones. An estimate of that slot tells more."""
    return core.task.has_tolls and bool(core.task.csi.is_exact or core.task.csi.delay)


def has_causal_bound(core: Core) -> bool:
    """Whether the env has one, and that is tighter than its bound with foresight."""
    if has_hard_limits(core.options):
        return False
    if core.task.has_state:
        return _has_tolls(core) and core.has_forecast
    return not core.task.csi.is_exact and core.has_belief


def check_can_bound(core: Core) -> None:
    if _has_tolls(core):
        core.check_has_forecast("A causal bound")
    elif core.task.has_state:
        raise InputError(
            f"The {core.task.name} task has no causal bound: its actions affect later slots, so "
            "the slots cannot be bounded one by one. Leave out causal. Its share is of a "
            "bound for a planner who knows all the channels."
        )
    elif not core.task.csi.is_exact:
        core.check_has_belief("A causal bound")


class CausalBound(NamedTuple):
    value: float
    is_loose: bool  # whether the planner broke down short of its tolerance


def causal_bound(core: Core, row: int, t: int, terms: Floats) -> CausalBound:
    draws = possible_slots(core.belief(), terms, t, row, DRAWS, PLANNING)
    plan = hedge(draws, core.task.csi.coding)
    return CausalBound(plan.upper_bound, plan.stop_reason == "stalled")


def expected_reward(core: Core, row: int, terms: Floats, played: Allocations) -> float:
    """On draws that no plan was made from. Their mean has far less noise than one channel."""
    draws = possible_slots(core.belief(), terms, core.t, row, DRAWS, SCORING)
    return float(scores_of(draws, played.rows(slice(row, row + 1)))[:, REWARD].mean())
