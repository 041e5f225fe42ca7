"""`Harvester`, and how a slot or a scenario holds one for each ER."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.harvesting import response_curve
from swipt_gym.model.harvesting.data_sheets import read_points
from swipt_gym.model.harvesting.points import MOST_POINTS, check_points
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import LARGEST, SMALLEST, InputError

LINEAR_EFFICIENCY = 0.6
# Of a step's input. On a narrower one, rounding the received power would change the output visibly.
_NARROWEST_STEP = 1e-6
_POINTS_CHECKED = 500  # on each half of a logistic curve
_FIELDS = {"logistic": ("max_w", "steepness_per_w", "midpoint_w"), "table": ("input_w", "output_w")}


class Harvester:
    """Turns the radio power that arrives at an ER into harvested power. Immutable.

    Make one with `logistic`, `table` or `from_file`.

    Examples:
        >>> curve = Harvester.table([1e-3, 2e-3], [2e-4, 8e-4])  # the inputs and the outputs, in W
        >>> print(f"{curve.output_w(1.5e-3):.1e}")
        5.0e-04
    """

    __slots__ = ("_curve",)
    _curve: Floats

    def __init__(self, *_: Any, **__: Any) -> None:
        raise InputError("Make one with Harvester.logistic, .table or .from_file.")

    @staticmethod
    def logistic(max_w: float, steepness_per_w: float, midpoint_w: float) -> "Harvester":
        """The model of Boshkovska et al. With s the sigmoid, and M, a and b the arguments:

        ψ(r) = M·(s(a(r − b)) − s(−ab)) / (1 − s(−ab))

        A curve that gives out more than arrives, at any input, is refused.
        """
        most = checks.number("max_w", max_w, SMALLEST, LARGEST)
        steepness = checks.number("steepness_per_w", steepness_per_w, SMALLEST, LARGEST)
        midpoint = checks.number("midpoint_w", midpoint_w, 0.0, 1e6 / steepness)
        _check_makes_no_energy(most, steepness, midpoint)
        return _of_curve(response_curve.packed_logistic(most, steepness, midpoint))

    @staticmethod
    def table(input_w: ArrayLike, output_w: ArrayLike) -> "Harvester":
        """Straight between the points, from (0, 0), and flat after the last. At most 512 points.

        A step that is narrower than a millionth of its input is widened to that, with a warning.
        """
        inputs, outputs = (
            checks.real_array("input_w", input_w),
            checks.real_array("output_w", output_w),
        )
        if inputs.ndim != 1 or inputs.shape != outputs.shape:
            raise InputError(
                f"input_w and output_w must be lists of one length, got shapes {inputs.shape} and "
                f"{outputs.shape}."
            )
        checks.integer("The number of points", len(inputs), 1, MOST_POINTS)
        inputs, outputs = check_points(inputs, outputs, [f"point {i}" for i in range(len(inputs))])
        return _of_curve(response_curve.packed_table(_widened(inputs, outputs), outputs))

    @staticmethod
    @checks.known_keywords("option")
    def from_file(
        path: str | os.PathLike[str],
        *,
        input_column: str | int | None = None,
        output_column: str | int | None = None,
        input_unit: str | None = None,
        output_unit: str | None = None,
        where: Mapping[str, Any] | None = None,
        flatten: bool = False,
    ) -> "Harvester":
        """A table from a CSV file, with a header such as `input (dBm), efficiency (%)`.

        Noise of up to 3% of the highest output is mended, with a warning: a dip, an output below
        zero, or a difference between outputs for the same input.

        Args:
            path: the file. Its rows may come in any order, and other columns are ignored.
            input_column: its name, or its number from 0, where the header leaves a doubt.
            output_column: likewise.
            input_unit: "dBm", "dBW", "dBuW", "W", "mW", "uW", "nW" or "pW", if the header has none.
            output_unit: the same, or for an efficiency "percent" or "fraction".
            where: keeps only the rows with these values, such as `{"frequency_mhz": 915}`.
            flatten: where the output falls by more than noise, hold it at its peak.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must name a file, got {checks.shown(path)}.")
        columns, units = (input_column, output_column), (input_unit, output_unit)
        filters = {} if where is None else checks.table("where", where)
        flatten = checks.flag("flatten", flatten)
        return Harvester.table(*read_points(Path(path), columns, units, filters, flatten))

    def output_w(self, received_w: ArrayLike) -> Any:
        """The harvested power, for one received power or an array of them."""
        return self._applied("received_w", received_w, is_inverse=False)

    def input_for(self, output_w: ArrayLike) -> Any:
        """The least received power that gives this output; inf beyond what it can give."""
        return self._applied("output_w", output_w, is_inverse=True)

    def _applied(self, name: str, given: ArrayLike, is_inverse: bool) -> Any:
        values = checks.within(name, checks.real_array(name, given), 0.0, np.inf)
        response_curve.apply_curve(self._curve, values.reshape(-1), is_inverse)
        return values if values.ndim else float(values)

    def to_dict(self) -> dict[str, Any]:
        """Its JSON and TOML form, which is accepted wherever a `Harvester` is."""
        if not (count := response_curve.n_points(self._curve)):
            kind, values = "logistic", np.array(response_curve.logistic_parameters(self._curve))
        else:
            kind = "table"
            values = np.transpose(
                [response_curve.point_of(self._curve, i) for i in range(1, count)]
            )
        return {"kind": kind, **dict(zip(_FIELDS[kind], values.tolist(), strict=True))}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Harvester) and np.array_equal(self._curve, other._curve)

    def __hash__(self) -> int:
        return hash(self._curve.tobytes())

    def __repr__(self) -> str:
        kind, *values = self.to_dict().values()
        return f"Harvester.{kind}({', '.join(map(checks.shown, values))})"


