"""What a beam earns from its IR and delivers to the ERs, and the direction that improves it.

A *link* is a subcarrier, one IR that it might serve, and a beam u of norm 1. With h that IR's
direction and H its SNR at the whole budget, the power x gives the SNR s = x·H·(hᴴu)². With g_j
scaled so that p_j = |g_jᴴu|² is the fraction of ER j's demand that the whole budget would meet, and
θ_j the price of that demand, the link's term of the Lagrangian is

    w·f(s) + x·Σ_j θ_j·p_j,        f(s) = ln((1 + s)²/(4s)) for s > 1.

f is convex at a low SNR, where a gradient would never switch a subcarrier on. So a link whose power
is too low is valued as if it were on for a part of the time, at the SNR where f(s)/s is largest.

All tensors here begin with the axes (B, N, C), for C links on each subcarrier.
"""

import math
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from swipt_agents.network.formulas import worst_case_nats
from swipt_agents.tasks.beams.channels import BeamFeatures, unit

_MOST_EFFICIENT_SNR = 6.0  # where f(s)/s is largest
_LEAST_SLOPE_SNR = 2.0  # f′ is taken at this SNR or above, so that an IR always pulls on its beam
_LEAST_GAIN = 1e-9  # avoids dividing by 0
_TIE_BREAK = 1e-6  # gives a first beam to an IR whose channel is 0


class Links(NamedTuple):
    directions: Tensor  # h, (·, 2M). A beam's phase is free, so the first of its two rows will do.
    snrs: Tensor  # H
    weights: Tensor  # w, for a rate in nats
    beams: Tensor  # u, (·, 2M)


class Slopes(NamedTuple):
    """The links' rates and harvests at the present powers, and their derivatives."""

    amplitude: Tensor  # hᴴu
    snr: Tensor  # s, while the link is on
    time_on: Tensor  # the fraction of the time for which it is on
    rate_per_power: Tensor  # w·f(s)/x
    rate_slope: Tensor  # ∂(w·f)/∂x
    pull: Tensor  # β = w·f′(s)·H, the weight of h·hᴴ in the gradient by u
    arriving: Tensor  # (·, 2·K2): the real and the imaginary part of each g_jᴴu
    coverages: Tensor  # (·, K2): p

    def paid(self, prices: Tensor) -> Tensor:
        """Σ_j θ_j·p_j: what the ERs pay for a unit of power."""
        return (self.coverages * prices[:, None, None]).sum(dim=3)

    def eigenvalue(self, prices: Tensor) -> Tensor:
        """uᴴWu, for the matrix W of `beam_steps`."""
        return self.paid(prices) + self.pull * self.amplitude.square()


_PerLink = TypeVar("_PerLink", Links, Slopes)


def picked(per_link: _PerLink, chosen: Tensor) -> _PerLink:
    """Keeps one link on each subcarrier. `chosen` is 1 for that one, and 0 for the others."""
    masks = {3: chosen, 4: chosen[..., None]}
    parts = ((part * masks[part.ndim]).sum(dim=2, keepdim=True) for part in per_link)
    return type(per_link)(*parts)


def first_links(features: BeamFeatures, er_amplitudes: Tensor) -> Links:
    """A link for each IR. Its beam is h, plus each ER's direction at these amplitudes, (B, K2).

    Each ER's part has the phase at which it adds to what that ER gets from h.
    """
    slots, n_irs = features.matched, features.matched.h.shape[1]
    directions, ers = features.rows[:, :, :n_irs, 0], features.rows[:, :, n_irs:].flatten(2, 3)
    phases = unit((directions @ ers.mT).unflatten(3, (-1, 2)))
    towards_ers = (phases * er_amplitudes[:, None, None, :, None]).flatten(3) @ ers
    weights = (slots.weights / math.log(2.0))[:, None].expand_as(slots.h.mT)
    return Links(directions, slots.h.mT, weights, unit(directions + towards_ers + _TIE_BREAK))


def slopes_of(links: Links, er_rows: Tensor, x: Tensor, cap: Tensor) -> Slopes:
    """`er_rows` holds the two rows of each g_j, (B, N, 2·K2, 2M)."""
    amplitude = (links.directions * links.beams).sum(dim=3)
    gain = links.snrs * amplitude.square() + _LEAST_GAIN
    power = torch.maximum(x[..., None], _MOST_EFFICIENT_SNR / gain).minimum(cap[..., None])
    snr = power * gain
    rate_per_power = links.weights * worst_case_nats(snr) / power
    s = snr.clamp_min(_LEAST_SLOPE_SNR)
    by_snr = links.weights * (s - 1) / (s * (s + 1))
    arriving = links.beams @ er_rows.mT
    return Slopes(
        amplitude=amplitude,
        snr=snr,
        time_on=x[..., None] / power,
        rate_per_power=rate_per_power,
        rate_slope=torch.minimum(rate_per_power, by_snr * gain),
        pull=by_snr * links.snrs,
        arriving=arriving,
        coverages=arriving.square().unflatten(3, (-1, 2)).sum(dim=4),
    )


def beam_steps(links: Links, slopes: Slopes, er_rows: Tensor, prices: Tensor) -> Tensor:
    """The step of the power iteration that moves each beam up its Lagrangian, (B, N, C, 2M):

    Δu = W·u/(uᴴWu) − u,        W = β·h·hᴴ + Σ_j θ_j·g_j·g_jᴴ.
    """
    priced = slopes.arriving.unflatten(3, (-1, 2)) * prices[:, None, None, :, None]
    towards_ir = (slopes.pull * slopes.amplitude)[..., None] * links.directions
    product = towards_ir + priced.flatten(3) @ er_rows
    return product / (slopes.eigenvalue(prices)[..., None] + _LEAST_GAIN) - links.beams


def coverage_gradients(links: Links, slopes: Slopes, er_rows: Tensor) -> Tensor:
    """Half the gradient of each p_j along the unit sphere, g_j·g_jᴴu − p_j·u, (B, N, K2, 2M).

    Each subcarrier must have one link.
    """
    products = (slopes.arriving.mT * er_rows).unflatten(2, (-1, 2)).sum(dim=3)
    return products - slopes.coverages.mT * links.beams
