"""Complex channels and beams in real tensors, as ONNX has no complex numbers.

A beam p + jq is the vector (p, q) of length 2M. A channel a + jb is the two rows (a, −b) and
(b, a). Their products with a beam are the real and the imaginary part of what the receiver gets.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from swipt_agents.network.features import Features
from swipt_agents.network.slots import TINY, TINY_GAIN, ScaledSlots


@dataclass(frozen=True, kw_only=True)
class BeamFeatures(Features):
    """Its slots have the gains of matched beams, until `along` gives them those of real ones."""

    matched: ScaledSlots
    rows: Tensor  # (B, N, K1 + K2, 2, 2M): each channel's direction, with norm 1


def rows_of(directions: Tensor) -> Tensor:
    """From an observation's block, (B, 2, K1 + K2, M, N)."""
    real, imaginary = (directions * directions.shape[3] ** -0.5).permute(1, 0, 4, 2, 3)
    pair = torch.cat([real, -imaginary], dim=3), torch.cat([imaginary, real], dim=3)
    return torch.stack(pair, dim=3)


def unit(vectors: Tensor) -> Tensor:
    """With norm 1 along the last axis."""
    return vectors * (vectors.square().sum(dim=-1, keepdim=True) + TINY).rsqrt()


def beams_of(entries: Tensor) -> Tensor:
    """From the task's entries, (B, 4M, N), to normalised beams, (B, N, 2, 2M)."""
    return unit(entries.mT).unflatten(2, (2, -1))


def entries_of(beams: Tensor) -> Tensor:
    return beams.flatten(2).mT


def along(features: BeamFeatures, beams: Tensor) -> BeamFeatures:
    """With the slots that these beams leave. `beams` may leave out the energy beams."""
    matched, n_irs = features.matched, features.matched.h.shape[1]
    arriving = (features.rows.flatten(2, 3) @ beams.mT).square().unflatten(2, (-1, 2)).sum(dim=3)
    ir_fractions, er_fractions = arriving[:, :, :n_irs, 0].mT, arriving[:, :, n_irs:].sum(dim=3).mT
    er_gains = matched.er_gains * er_fractions
    mean = er_gains.mean(dim=2)
    slots = matched._replace(
        h=matched.h * ir_fractions,
        er_gains=er_gains / mean.clamp_min(TINY_GAIN)[..., None],
        coverage=matched.coverage * mean,
        received_uw=matched.received_uw * mean,
    )
    return replace(features, known=slots, expected=slots)
