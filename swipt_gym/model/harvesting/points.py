"""The points of a harvester's curve: what they must satisfy, and how measured ones are mended."""

import warnings

import numpy as np

from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError

MOST_POINTS = 512
# A flaw in a measured output is noise up to this share of the highest output. The dips in public
# curves have a median of 0.09%, and a diode's breakdown takes tens of percent.
_NOISE = 0.03
_ROUNDING = 1e-12

Points = tuple[Floats, Floats, list[str]]  # the inputs, the outputs and their names in messages


def _sorted(inputs: Floats, outputs: Floats, places: list[str]) -> Points:
    order = np.argsort(inputs, kind="stable")
    return inputs[order], outputs[order], [places[i] for i in order]


def _check_powers(inputs: Floats, outputs: Floats, places: list[str]) -> None:
    for given, got, place in zip(inputs, outputs, places, strict=True):
        if not (0 <= given <= checks.LARGEST and got >= 0):
            raise InputError(
                f"{place} has an input of {given:g} W and an output of {got:g} W, but each must be "
                "a finite power, from 0 up. Is a column in dBm?"
            )
        if got > given * (1 + 1e-9):
            raise InputError(
                f"{place} gives {got:.4g} W from {given:.4g} W, more than arrives. Check the "
                "units, and whether an efficiency is in percent."
            )


def _check_no_fall(outputs: Floats, places: list[str], allowed: Floats | float, cure: str) -> None:
    for i in np.flatnonzero(np.maximum.accumulate(outputs) - outputs > allowed)[:1]:
        peak = outputs[:i].argmax()
        raise InputError(
            f"{places[i]} gives {outputs[i]:.4g} W, less than the {outputs[peak]:.4g} W of "
            f"{places[peak]}, from a higher input. The output must not fall: remove that row, or "
            f"{cure}."
        )


def check_points(inputs: Floats, outputs: Floats, places: list[str]) -> tuple[Floats, Floats]:
    """In the order of their inputs, and without (0, 0). `places` name them in messages."""
    inputs, outputs, places = _sorted(inputs, outputs, places)
    _check_powers(inputs, outputs, places)
    for i in np.flatnonzero(np.diff(inputs) == 0)[:1]:
        raise InputError(
            f"{places[i]} and {places[i + 1]} both have an input of {inputs[i]:.4g} W."
        )
    _check_no_fall(outputs, places, _ROUNDING * outputs, "raise its output to the one before")
    if not outputs.any():
        raise InputError("the output is 0 everywhere.")
    return inputs[inputs > 0], np.maximum.accumulate(outputs)[inputs > 0]


def _warn_of_correction(what: str, changes: Floats, outputs: Floats, places: list[str]) -> None:
    worst, peak = changes.argmax(), outputs.max()
    if changes[worst] > _ROUNDING * peak > 0:
        warnings.warn(
            f"{what} The largest correction is {changes[worst]:.3g} W, on {places[worst]}: "
            f"{100 * changes[worst] / peak:.2g}% of the highest output.",
            stacklevel=1,
        )


def _with_repeats_averaged(points: Points, noise: float, cure: str) -> Points:
    inputs, outputs, places = points
    distinct, starts, counts = np.unique(inputs, return_index=True, return_counts=True)
    spreads = np.maximum.reduceat(outputs, starts) - np.minimum.reduceat(outputs, starts)
    for i in np.flatnonzero(spreads > noise)[:1]:
        group = outputs[starts[i] : starts[i] + counts[i]]
        one, other = sorted(starts[i] + np.array([group.argmin(), group.argmax()]))
        raise InputError(
            f"{places[one]} and {places[other]} both have an input of {distinct[i]:.4g} W, but "
            f"give {outputs[one]:.4g} W and {outputs[other]:.4g} W. {cure}"
        )
    means = np.add.reduceat(outputs, starts) / counts
    changes = abs(np.repeat(means, counts) - outputs)
    _warn_of_correction("Outputs for the same input are averaged.", changes, outputs, places)
    return distinct, means, [places[start] for start in starts]


def mended_points(points: Points, flatten: bool, repeats_cure: str) -> tuple[Floats, Floats]:
    """A measured curve without its noise: outputs below zero, repeated inputs and small dips.

    Args:
        points: as they were measured.
        flatten: whether a fall of any size is mended as a dip is.
        repeats_cure: what to tell the user where one input has outputs that disagree.
    """
    inputs, measured, places = _sorted(*points)
    noise = _NOISE * max(measured.max(), 0.0)
    outputs = np.where((measured < 0) & (measured >= -noise), 0.0, measured)
    _check_powers(inputs, outputs, places)
    _warn_of_correction("Outputs below zero are raised to it.", outputs - measured, outputs, places)
    inputs, outputs, places = _with_repeats_averaged((inputs, outputs, places), noise, repeats_cure)
    if not flatten:
        cure = "pass flatten=True to hold the output at its peak"
        _check_no_fall(outputs, places, noise, cure)
    rising = np.maximum.accumulate(outputs)
    what = "Where the output falls, it is held at the highest before."
    _warn_of_correction(what, rising - outputs, outputs, places)
    return check_points(inputs, rising, places)
