"""What keeps the shared-weight network's logits in hand while it trains.

A loss on the powers alone sharpens them without end, until each power sits at 0 or at the peak,
where it has no gradient and can never be corrected.
"""

from typing import Any

from torch import Tensor
from torch.nn.functional import huber_loss

from swipt_agents.network.softmax import doubt_of
from swipt_agents.network.subcarriers import Output

GUIDE_OPTIONS: dict[str, Any] = {"tolerance": 1e-3, "max_nodes": 8}  # a guide need not be exact
_SPREAD_WEIGHT, _GUIDE_WEIGHT = 0.008, 0.3


def _spread(output: Output, cap: Tensor) -> Tensor:
    """How far the logits lie from those of the subcarriers that are in doubt."""
    centre = (output.logits * doubt_of(output.x.detach(), cap)).sum(dim=1, keepdim=True)
    return huber_loss(output.logits, centre.expand_as(output.x))


def _pull_towards(output: Output, powers: Tensor) -> Tensor:
    """The Fenchel–Young loss's gradient: each logit moves by the power that it lacks."""
    x = output.x.detach()
    wanted = powers * (x.sum(dim=1) / powers.sum(dim=1).clamp_min(1e-9))[:, None]
    return ((x - wanted) * output.logits).sum(dim=1).mean()


def logit_regulariser(output: Output, cap: Tensor, guide: Tensor | None) -> Tensor:
    if guide is None:
        return _SPREAD_WEIGHT * _spread(output, cap)
    return _GUIDE_WEIGHT * _pull_towards(output, guide)
