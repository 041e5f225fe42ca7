"""From logits to powers that spend the budget and keep to the peak."""

import math

import torch
from torch import Tensor

from swipt_agents.network.slots import TINY_GAIN
from swipt_agents.network.tracing import is_traced

# Relative to the largest logit. The exponential of a much lower one would be 0 in float32.
_LOWEST_LOGIT = -60.0
# 1/cap may lie this far above a whole number through rounding alone.
_COUNT_ROUNDING = 1e-4
# By default, the sensitivity of a power at the cap, as a fraction of that power. It is above 0 so
# that the sensitivities can be normalised even if all the power sits at the cap.
_SENSITIVITY_AT_CAP = 0.02
_LEAST_TOTAL_SENSITIVITY = 1e-12  # avoids dividing by 0


def capped_softmax(logits: Tensor, cap: Tensor) -> Tensor:
    """x = min(cap, t·exp(logits)), (B, N), with t such that Σ x = 1 if N·cap allows it.

    If the k largest powers are at the cap, then t = (1 − k·cap)/Σ exp(the other logits). A wrong
    k gives too small a t, so the right one is found as the largest over all k.
    """
    shifted = logits - logits.amax(dim=1, keepdim=True).detach()
    weights = shifted.clamp_min(_LOWEST_LOGIT).exp()
    size = weights.shape[1]
    # Only k < 1/cap need be tried, but a traced graph cannot look at the cap.
    n_tried = size if is_traced() else min(size, math.ceil(1 / float(cap.min()) - _COUNT_ROUNDING))
    if n_tried <= 1:
        return weights / weights.sum(dim=1, keepdim=True)
    k = torch.arange(n_tried - 1, -1, -1, device=weights.device)
    sum_of_others = weights.sort(dim=1).values.cumsum(dim=1)[:, size - n_tried :]
    budget_left = 1 - cap * k
    log_left = budget_left.clamp_min(TINY_GAIN).log().masked_fill(budget_left <= 0, -math.inf)
    log_t = (log_left - sum_of_others.log()).amax(dim=1, keepdim=True)
    return torch.minimum(shifted + log_t, cap.log()).exp()


def sensitivities(x: Tensor, cap: Tensor, at_cap: float = _SENSITIVITY_AT_CAP) -> Tensor:
    """How far each power follows its logit: s = x·(1 + at_cap − x/cap).

    The true ∂x/∂logit is about x below the cap, and drops to 0 there. This is a smooth stand-in.
    """
    return x * (1 + at_cap - x / cap)


def normalised(sensitivity: Tensor) -> Tensor:
    """Sensitivities that are scaled to sum to 1 over the subcarriers, the last axis."""
    return sensitivity / (sensitivity.sum(dim=-1, keepdim=True) + _LEAST_TOTAL_SENSITIVITY)


def sensitivity_weights(x: Tensor, cap: Tensor) -> Tensor:
    """Weights for a mean over the subcarriers whose power is neither near 0 nor at the cap."""
    return normalised(sensitivities(x, cap))
