"""A non-linear harvester's curve and its inverse, in torch.

Powers are in µW, which suits float32. docs/model.md describes the two kinds of curve.
"""

import json
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import softplus

Curve = dict[str, Any]  # a `Harvester` in its JSON form
# There is no curve under the linear model. Otherwise there is one for all ERs, or one for each.
Curves = tuple[Curve, ...]

_MICROWATTS_PER_WATT = 1e6
# The input, in µW, that stands for infinity where no input gives an output.
_UNREACHABLE_UW = 1e20
# A table's highest output counts as reachable within this factor, which covers float32's rounding.
_TOP_OF_TABLE = 1 + 1e-6
# The fractions of a logistic curve's highest output between which its inverse is finite in float32.
_INVERTIBLE = (1e-30, 1 - 1e-7)
# The least width of a table's segment. A flat part of a curve has no width in its inverse.
_NARROWEST_SEGMENT_UW = 1e-200


@lru_cache(64)
def read_curves(text: str) -> Curves:
    """The curves of a scenario's `harvester` field, from its JSON text."""
    forms = json.loads(text)
    return (forms,) if isinstance(forms, dict) else tuple(forms or ())


def _interpolated(from_w: list[float], to_w: list[float], at_uw: Tensor) -> Tensor:
    """Linear interpolation in a table that starts at (0, 0), and is flat beyond its last point."""
    x, y = (
        _MICROWATTS_PER_WATT * at_uw.new_tensor([0.0, *column], dtype=torch.float64)
        for column in (from_w, to_w)
    )
    inside = at_uw.double().clamp_max(x[-1])
    end = (inside[..., None] > x).sum(dim=-1).clamp(1, len(x) - 1)  # the segment's right end
    along = (inside - x[end - 1]) / (x[end] - x[end - 1]).clamp_min(_NARROWEST_SEGMENT_UW)
    return torch.lerp(y[end - 1], y[end], along).to(at_uw.dtype)


def _logistic_parameters(curve: Curve) -> tuple[float, float, float]:
    """The highest output M, the steepness a and the midpoint m, for powers in µW."""
    unit = _MICROWATTS_PER_WATT
    return curve["max_w"] * unit, curve["steepness_per_w"] / unit, curve["midpoint_w"] * unit


def _output(curve: Curve, received: Tensor) -> Tensor:
    """ψ(p). A logistic curve has ψ(p) = M·(1 − exp(−a·p))·sigmoid(a·(p − m))."""
    if curve["kind"] == "table":
        return _interpolated(curve["input_w"], curve["output_w"], received)
    highest, steepness, midpoint = _logistic_parameters(curve)
    rise = torch.sigmoid(steepness * (received - midpoint))
    return -highest * torch.expm1(-steepness * received) * rise


def _input(curve: Curve, output: Tensor) -> Tensor:
    """ψ⁻¹. With y = output/M, a logistic curve has p = (ln(1 + y·exp(a·m)) − ln(1 − y))/a."""
    if curve["kind"] == "table":
        needed = _interpolated(curve["output_w"], curve["input_w"], output)
        highest = curve["output_w"][-1] * _MICROWATTS_PER_WATT
        return needed.where(output <= highest * _TOP_OF_TABLE, _UNREACHABLE_UW)
    highest, steepness, midpoint = _logistic_parameters(curve)
    y = (output / highest).clamp(*_INVERTIBLE)
    needed = (softplus(y.log() + steepness * midpoint) - torch.log1p(-y)) / steepness
    return needed.where(output < highest, _UNREACHABLE_UW)


def _for_each_er(
    function: Callable[[Curve, Tensor], Tensor], curves: Curves, powers: Tensor
) -> Tensor:
    if len(curves) == 1:
        return function(curves[0], powers)
    return torch.stack([function(curve, powers[..., j]) for j, curve in enumerate(curves)], dim=-1)


def harvested_uw(curves: Curves, received_uw: Tensor) -> Tensor:
    """What each ER harvests from the power that it receives. Both have the shape (..., K2)."""
    return _for_each_er(_output, curves, received_uw)


def needed_uw(curves: Curves, output_uw: Tensor) -> Tensor:
    """What each ER must receive to harvest `output_uw`; a huge number if nothing is enough."""
    return _for_each_er(_input, curves, output_uw)
