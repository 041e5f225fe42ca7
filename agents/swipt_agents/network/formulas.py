"""The model's formulas in torch, on slots rebuilt from observations.

This is the one copy of the kernels' formulas, and a test ties the two together. Powers x are
fractions of the budget, and h and b are signal-to-noise ratios at the whole budget.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from swipt_agents.network.harvesters import Curves, read_curves, through_curves
from swipt_gym.internal import EAVESDROPPERS, LOG_BASE, Layout

_TINY = 1e-30
_UNKNOWN_SNR = 1e25  # in place of infinity, within float32


class Prior(NamedTuple):
    """What a slot does not tell of its env: told to the policy once, or observed as columns."""

    memory: Any = 1.0  # the weight of a known gain in the expected one
    correlation: Any = 0.0
    ir_scattered: Any = 1.0
    er_scattered: Any = 1.0
    eavesdroppers: Any = "strongest"  # or a flag for each of EAVESDROPPERS, (B, 4)
    harvester: str = "null"  # as JSON


class ScaledSlots(NamedTuple):
    """Slots that are only scored may have draws of their gains, along a further first axis."""

    h: Tensor  # (B, K1, N)
    b: Tensor  # (B, K1, N): what the eavesdroppers hear
    weights: Tensor  # (B, K1)
    er_gains: Tensor  # (B, K2, N), scaled to unit mean
    coverage: Tensor  # (B, K2): what arrives at equal power, over what meets the demand
    has_demand: Tensor  # (B, K2)
    penalty: Tensor  # (B, K2)
    cap: Tensor  # (B, 1): the peak
    level: Tensor  # (B, K2): what the batteries hold, as a fraction of each demand
    received_uw: Tensor  # (B, K2): what arrives at equal power
    demand_uw: Tensor  # (B, K2)
    curves: Curves

    @property
    def harvest(self) -> Tensor:
        """a, with Σ a·x the fraction of each demand that x delivers, (B, K2, N)."""
        return self.er_gains * self.coverage[..., None]


def is_traced() -> bool:
    """A traced graph can neither look at the data nor call a kernel."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def squash(values: Tensor) -> Tensor:
    return values.log1p() / math.log(LOG_BASE)


def unsquash(entries: Tensor) -> Tensor:
    return torch.expm1(entries * math.log(LOG_BASE))


def _listeners(h: Tensor, ers: Tensor, eavesdroppers: str | Tensor) -> Tensor:
    """b for each IR, from the IRs' and the ERs' signal-to-noise ratios."""
    if isinstance(eavesdroppers, Tensor):
        b = torch.zeros_like(h)
        for name, flags in zip(EAVESDROPPERS, eavesdroppers.T > 0.5, strict=True):
            if is_traced():
                b = _listeners(h, ers, name).where(flags[:, None, None], b)
            else:
                b[flags] = _listeners(h[flags], ers[flags], name)
        return b
    if eavesdroppers == "unknown":
        return torch.full_like(h, _UNKNOWN_SNR)
    first, strongest = h.max(dim=1, keepdim=True)
    is_first = strongest == torch.arange(h.shape[1], device=h.device)[:, None]
    rest = h.masked_fill(is_first, 0.0)
    if eavesdroppers == "colluding":
        others = rest.sum(dim=1, keepdim=True) - rest + first * ~is_first
        return others + ers.sum(dim=1, keepdim=True)
    b = torch.where(is_first, rest.amax(dim=1, keepdim=True), first)
    if eavesdroppers == "irs" or not ers.shape[1]:
        return b
    return torch.maximum(b, ers.amax(dim=1, keepdim=True))


def read_slots(observations: Tensor, layout: Layout, prior: Prior) -> ScaledSlots:
    return slots_of_values(unsquash(observations[:, : layout.size]), layout, prior)


