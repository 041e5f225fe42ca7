"""The share of each kind of bound, or the reason why it would mean nothing."""

import math
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.evaluation.scoring.intervals import LEAST_EPISODES, share_interval, slot_interval

CAUSAL_BOUND = "the most that a policy without foresight can expect"
# Where the penalties that even the best plan pays cancel more of its earnings than this, a small
# loss is a large part of what is left. The ratio then tells more of them than of the policy.
_MOST_CANCELLED = 0.5
_CURE = "Compare the rewards, or lower the demands"


class Share(NamedTuple):
    value: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    why_none: str = ""  # completes "The share is NaN, as ..."


def foresight_share(slots: Any, earnings: float) -> Share:
    """`slots` has a row for each episode. `earnings` is the sum of `Bound.earnings`."""
    rewards, bounds = slots.reward * slots.counted, slots.bound * slots.counted
    if np.isnan(bounds).any():
        return Share(why_none="the task has a state, and gives no bound of its own")
    if not slots.counted.any():
        return Share(why_none="no feasible slot exists: lower demand_uw, or use calibrate")
    if bounds.sum() <= max(1e-9 * slots.size, (1 - _MOST_CANCELLED) * earnings):
        if not earnings:
            return Share(why_none="no feasible slot has a positive rate")
        return Share(why_none=f"penalties that no plan avoids cancel most of the bound. {_CURE}")
    ratio = float(rewards.sum() / bounds.sum())
    return Share(ratio, share_interval(rewards, bounds, slots.recorded_slot))


def constrained_share(slots: Any, n_units: int) -> Share:
    """Each of `n_units` earns all or nothing. If none met the limits, or all did, the true fraction
    may still be 3/n_units away, by the rule of three."""
    rewards, bounds = slots.kept_reward, slots.bound
    if np.isnan(bounds).any():
        return Share(why_none="the task has a state, and gives no bound of its own")
    if not slots.counted.any():
        return Share(why_none="no plan could meet the limits: lower demand_uw, or any min_rate")
    if bounds.sum() <= 1e-9 * slots.size:
        return Share(why_none="no plan that meets the limits has a positive reward")
    ratio = float(rewards.sum() / bounds.sum())
    ends = slot_interval(rewards, bounds, slots.recorded_slot)
    below, above = np.hypot(np.subtract(ends, ratio), 3 / n_units)
    lowest = 0.0 if rewards.sum(axis=1).min() >= 0 else -math.inf
    low, high = np.clip([ratio - below, ratio + above], lowest, max(ratio, 1.0)).tolist()
    return Share(ratio, (low, high))


def causal_share(slots: Any, bound_interval: tuple[float, float], pays_tolls: bool) -> Share:
    rewards, bounds = slots.expected_reward, slots.causal_bound
    may_be_zero = len(slots) >= LEAST_EPISODES and bound_interval[0] <= 0
    if bounds.mean() <= 1e-9 or may_be_zero:
        return Share(why_none=f"the causal bound is not clearly positive. {_CURE}")
    # With tolls, no episode earns more than its bound, just as against foresight.
    interval = share_interval if pays_tolls else slot_interval
    return Share(
        float(rewards.sum() / bounds.sum()), interval(rewards, bounds, slots.recorded_slot)
    )
