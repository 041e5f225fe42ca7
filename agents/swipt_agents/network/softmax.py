"""From logits to powers that spend the budget."""

import math

import torch
from torch import Tensor

from swipt_agents.network import formulas

_LOGIT_RANGE = 30.0


def capped_softmax(logits: Tensor, cap: Tensor) -> Tensor:
    """min(cap, t·exp(logits)), with t such that the sum is 1 if the cap allows."""
    shifted = logits - logits.amax(dim=1, keepdim=True).detach()
    q = shifted.clamp_min(-2 * _LOGIT_RANGE).exp()
    size = q.shape[1]
    most_capped = (
        size if formulas.is_traced() else min(size, math.ceil(1 / float(cap.min()) - 1e-4))
    )
    if most_capped <= 1:
        return q / q.sum(dim=1, keepdim=True)
    # With the k largest at the cap, t = (1 − k·cap) / the sum of the rest. The true k gives most.
    rest = q.sort(dim=1).values.cumsum(dim=1)[:, size - most_capped :]
    left = 1 - cap * torch.arange(most_capped - 1, -1, -1, device=q.device)
    log_t = left.clamp_min(1e-30).log().masked_fill(left <= 0, -math.inf) - rest.log()
    return torch.minimum(shifted + log_t.amax(dim=1, keepdim=True), cap.log()).exp()


def doubt_of(x: Tensor, cap: Tensor) -> Tensor:
    """Weights that sum to 1, and are largest where a power is neither 0 nor at the cap."""
    doubt = x * (1.02 - x / cap)
    return doubt / (doubt.sum(dim=1, keepdim=True) + 1e-12)