def slots_of_values(values: Tensor, layout: Layout, prior: Prior) -> ScaledSlots:
    """From the quantities that an observation stands for."""
    n_irs, n_ers, size = layout
    block = {name: values[:, where] for name, where in layout.blocks.items()}
    h = block["ir_gains"].reshape(values.shape[0], n_irs, size) * size
    received = block["er_gains"].reshape(values.shape[0], n_ers, size)  # µW, at equal power
    mean_received = received.mean(dim=2)
    b = _listeners(h, received * (1e6 * size / block["noise"][..., None]), prior.eavesdroppers)
    has_demand = block["demand"] > 0
    coverage = block["efficiency"] * mean_received / block["demand"].clamp_min(_TINY)
    return ScaledSlots(
        h=h,
        b=b,
        weights=block["weights"],
        er_gains=received / mean_received.clamp_min(_TINY)[..., None],
        coverage=torch.where(has_demand, coverage, 0.0),
        has_demand=has_demand,
        penalty=block["penalty"],
        cap=block["peak"] / size,
        level=torch.zeros_like(coverage),
        received_uw=mean_received * size,
        demand_uw=block["demand"] * size,
        curves=read_curves(prior.harvester),
    )


def best_an_share(slots: ScaledSlots, x: Tensor) -> Tensor:
    """α*(x) for each IR, (B, K1, N). It carries no gradient: at a maximum it adds none."""
    with torch.no_grad():
        u, v = slots.h.clamp_min(_TINY).reciprocal(), slots.b.clamp_min(_TINY).reciprocal()
        return (0.5 + (u - v) / (2 * x.unsqueeze(-2).clamp_min(1e-20))).clamp(0.0, 1.0)


def secrecy_nats(hx: Tensor, bx: Tensor, an_share: Tensor) -> Tensor:
    leak = bx / (1 + bx)
    advantage = (1 - an_share) * (hx / (1 + bx) - leak + an_share * hx * leak)
    return torch.log1p(advantage.clamp_min(0.0))


def weighted_rates(slots: ScaledSlots, x: Tensor, an_share: Tensor) -> Tensor:
    """What each IR would get on each subcarrier, (B, K1, N)."""
    nats = secrecy_nats(slots.h * x.unsqueeze(-2), slots.b * x.unsqueeze(-2), an_share)
    return nats * (slots.weights[..., None] / math.log(2.0))


def of_winner(values: Tensor, winner: Tensor) -> Tensor:
    """From (..., B, K1, N) to (..., B, N), with the IRs in `winner`, (B, 1, N)."""
    return values.gather(-2, winner.expand(*values.shape[:-3], *winner.shape))[..., 0, :]


def winners_rates(slots: ScaledSlots, winner: Tensor, x: Tensor, an_share: Tensor) -> Tensor:
    """What the IRs in `winner` get, with AN fractions of shape (B, N)."""
    nats = secrecy_nats(of_winner(slots.h, winner) * x, of_winner(slots.b, winner) * x, an_share)
    return nats * (slots.weights.gather(1, winner[:, 0]) / math.log(2.0))


def best_rates(slots: ScaledSlots, x: Tensor) -> Tensor:
    """f(x), with the best IR and α, (B, N). Here and above, x may have a further first axis."""
    return weighted_rates(slots, x, best_an_share(slots, x)).amax(dim=-2)


def available(slots: ScaledSlots, x: Tensor) -> Tensor:
    """The fraction of each ER's demand that its battery and x deliver, (B, K2)."""
    relative = (slots.er_gains @ x[..., None])[..., 0]
    if not slots.curves:
        return slots.level + relative * slots.coverage
    harvested = through_curves(slots.curves, relative * slots.received_uw)
    return slots.level + harvested / slots.demand_uw.where(slots.has_demand, 1.0)


def still_needed(slots: ScaledSlots) -> Tensor:
    """The Σ a·x that meets each demand, given the batteries, (B, K2)."""
    if not slots.curves:
        return 1 - slots.level
    needed = through_curves(slots.curves, (1 - slots.level).relu() * slots.demand_uw, inverse=True)
    return (needed * slots.coverage / slots.received_uw.clamp_min(1e-10)).where(slots.level < 1, 0)


def penalties(slots: ScaledSlots, x: Tensor) -> Tensor:
    shortfall = (1 - available(slots, x)).clamp_min(0.0) * slots.has_demand
    return (slots.penalty * shortfall).sum(dim=-1)


def powers_from_amplitudes(slots: ScaledSlots, actions: Tensor) -> Tensor:
    """The `power` mode's decoding of the first N entries."""
    x = slots.cap * ((actions[:, : slots.h.shape[2]].clamp(-1.0, 1.0) + 1) / 2) ** 2
    return x / x.sum(dim=1, keepdim=True).clamp_min(1.0)
