"""Regularisers that keep the shared-weight network's logits from growing while it trains.

A loss on the powers alone sharpens them without end, until each power sits at 0 or at the peak,
where it has no gradient and can never be corrected.
"""

from typing import Any

from torch import Tensor
from torch.nn.functional import huber_loss

from swipt_agents.network.softmax import sensitivity_weights
from swipt_agents.network.subcarriers import Output

# The oracle's options where it gives a guide, which need not be exact.
GUIDE_OPTIONS: dict[str, Any] = {"tolerance": 1e-3, "max_nodes": 8}
_SPREAD_WEIGHT, _GUIDE_WEIGHT = 0.008, 0.3  # tuned
_LEAST_TOTAL_POWER = 1e-9  # avoids dividing by 0 where the expert sends nothing


def _logit_spread(output: Output, cap: Tensor) -> Tensor:
    """How far the logits lie from those whose powers are neither near 0 nor at the peak."""
    centre = (output.logits * sensitivity_weights(output.x.detach(), cap)).sum(dim=1, keepdim=True)
    return huber_loss(output.logits, centre.expand_as(output.x))


def _pull_towards(output: Output, guide: Tensor) -> Tensor:
    """A loss whose gradient by each logit is its power less the guide's, and so never vanishes.

    That is the gradient of the Fenchel–Young loss, which extends cross-entropy to a capped softmax.
    """
    x = output.x.detach()
    wanted = guide * (x.sum(dim=1) / guide.sum(dim=1).clamp_min(_LEAST_TOTAL_POWER))[:, None]
    return ((x - wanted) * output.logits).sum(dim=1).mean()


def logit_regulariser(output: Output, cap: Tensor, guide: Tensor | None) -> Tensor:
    """A pull towards an expert's powers if there are any, and else a cost on the logits' spread."""
    if guide is None:
        return _SPREAD_WEIGHT * _logit_spread(output, cap)
    return _GUIDE_WEIGHT * _pull_towards(output, guide)
