"""The part's stages of a step as kernels. `model/fairness.py` has the formulas."""

import numpy as np

from swipt_gym.model.fairness import Objective, boost, log_gain, reward_of_ir, utility_slope
from swipt_gym.model.packed import RATE, REWARD, score_parts, weights_in
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import inlined, kernel
from swipt_gym.support.numerics import largest, total


@inlined
def _objective_of(ir: int, weights: Floats, settings: Floats) -> Objective:
    """`settings` has a row for each IR: `alpha_fair`, its minimum rate and its rate penalty."""
    return Objective(weights[ir], settings[ir, 0], settings[ir, 1], settings[ir, 2], np)


@kernel
def write_weights(factors: Floats, scheduled: Floats, terms: Floats) -> None:
    """Only the weights' ratios decide whom a subcarrier serves, so the largest becomes 1."""
    for row in range(len(terms)):
        weights = weights_in(terms[row])
        for k in range(len(weights)):
            weights[k] = scheduled[row, k] * factors[row, k]
        unit = largest(weights)
        for k in range(len(weights) if unit > 0.0 else 0):
            weights[k] /= unit


@kernel
def pay_utility(
    terms: Floats, settings: Floats, served: Floats, length: int, scores: Floats
) -> None:
    """The rise in the utility takes the place of the weighted rate."""
    for row in range(len(terms)):
        weights, earned = weights_in(terms[row]), 0.0
        rates = score_parts(scores[row], len(weights), 0)[0]
        for k in range(len(weights)):
            own = _objective_of(k, weights, settings)
            earned += reward_of_ir(own, served[row, k], rates[k], length)
        scores[row, REWARD] += earned - scores[row, RATE]


@kernel
def add_rates(scores: Floats, length: int, served: Floats) -> None:
    for row in range(len(served)):
        rates = score_parts(scores[row], served.shape[1], 0)[0]
        for k in range(len(rates)):
            served[row, k] += rates[k] / length


@kernel
def schedule(
    terms: Floats,
    settings: Floats,
    served: Floats,
    left: float,
    length: int,
    gains: Floats,
    out: Floats,
) -> None:
    """Write `Objective.scheduler_weights`. `left` is the fraction of the episode to come."""
    n_irs = served.shape[1]
    log_gains = np.empty(n_irs)
    for row in range(len(terms)):
        weights, slopes = weights_in(terms[row]), out[row]
        mean_served, mean_gain = total(served[row]) / n_irs, total(gains[row]) / n_irs
        for k in range(n_irs):
            own = _objective_of(k, weights, settings)
            slopes[k] = utility_slope(own, served[row, k], mean_served, left, length)
            log_gains[k] = log_gain(own, gains[row, k], mean_gain)
        mean_slope, mean_log_gain = total(slopes) / n_irs, total(log_gains) / n_irs
        for k in range(n_irs):
            own, log_strength = _objective_of(k, weights, settings), log_gains[k] - mean_log_gain
            slopes[k] += boost(own, served[row, k], left, slopes[k], mean_slope, log_strength)
