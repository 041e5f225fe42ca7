"""The formulas of docs/model.md in torch, on the scaled slots of `slots.py`.

This is the one copy that has gradients, and a test ties it to the env's kernels. Powers x have
the shape (B, N). They may have a further first axis, to try several powers at once.
"""

import math

import torch
from torch import Tensor

from swipt_agents.network.harvesters import harvested_uw, needed_uw
from swipt_agents.network.slots import TINY, TINY_GAIN, ScaledSlots

# An ER that receives less than this, in µW, is taken to receive this much, to avoid dividing by 0.
_LEAST_RECEIVED_UW = 1e-10


def an_share_at(h: Tensor, b: Tensor, x: Tensor) -> Tensor:
    """The AN fraction with the highest secrecy rate: α* = clip(1/2 + (1/h − 1/b)/(2x), 0, 1)."""
    difference = h.clamp_min(TINY_GAIN).reciprocal() - b.clamp_min(TINY_GAIN).reciprocal()
    return (0.5 + difference / (2 * x.clamp_min(TINY))).clamp(0.0, 1.0)


@torch.no_grad()
def best_an_share(slots: ScaledSlots, x: Tensor) -> Tensor:
    """α* for each IR, (B, K1, N). It needs no gradient, as the rate's slope by α is 0 at α*."""
    return an_share_at(slots.h, slots.b, x.unsqueeze(-2))


def secrecy_nats(hx: Tensor, bx: Tensor, an_share: Tensor) -> Tensor:
    """The secrecy rate in nats, from the IR's SNR h·x and the eavesdropper's b·x:

        max(0, ln(1 + (1 − α)·hx) − ln(1 + (1 − α)·bx/(α·bx + 1)))

    It is written as one logarithm, in a form that stays finite when b stands for infinity.
    """
    leak = bx / (1 + bx)
    advantage = (1 - an_share) * (hx / (1 + bx) - leak + an_share * hx * leak)
    return torch.log1p(advantage.clamp_min(0.0))


def worst_case_nats(hx: Tensor) -> Tensor:
    """The same at α* against any eavesdropper, b → ∞: ln((1 + hx)²/(4·hx)) for hx > 1, else 0."""
    hx = hx.clamp_min(1.0)
    return 2 * hx.log1p() - (4 * hx).log()


def weighted_bits(nats: Tensor, weights: Tensor) -> Tensor:
    """Rates in nats, as the reward counts them: in bit/s/Hz, and times the IRs' weights."""
    return nats * (weights / math.log(2.0))


def weighted_rates(slots: ScaledSlots, x: Tensor, an_share: Tensor) -> Tensor:
    """The weighted rate that each IR would get on each subcarrier, (B, K1, N)."""
    nats = secrecy_nats(slots.h * x.unsqueeze(-2), slots.b * x.unsqueeze(-2), an_share)
    return weighted_bits(nats, slots.weights[..., None])


def of_winner(values: Tensor, winner: Tensor) -> Tensor:
    """Each subcarrier's value for the IR that it serves: from (..., B, K1, N) to (..., B, N).

    `winner` holds those IRs' numbers, (B, 1, N).
    """
    return values.gather(-2, winner.expand(*values.shape[:-3], *winner.shape))[..., 0, :]


def winners_rates(slots: ScaledSlots, winner: Tensor, x: Tensor, an_share: Tensor) -> Tensor:
    """The weighted rates of the IRs in `winner`, with AN fractions of shape (B, N)."""
    nats = secrecy_nats(of_winner(slots.h, winner) * x, of_winner(slots.b, winner) * x, an_share)
    return weighted_bits(nats, slots.weights.gather(1, winner[:, 0]))


def best_rates(slots: ScaledSlots, x: Tensor) -> Tensor:
    """f(x): each subcarrier's weighted rate with the best IR and α, (B, N)."""
    return weighted_rates(slots, x, best_an_share(slots, x)).amax(dim=-2)


def relative_received(er_gains: Tensor, x: Tensor) -> Tensor:
    """Σ_n g·x: the power that each ER receives, over what it would at equal powers, (B, K2)."""
    return (er_gains @ x[..., None])[..., 0]


def available(slots: ScaledSlots, x: Tensor) -> Tensor:
    """Each ER's battery plus its harvest from x, as a fraction of its demand, (B, K2).

    `slots.coverage` is that fraction at equal powers, if the harvester is linear.
    """
    received = relative_received(slots.er_gains, x)
    if not slots.curves:
        return slots.battery + received * slots.coverage
    harvested = harvested_uw(slots.curves, received * slots.received_uw)
    return slots.battery + harvested / slots.demand_uw.where(slots.has_demand, 1.0)


def still_needed(slots: ScaledSlots) -> Tensor:
    """The Σ_n a·x that meets each demand, where a is `slots.demand_rows`, (B, K2).

    It is 1 if the battery is empty, and 0 or less if the battery alone meets the demand. With a
    harvester's curve ψ it is ψ⁻¹(what the battery lacks of the demand)/ψ⁻¹(demand).
    """
    if not slots.curves:
        return 1 - slots.battery
    needed = needed_uw(slots.curves, (1 - slots.battery).relu() * slots.demand_uw)
    scaled = needed * slots.coverage / slots.received_uw.clamp_min(_LEAST_RECEIVED_UW)
    return scaled.where(slots.battery < 1, 0)


def penalties(slots: ScaledSlots, x: Tensor) -> Tensor:
    """Σ_j penalty·shortfall, which the reward loses, (B,)."""
    shortfall = (1 - available(slots, x)).clamp_min(0.0) * slots.has_demand
    return (slots.penalty * shortfall).sum(dim=-1)


def powers_from_amplitudes(slots: ScaledSlots, actions: Tensor) -> Tensor:
    """The powers that an action's first N entries stand for, in the `power` and `full` modes.

    An entry a gives cap·((a + 1)/2)². Powers that exceed the budget are scaled down together.
    """
    x = slots.cap * ((actions[:, : slots.h.shape[2]].clamp(-1.0, 1.0) + 1) / 2) ** 2
    return x / x.sum(dim=1, keepdim=True).clamp_min(1.0)