Harvesters = Harvester | tuple[Harvester, ...] | None


def _check_makes_no_energy(max_w: float, a: float, b: float) -> None:
    """The logistic curve is sampled by its output, so that no step is too steep to be seen.

    It gives f·max_w at r = ln((1 + f·exp(ab))/(1 − f))/a. No kernel is called for that, as the
    presets are made on import.
    """
    lower_half = np.geomspace(1e-9, 0.5, _POINTS_CHECKED)
    f = np.concatenate([lower_half, 1 - lower_half])
    outputs, inputs = max_w * f, (np.logaddexp(0, np.log(f) + a * b) - np.log1p(-f)) / a
    if inputs[worst := np.argmin(inputs / outputs)] < (1 - 1e-6) * outputs[worst]:
        raise InputError(
            f"This logistic curve gives {outputs[worst]:.4g} W from {inputs[worst]:.4g} W, more "
            "than arrives. Lower max_w, and check that all three arguments are in watts."
        )


def _widened(inputs: Floats, outputs: Floats) -> Floats:
    """Points move to lower inputs, so a bound for the widened curve holds for the given one too."""
    moved = inputs.copy()
    for i in reversed(range(len(moved) - 1)):
        is_step = outputs[i] < outputs[i + 1]
        # A step that is just as wide as the limit is left alone, whatever its rounding.
        too_near = moved[i + 1] * (1 - 0.99 * _NARROWEST_STEP) if is_step else moved[i + 1]
        if moved[i] >= too_near:
            moved[i] = moved[i + 1] * (1 - _NARROWEST_STEP)
    if np.any(moved != inputs):
        warnings.warn(
            f"The harvester's step at {inputs[np.argmax(moved != inputs)]:.6g} W is too steep to "
            f"compute with, and now starts {_NARROWEST_STEP:g} of its input earlier.",
            stacklevel=3,
        )
    return moved


def _of_curve(curve: Floats) -> Harvester:
    harvester = object.__new__(Harvester)
    harvester._curve = curve
    return harvester


def _one_harvester(given: Any) -> Harvester:
    if isinstance(given, Harvester):
        return given
    if isinstance(given, str | os.PathLike):
        return Harvester.from_file(given)
    if not isinstance(given, Mapping):
        raise InputError(
            f"harvester must be a Harvester, its dict or a CSV file, got {checks.shown(given)}."
        )
    fields = {str(name): value for name, value in given.items()}
    if "file" in fields:
        return Harvester.from_file(fields.pop("file"), **fields)
    kind = checks.one_of("kind of harvester", fields.pop("kind", None), _FIELDS)
    if set(fields) != set(_FIELDS[kind]):
        raise InputError(
            f"A {kind} harvester takes {', '.join(_FIELDS[kind])}, got "
            f"{', '.join(fields) or 'none'}."
        )
    harvester: Harvester = getattr(Harvester, kind)(**fields)
    return harvester


def checked_harvesters(given: Any, n_ers: int, efficiency: ArrayLike) -> Harvesters:
    """None, one for all ERs, or one each."""
    if given is None or (isinstance(given, str) and given == "linear"):  # TOML has no null
        return None
    if np.any(np.not_equal(efficiency, LINEAR_EFFICIENCY)):
        raise InputError(
            f"A harvester replaces efficiency, so leave that at its default of {LINEAR_EFFICIENCY}."
        )
    if not isinstance(given, list | tuple):
        return _one_harvester(given)
    if len(given) != n_ers:
        raise InputError(
            f"harvester lists {len(given)}, but the number of ERs is {n_ers}. Give one, or one per "
            "ER."
        )
    return tuple(map(_one_harvester, given))


def each_harvester(harvesters: Harvesters, n_ers: int) -> tuple[Harvester, ...]:
    """One per ER, or none under the linear model."""
    return (harvesters,) * n_ers if isinstance(harvesters, Harvester) else harvesters or ()


def packed_curves(harvesters: Harvesters, n_ers: int) -> Floats:
    """The ERs' curves in turn, padded to one length."""
    curves = [harvester._curve for harvester in each_harvester(harvesters, n_ers)]
    packed = np.zeros((len(curves), max(map(len, curves), default=0)))
    for row, curve in zip(packed, curves, strict=True):
        row[: len(curve)] = curve
    return packed.ravel()


def harvesters_of(curves: Floats, n_ers: int) -> Harvesters:
    """The inverse of `packed_curves`."""
    if not len(curves):
        return None
    each = tuple(
        _of_curve(curve[: response_curve.packed_length(curve)].copy())
        for curve in curves.reshape(n_ers, -1)
    )
    return each[0] if len(set(each)) == 1 else each


def with_files_in(folder: Path, given: Any) -> Any:
    """A TOML file names its harvesters' files from its own folder."""
    if isinstance(given, list):
        return [with_files_in(folder, one) for one in given]
    if isinstance(given, dict) and isinstance(given.get("file"), str):
        return given | {"file": folder / given["file"]}
    return folder / given if isinstance(given, str) and given != "linear" else given
