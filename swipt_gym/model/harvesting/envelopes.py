"""Points whose concave hull lies on or above a harvester's curve, for bounds that cannot branch."""

import numpy as np

from swipt_gym.model.harvesting.harvester import Harvester
from swipt_gym.model.harvesting.response_curve import ROUNDED_UP, SATURATED
from swipt_gym.support.arrays import Floats

_ARC_POINTS = 48
_MOST_BEND = 0.0963  # of the sigmoid; at u it is also below exp(−u)


def outer_points(harvester: Harvester, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Inputs and outputs along a new last axis, for each range of inputs. Some may repeat."""
    low, high, form = low[..., None], high[..., None], harvester.to_dict()
    if form["kind"] == "table":
        inside = [r for r in form["input_w"] if low.min() < r < high.max()]
        inputs = np.clip([0.0, *inside, np.inf], low, high)
        return inputs, harvester.output_w(ROUNDED_UP * inputs)
    steepness, midpoint = form["steepness_per_w"], form["midpoint_w"]
    if high.max() <= midpoint:  # below which the curve is convex
        inputs = np.concatenate([low, high], axis=-1)
        return inputs, harvester.output_w(ROUNDED_UP * inputs)
    start, end = np.clip(midpoint, low, high), np.clip(midpoint + SATURATED / steepness, low, high)
    arc = start + (end - start) * np.linspace(0, 1, _ARC_POINTS) ** 2
    # Between two points the curve passes its chord by at most bend·width²/8.
    bends = np.minimum(_MOST_BEND, np.exp(-steepness * (arc[..., :-1] - midpoint).clip(0)))
    height = form["max_w"] * (1 + np.exp(-steepness * midpoint))
    sags, edge = height * bends * (steepness * np.diff(arc)) ** 2 / 8, np.zeros(low.shape)
    lifts = np.maximum(np.concatenate([edge, sags], -1), np.concatenate([sags, edge], -1))
    inputs = np.concatenate([low, arc, high], axis=-1)
    return inputs, harvester.output_w(ROUNDED_UP * inputs) + np.concatenate(
        [edge, lifts, edge], axis=-1
    )
