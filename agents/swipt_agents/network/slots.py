"""Slots in torch, rebuilt from observations.

They are scaled so that the budget and the noise power are 1. So powers x are fractions of the
budget, and the gains h and b are signal-to-noise ratios (SNRs) at the whole budget.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from swipt_agents.network.harvesters import Curves, read_curves
from swipt_agents.network.tracing import is_traced
from swipt_gym.internal import EAVESDROPPERS, LOG_BASE, Layout

# These keep a divisor from being 0 in float32. The smaller is for gains, which can be very weak.
TINY, TINY_GAIN = 1e-20, 1e-30
# The SNR of an eavesdropper whose channel is unknown. It stands for infinity, within float32.
UNKNOWN_SNR = 1e25
# An observation gives received powers in µW, and the noise power in pW.
_PICOWATTS_PER_MICROWATT = 1e6


class Context(NamedTuple):
    """What the network must know of the scenario, and cannot see in a slot.

    A policy is told these once, as plain values. With `observe_context` it reads all but the
    harvester from each observation, and the numbers are then tensors of shape (B, 1).
    """

    csi_correlation: Any = 1.0  # r in E[scored gain] = r·known gain + (1 − r)·mean gain
    fading_correlation: Any = 0.0  # from one slot to the next
    ir_scattered: Any = 1.0  # the fraction of an IR's power that is not in a line of sight
    er_scattered: Any = 1.0  # the same for an ER
    eavesdroppers: Any = "strongest"  # or a flag for each of EAVESDROPPERS, (B, 4)
    harvester: str = "null"  # the scenario's field, as JSON


class ScaledSlots(NamedTuple):
    """A batch of slots. For scoring, the gains may have a further first axis of random draws."""

    h: Tensor  # (B, K1, N): each IR's SNR
    b: Tensor  # (B, K1, N): the SNR of that IR's eavesdropper
    weights: Tensor  # (B, K1)
    er_gains: Tensor  # (B, K2, N): g, each ER's gains over their mean
    coverage: Tensor  # (B, K2): the power received at equal powers, over what meets the demand
    has_demand: Tensor  # (B, K2): whether the demand is above 0
    penalty: Tensor  # (B, K2): the reward that is lost if the whole demand is missed
    cap: Tensor  # (B, 1): the peak power of a subcarrier
    battery: Tensor  # (B, K2): the stored energy, in slots of demand; 0 without batteries
    received_uw: Tensor  # (B, K2): the power received at equal powers
    demand_uw: Tensor  # (B, K2)
    curves: Curves  # of non-linear harvesters

    @property
    def demand_rows(self) -> Tensor:
        """a, (B, K2, N): powers x meet ER j's whole demand if Σ_n a[j, n]·x[n] ≥ 1."""
        return self.er_gains * self.coverage[..., None]


def squash(values: Tensor) -> Tensor:
    """Quantities as they appear in an observation."""
    return values.log1p() / math.log(LOG_BASE)


def unsquash(entries: Tensor) -> Tensor:
    """The quantities that an observation's entries stand for."""
    return torch.expm1(entries * math.log(LOG_BASE))


def _eavesdropper_snrs(h: Tensor, er_snrs: Tensor, eavesdroppers: str) -> Tensor:
    """b for each IR, under one of the threat models of docs/model.md."""
    if eavesdroppers == "unknown":
        return torch.full_like(h, UNKNOWN_SNR)
    largest, strongest_ir = h.max(dim=1, keepdim=True)
    is_strongest = strongest_ir == torch.arange(h.shape[1], device=h.device)[:, None]
    rest = h.masked_fill(is_strongest, 0.0)
    if eavesdroppers == "colluding":
        # The largest SNR is added last, as subtracting it from a total would lose the small ones.
        other_irs = rest.sum(dim=1, keepdim=True) - rest + largest * ~is_strongest
        return other_irs + er_snrs.sum(dim=1, keepdim=True)
    best_other_ir = torch.where(is_strongest, rest.amax(dim=1, keepdim=True), largest)
    if eavesdroppers == "irs" or not er_snrs.shape[1]:
        return best_other_ir
    return torch.maximum(best_other_ir, er_snrs.amax(dim=1, keepdim=True))


def _mixed_eavesdropper_snrs(h: Tensor, er_snrs: Tensor, flags: Tensor) -> Tensor:
    """The same for a batch in which each slot flags its own threat model with a 1."""
    b = torch.zeros_like(h)
    for name, rows in zip(EAVESDROPPERS, flags.T > 0.5, strict=True):
        if is_traced():
            b = _eavesdropper_snrs(h, er_snrs, name).where(rows[:, None, None], b)
        else:
            b[rows] = _eavesdropper_snrs(h[rows], er_snrs[rows], name)
    return b


def read_slots(observations: Tensor, layout: Layout, context: Context) -> ScaledSlots:
    return slots_of_values(unsquash(observations[:, : layout.size]), layout, context)


def slots_of_values(values: Tensor, layout: Layout, context: Context) -> ScaledSlots:
    """The slots of observations that have been unsquashed.

    An observation gives powers per subcarrier, so they are multiplied by N here.
    """
    n_irs, n_ers, size, _ = layout
    block = {name: values[:, where] for name, where in layout.blocks.items()}
    h = block["ir_gains"].reshape(values.shape[0], n_irs, size) * size
    received = block["er_gains"].reshape(values.shape[0], n_ers, size)  # in µW, at equal powers
    mean_received = received.mean(dim=2)
    er_snrs = received * (_PICOWATTS_PER_MICROWATT * size / block["noise"][..., None])
    if isinstance(context.eavesdroppers, Tensor):
        b = _mixed_eavesdropper_snrs(h, er_snrs, context.eavesdroppers)
    else:
        b = _eavesdropper_snrs(h, er_snrs, context.eavesdroppers)
    has_demand = block["demand"] > 0
    coverage = block["efficiency"] * mean_received / block["demand"].clamp_min(TINY_GAIN)
    return ScaledSlots(
        h=h,
        b=b,
        weights=block["weights"],
        er_gains=received / mean_received.clamp_min(TINY_GAIN)[..., None],
        coverage=torch.where(has_demand, coverage, 0.0),
        has_demand=has_demand,
        penalty=block["penalty"],
        cap=block["peak"] / size,
        battery=torch.zeros_like(coverage),
        received_uw=mean_received * size,
        demand_uw=block["demand"] * size,
        curves=read_curves(context.harvester),
    )
