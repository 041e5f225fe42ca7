"""What an episode earns, and the weights with which a scheduler pursues that.

With m an IR's mean secrecy rate over the episode, w its weight and a = `alpha_fair`:

    u(m) = ((1 + m)^(1 − a) − 1)/(1 − a),  or ln(1 + m) at a = 1
    U(m) = Σ_k w·u(m) − Σ_k rate_penalty·max(0, 1 − m/min_rate)

The env's kernels need the same formulas on single numbers, and the training adapter in torch. So
each is a function that works entry by entry, with only what NumPy, numba and torch share.
"""

from typing import Any, NamedTuple

import numpy as np

from swipt_gym.support.arrays import Flags, Floats
from swipt_gym.support.compiled import inlined

# It stands for 1 − a at a = 1, where u then equals ln(1 + m) to within rounding.
_NEARLY_ZERO = 1e-18
# Priorities are kept this far inside ±1, so that every weight stays positive and finite.
_HIGHEST_PRIORITY = 1.0 - 1e-7

# The scheduler's constants, which the env id freezes. They were tuned on training seeds.
_PRIOR_SLOTS = 6.0  # an IR's pace so far is blended with the IRs' mean, as if from so many slots
_RATE_MARGIN = 0.1  # it aims this fraction above a minimum rate, as the last slots may be poor
_FLOOR_FACTOR, _FLOOR_EXPONENT = 1.6, 0.7
_WEAKEST_GAIN = 1e-3  # of the IRs' mean, so that one IR with no signal does not skew the others
_NO_GAIN = 1e-30  # avoids 0/0 where no IR has a signal
_TINY = 1e-9  # avoids 0/0 before the first slot, after the last, and where there is no minimum


def to_be_served(weights: Any) -> Flags:
    """Which IRs fairness is about. One of weight 0 only listens in, unless all weights are 0."""
    has_weight = np.asarray(weights) > 0
    return np.asarray(has_weight | ~has_weight.any(axis=-1, keepdims=True))


def minimum_rates(min_rate: Any, weights: Any, n_irs: int) -> Floats:
    """Each IR's. One number for all of them leaves out those that only listen in."""
    if np.ndim(min_rate):
        return np.array(min_rate, float)
    return np.where(to_be_served(np.broadcast_to(weights, n_irs)), float(min_rate), 0.0)


def jain_index(rates: Floats) -> Floats:
    """(Σ r)² / (K·Σ r²) over the last axis: 1 if all K rates are equal, and 1/K if one has all."""
    return np.asarray(rates.mean(axis=-1) ** 2 / np.mean(rates**2, axis=-1))


def _over_irs(values: Any) -> Any:
    """The mean over the IRs, as an axis of length 1."""
    return values.sum(-1)[..., None] / values.shape[-1]


class Objective(NamedTuple):
    """The last axis of each array is the IRs. Any field may have a batch axis before it."""

    weights: Any
    alpha_fair: Any
    min_rate: Any  # 0 for an IR with no minimum
    rate_penalty: Any
    library: Any = np  # or torch, if the fields are tensors

    @property
    def shortfall_price(self) -> Any:
        """What each missing bit/s/Hz below an IR's minimum costs; 0 if it has no minimum."""
        return _shortfall_price(self)

    def of_each_ir(self, mean_rates: Any) -> Any:
        """Each IR's term of U."""
        return _utility(self, mean_rates)

    def total(self, mean_rates: Any) -> Any:
        """U."""
        return self.of_each_ir(mean_rates).sum(-1)

    def slot_reward(self, served: Any, rates: Any, length: Any) -> Any:
        """What a slot's rates earn, before the ERs' penalties: T·(the rise in U) + U(0).

        `served` holds the rates so far, summed and divided by the episode's `length` T. U(0) is
        minus the rate penalties. Each slot bears it once, so that an episode adds up to T·U(m).
        """
        return reward_of_ir(self, served, rates, length).sum(-1)

    def scheduler_weights(self, served: Any, slots_left: Any, length: Any, mean_gains: Any) -> Any:
        """The weights of the gradient scheduler: the slope of the utility, but no less than a
        floor for an IR that has not yet reached its minimum rate.

            pace     = its mean rate in the slots so far, blended with that of all IRs
            slope    = w·u′(served + pace·the fraction of the episode that is left)
            urgency  = the mean rate that it needs from now on, over its minimum
            strength = its mean gain in the slots seen so far, over the IRs' geometric mean
            floor    = 1.6·the IRs' mean slope·(urgency/strength)^0.7

        The floor estimates the weight at which an IR just reaches its minimum. No weight is raised
        by more than `shortfall_price`, as it would then be cheaper to miss the minimum.
        """
        left = slots_left / length
        slope = utility_slope(self, served, _over_irs(served), left, length)
        log_gains = log_gain(self, mean_gains, _over_irs(mean_gains))
        log_strength = log_gains - _over_irs(log_gains)
        return slope + boost(self, served, left, slope, _over_irs(slope), log_strength)


@inlined
def _positive_part(values: Any) -> Any:
    return values * (values > 0)


@inlined
def _shortfall_price(own: Objective) -> Any:
    return (own.min_rate > 0) * own.rate_penalty / (own.min_rate + (own.min_rate == 0))


@inlined
def _utility(own: Objective, mean_rate: Any) -> Any:
    exponent = 1 - own.alpha_fair + _NEARLY_ZERO * (own.alpha_fair == 1)
    utility = own.library.expm1(exponent * own.library.log1p(mean_rate)) / exponent
    return own.weights * utility - _shortfall_price(own) * _positive_part(own.min_rate - mean_rate)


@inlined
def reward_of_ir(own: Objective, served: Any, rate: Any, length: Any) -> Any:
    rise = _utility(own, served + rate / length) - _utility(own, served)
    return length * rise + _utility(own, 0 * served)


@inlined
def utility_slope(own: Objective, served: Any, mean_served: Any, left: Any, length: Any) -> Any:
    """`left` is the fraction of the episode that is still to come. Means are over the IRs."""
    prior, played = _PRIOR_SLOTS / length, 1 - left
    pace = (served + prior * (mean_served / (played + _TINY))) / (played + prior)
    return own.weights * (1 + served + pace * left) ** -own.alpha_fair


@inlined
def log_gain(own: Objective, gain: Any, mean_gain: Any) -> Any:
    return own.library.log(gain / (mean_gain + _NO_GAIN) + _WEAKEST_GAIN)


@inlined
def boost(
    own: Objective, served: Any, left: Any, slope: Any, mean_slope: Any, log_strength: Any
) -> Any:
    """What lifts an IR's weight from its slope to its floor."""
    price = _shortfall_price(own)
    missing = _positive_part((1 + _RATE_MARGIN) * own.min_rate - served)
    urgency = missing / (left * own.min_rate + _TINY)
    unit = mean_slope + price * (mean_slope == 0)  # all weights may be 0
    floor = _FLOOR_FACTOR * unit * (urgency / own.library.exp(log_strength)) ** _FLOOR_EXPONENT
    return own.library.minimum(_positive_part(floor - slope), price) * (served < own.min_rate)


def priority_factors(priorities: Any) -> Any:
    """An entry p of an action multiplies its IR's weight by (1 + p)/(1 − p)."""
    priorities = priorities.clip(-_HIGHEST_PRIORITY, _HIGHEST_PRIORITY)
    return (1 + priorities) / (1 - priorities)
