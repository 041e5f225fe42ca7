"""A harvester's curve and its inverse, in torch. Powers are in µW, which suits float32."""

import json
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import softplus

Curves = tuple[
    dict[str, Any], ...
]  # none under the linear model; else one for all ERs, or one each
_MICRO = 1e6


@lru_cache(64)
def read_curves(text: str) -> Curves:
    """From the JSON form of a scenario's `harvester`."""
    forms = json.loads(text)
    return (forms,) if isinstance(forms, dict) else tuple(forms or ())


def _interpolated(points: list[float], values: list[float], at: Tensor) -> Tensor:
    x, y = (_MICRO * at.new_tensor([0.0, *part], dtype=torch.float64) for part in (points, values))
    inside = at.double().clamp_max(x[-1])
    end = (inside[..., None] > x).sum(dim=-1).clamp(1, len(x) - 1)
    step = (inside - x[end - 1]) / (x[end] - x[end - 1]).clamp_min(1e-200)
    return torch.lerp(y[end - 1], y[end], step).to(at.dtype)


def _parameters(form: dict[str, Any]) -> tuple[float, float, float]:
    return form["max_w"] * _MICRO, form["steepness_per_w"] / _MICRO, form["midpoint_w"] * _MICRO


def _output_uw(form: dict[str, Any], received: Tensor) -> Tensor:
    if form["kind"] == "table":
        return _interpolated(form["input_w"], form["output_w"], received)
    most, a, b = _parameters(form)
    return -most * torch.expm1(-a * received) * torch.sigmoid(a * (received - b))


def _input_uw(form: dict[str, Any], output: Tensor) -> Tensor:
    if form["kind"] == "table":
        needed = _interpolated(form["output_w"], form["input_w"], output)
        return needed.where(output <= form["output_w"][-1] * _MICRO * (1 + 1e-6), 1e20)
    most, a, b = _parameters(form)
    share = (output / most).clamp(1e-30, 1 - 1e-7)
    return ((softplus(share.log() + a * b) - torch.log1p(-share)) / a).where(output < most, 1e20)


def through_curves(curves: Curves, values: Tensor, *, inverse: bool = False) -> Tensor:
    """For values of shape (..., K2). An output that no input gives needs a huge one."""
    function = _input_uw if inverse else _output_uw
    if len(curves) == 1:
        return function(curves[0], values)
    return torch.stack([function(form, values[..., j]) for j, form in enumerate(curves)], dim=-1)
