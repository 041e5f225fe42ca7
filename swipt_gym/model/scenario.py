"""The settings of a cell, and the presets."""

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from swipt_gym.migration import upgraded_scenario
from swipt_gym.model.harvesting.harvester import (
    LINEAR_EFFICIENCY,
    Harvester,
    checked_harvesters,
    packed_curves,
    with_files_in,
)
from swipt_gym.model.packed import EAVESDROPPERS, SEPARATE, Terms
from swipt_gym.support import checks, files
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError
from swipt_gym.support.toml_files import settings_from

FORMAT_VERSION = 2
MAX_TAPS = 1024
FADINGS = ("rayleigh", "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e")

# Each range of distances, and the field that takes its place.
FIXED_DISTANCES = {"ir_distance_m": "fixed_ir_distances_m", "er_distance_m": "fixed_er_distances_m"}
# The fields for which a task may have defaults of its own. Those fill what the user has not set.
_TASK_FIELDS = frozenset(
    {"demand_uw", "penalty", "fading_correlation", "episode_length", "n_antennas"}
)
# A splitting receiver is an IR and an ER, so these fields agree. As receivers begin to split, the
# first of a pair sets the second: they are as many as the IRs, and lie where the ERs could harvest.
_PAIRED = (
    ("n_irs", "n_ers"),
    ("er_distance_m", "ir_distance_m"),
    ("fixed_er_distances_m", "fixed_ir_distances_m"),
    ("er_rician_k", "ir_rician_k"),
)
_NEAREST_M, _FARTHEST_M = 0.01, 1e8
_UNSET_NOTE = (
    "# A task may give the fields under `unset` its own defaults, unless you change them here.\n"
)

PerReceiver = float | tuple[float, ...]


def _watts(dbm: float) -> float:
    return 10.0 ** ((dbm - 30.0) / 10.0)


@checks.known_keywords("scenario field")
@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The settings of a cell. The defaults are the `edge` preset.

    It remembers which fields you have set. A task fills some of the others with defaults of its
    own, such as four antennas for beams, just as it does for a preset that is given by name.

    Attributes:
        n_subcarriers: N.
        n_irs: information receivers, K1.
        n_ers: energy receivers, K2.
        total_power_dbm: the budget over all subcarriers.
        peak_power_dbm: the most power on one subcarrier; `inf` for no limit.
        noise_power_dbm: noise power on one subcarrier.
        demand_uw: power that an ER must harvest; one number or one per ER.
        efficiency: fraction of the received power that is harvested; one number or one per ER.
        weights: weight of an IR's secrecy rate; one number or one per IR.
        penalty: reward lost by an ER that harvests nothing; one number or one per ER.
        ir_distance_m: the range in which IRs are placed, uniformly, once per episode.
        er_distance_m: the same for ERs.
        path_gain_db: path gain at 1 m.
        path_loss_exponent: the gain falls with distance to this power.
        shadowing_db: standard deviation of log-normal shadowing, per receiver and episode.
        fading: "rayleigh", or a 3GPP TR 38.901 profile from "tdl-a" to "tdl-e".
        n_taps: equal-power taps of "rayleigh" fading; 1 gives flat fading.
        delay_spread_ns: RMS delay spread of a TDL profile.
        subcarrier_spacing_khz: the spacing at which a TDL profile is sampled.
        ir_rician_k: the IRs' line-of-sight power over their scattered power, linear. At 0 the
            fading keeps its own: none, but for "tdl-d" and "tdl-e".
        er_rician_k: the same for ERs.
        fading_correlation: correlation of each complex tap from one slot to the next.
        episode_length: slots in an episode.
        eavesdroppers: "strongest", "irs", "colluding" or "unknown", as for `Problem`.
        harvester: a `Harvester` for all ERs, or one each, in place of `efficiency`.
        fixed_ir_distances_m: one distance for each IR, in place of the range `ir_distance_m`.
        fixed_er_distances_m: the same for ERs.
        n_antennas: M, in a line at half a wavelength. More than one switches on the beams.
        antenna_correlation: that of the scattered fading at neighbouring antennas.
        power_cost: reward lost for each watt that is sent.
        receivers: "separate" IRs and ERs; or "splitting", where IR k and ER k are one receiver.
            Their numbers, distances and Rician factors then agree, and changing one changes both.
        antenna_noise_dbm: for splitting receivers, the noise on one subcarrier that is added
            before the split. `noise_power_dbm` is added after it.

    Examples:
        >>> cell = Scenario.preset("tight", n_subcarriers=16)
        >>> [problem.ir_gains.shape for problem in cell.sample(2, seed=0)]
        [(4, 16), (4, 16)]
    """

    n_subcarriers: int = 64
    n_irs: int = 4
    n_ers: int = 4
    total_power_dbm: float = 30.0
    peak_power_dbm: float = 21.0
    noise_power_dbm: float = -83.0
    demand_uw: PerReceiver = 80.0
    efficiency: PerReceiver = LINEAR_EFFICIENCY
    weights: PerReceiver = (1.0, 1.5, 2.0, 2.5)
    penalty: PerReceiver = 100.0
    ir_distance_m: tuple[float, float] = (120.0, 200.0)
    er_distance_m: tuple[float, float] = (1.5, 2.0)
    path_gain_db: float = -30.0
    path_loss_exponent: float = 3.0
    shadowing_db: float = 0.0
    fading: str = "rayleigh"
    n_taps: int = 8
    delay_spread_ns: float = 100.0
    subcarrier_spacing_khz: float = 30.0
    ir_rician_k: float = 0.0
    er_rician_k: float = 0.0
    fading_correlation: float = 0.0
    episode_length: int = 20
    eavesdroppers: str = "strongest"
    harvester: Any = None
    fixed_ir_distances_m: tuple[float, ...] | None = None
    fixed_er_distances_m: tuple[float, ...] | None = None
    n_antennas: int = 1
    antenna_correlation: float = 0.0
    power_cost: float = 0.0
    receivers: str = "separate"
    antenna_noise_dbm: float | None = None

    _preset = "edge"
    _unset = _TASK_FIELDS

    def __new__(cls, **fields: Any) -> "Scenario":
        return super().__new__(cls)._derived_from("edge", _TASK_FIELDS.difference(fields))

    def _derived_from(self, preset: str, unset: frozenset[str]) -> "Scenario":
        vars(self).update(_preset=preset, _unset=unset)
        return self

    def __post_init__(self) -> None:
        def normalise(check: Any, name: str, *allowed: Any, **options: Any) -> None:
            object.__setattr__(self, name, check(name, getattr(self, name), *allowed, **options))

        normalise(checks.integer, "n_subcarriers", 1, checks.MAX_SUBCARRIERS)
        normalise(checks.integer, "n_irs", 1, checks.MAX_RECEIVERS)
        normalise(checks.integer, "n_ers", 0, checks.MAX_RECEIVERS)
        checks.integer("n_irs + n_ers", self.n_irs + self.n_ers, 1, checks.MAX_RECEIVERS)
        normalise(checks.number, "total_power_dbm", -250, 250)
        if isinstance(self.peak_power_dbm, str) and self.peak_power_dbm == "inf":
            object.__setattr__(self, "peak_power_dbm", math.inf)  # JSON has no infinity
        normalise(checks.number, "peak_power_dbm", -250, 250, or_inf=True)
        normalise(checks.number, "noise_power_dbm", -250, 250)
        normalise(_one_or_each, "demand_uw", self.n_ers, "ER")
        normalise(_one_or_each, "efficiency", self.n_ers, "ER", 1.0)
        normalise(_one_or_each, "weights", self.n_irs, "IR")
        normalise(_one_or_each, "penalty", self.n_ers, "ER")
        normalise(_distance_range, "ir_distance_m")
        normalise(_distance_range, "er_distance_m")
        normalise(_fixed_distances, "fixed_ir_distances_m", self.n_irs, "IR")
        normalise(_fixed_distances, "fixed_er_distances_m", self.n_ers, "ER")
        normalise(checks.number, "path_gain_db", -250, 50)
        normalise(checks.number, "path_loss_exponent", 0, 10)
        normalise(checks.number, "shadowing_db", 0, 30)
        normalise(checks.one_of, "fading", FADINGS)
        normalise(checks.integer, "n_taps", 1, MAX_TAPS)
        normalise(checks.number, "delay_spread_ns", 0, 1e6)
        normalise(checks.number, "subcarrier_spacing_khz", 0, 1e7)
        normalise(checks.number, "ir_rician_k", 0, 1e12)
        normalise(checks.number, "er_rician_k", 0, 1e12)
        normalise(checks.number, "fading_correlation", -1, 1)
        normalise(checks.integer, "episode_length", 1)
        normalise(checks.integer, "n_antennas", 1, checks.MAX_ANTENNAS)
        normalise(checks.number, "antenna_correlation", 0, 1)
        normalise(checks.one_of, "eavesdroppers", EAVESDROPPERS)
        harvesters = checked_harvesters(self.harvester, self.n_ers, self.efficiency)
        object.__setattr__(self, "harvester", harvesters)
        normalise(checks.number, "power_cost", 0, checks.LARGEST)
        normalise(checks.one_of, "receivers", ("separate", "splitting"))
        if self.antenna_noise_dbm is not None:
            normalise(checks.number, "antenna_noise_dbm", -250, 250)
        _check_receivers(self)

    @property
    def splits_power(self) -> bool:
        return self.receivers == "splitting"

    @classmethod
    def preset(cls, name: str, **overrides: Any) -> "Scenario":
        """`paper`, `tight`, `edge`, `small`, `rectifier`, `trusted` or `near`, with overrides."""
        own = PRESETS[checks.one_of("scenario", name, PRESETS)]
        scenario = cls(**own | _with_pairs({**vars(cls), **own}, overrides))
        return scenario._derived_from(name, _TASK_FIELDS.difference(overrides))

    @classmethod
    def load(cls, source: "ScenarioLike") -> "Scenario":
        """A scenario from a TOML file, or a preset by its name."""
        return resolve_scenario(source)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every field to a TOML file, atomically."""
        if not overwrite:
            files.refuse_existing(Path(path), how_to_force="overwrite=True")
        fields = {"format_version": FORMAT_VERSION, **scenario_table(self)}
        fields["harvester"] = files.plain(self.harvester)
        fields = {k: v for k, v in fields.items() if v is not None}  # TOML has no null
        files.write_bytes(Path(path), (_UNSET_NOTE + tomli_w.dumps(fields)).encode())

    def replace(self, **overrides: Any) -> "Scenario":
        """A copy with some fields changed."""
        for drawn, fixed in FIXED_DISTANCES.items():
            if drawn in overrides and fixed not in overrides and getattr(self, fixed) is not None:
                raise InputError(
                    f"{drawn} would change nothing, as {fixed} places those receivers. Change "
                    f"{fixed}, or set it to None."
                )
        changed = dataclasses.replace(self, **_with_pairs(vars(self), overrides))
        return changed._derived_from(self._preset, self._unset.difference(overrides))

    def sample(self, count: int, *, seed: int = 0) -> list[Any]:
        """Draw independent slots, each with positions of its own. No env plays these.

        Each is a `Problem`, or a `BeamProblem` or `SplitProblem` where the scenario needs one.
        """
        return _sampler(self, checks.integer("count", count, 0), seed)


# `help` and editors would otherwise show the bare **fields of `__new__`.
vars(Scenario.__new__)["__signature__"] = inspect.signature(Scenario.__init__)


_sampler: Callable[[Scenario, int, int], list[Any]]


def set_sampler(sampler: Callable[[Scenario, int, int], list[Any]]) -> None:
    """The channels are built on scenarios, so it is they that lend `Scenario.sample` its draws."""
    global _sampler
    _sampler = sampler


def terms_for(scenario: Scenario, batch: int) -> Floats:
    """The scenario's packed terms, once for each slot of a batch."""
    antenna_w = 0.0 if scenario.antenna_noise_dbm is None else _watts(scenario.antenna_noise_dbm)
    noise_w = _watts(scenario.noise_power_dbm) + antenna_w
    terms = Terms(
        noise=noise_w,
        budget=_watts(scenario.total_power_dbm),
        peak=_watts(scenario.peak_power_dbm),
        eavesdroppers=EAVESDROPPERS.index(scenario.eavesdroppers),
        weights=np.full(scenario.n_irs, scenario.weights),
        demand=np.full(scenario.n_ers, scenario.demand_uw) / 1e6,
        efficiency=np.full(scenario.n_ers, scenario.efficiency),
        penalty=np.full(scenario.n_ers, scenario.penalty),
        curves=packed_curves(scenario.harvester, scenario.n_ers),
        power_cost=scenario.power_cost,
        antenna_share=antenna_w / noise_w if scenario.splits_power else SEPARATE,
    )
    return np.tile(terms.packed(), (batch, 1))


FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))
ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]

_PAPER = {
    "total_power_dbm": 37.0,
    "peak_power_dbm": math.inf,
    "demand_uw": 100.0,
    "ir_distance_m": (10.0, 200.0),
    "er_distance_m": (1.0, 2.0),
    "weights": 1.0,
    "penalty": 1000.0,
}
PRESETS: dict[str, dict[str, Any]] = {
    "paper": _PAPER,
    "tight": _PAPER | {"demand_uw": 450.0, "er_distance_m": (1.5, 2.0)},
    "edge": {},
    "small": {
        "n_subcarriers": 8,
        "n_irs": 2,
        "n_ers": 2,
        "total_power_dbm": 23.0,
        "peak_power_dbm": math.inf,
        "demand_uw": 20.0,
        "ir_distance_m": (100.0, 200.0),
        "weights": 1.0,
        "penalty": 20.0,
    },
    "rectifier": {
        "harvester": Harvester.logistic(max_w=3.9e-3, steepness_per_w=1500, midpoint_w=2.2e-3),
        "er_distance_m": (0.7, 0.9),
        "demand_uw": 900.0,
        "penalty": 75.0,
    },
    "trusted": {"eavesdroppers": "irs", "demand_uw": 85.0, "penalty": 210.0},
    "near": {
        "receivers": "splitting",
        "ir_distance_m": (1.5, 2.0),
        "noise_power_dbm": -50.0,
        "weights": 1.0,
        "demand_uw": 85.0,
        "penalty": 1300.0,
    },
}


def _with_pairs(fields: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides, with the other field of each pair where the receivers split."""
    paired = dict(overrides)
    if str(overrides.get("receivers", fields["receivers"])) == "splitting":
        for first, second in _PAIRED:
            paired.setdefault(first, overrides.get(second, fields[first]))
            paired.setdefault(second, paired[first])
    return paired


def _check_receivers(scenario: Scenario) -> None:
    if not scenario.splits_power:
        if scenario.antenna_noise_dbm is not None:
            raise InputError('antenna_noise_dbm needs receivers="splitting".')
        return
    if scenario.n_antennas > 1:
        raise InputError("Splitting receivers need one antenna at the base station.")
    for first, second in _PAIRED:
        if (own := getattr(scenario, first)) != (other := getattr(scenario, second)):
            raise InputError(
                f"A splitting receiver is both an IR and an ER, but {first} is {own} and {second} "
                f'is {other}. Start from Scenario.preset("near"), and set only one of them.'
            )


def _one_or_each(
    name: str, value: Any, count: int, kind: str, high: float = checks.LARGEST
) -> PerReceiver:
    expanded = checks.per_receiver(name, value, count, kind, high)
    return float(value) if np.ndim(value) == 0 else tuple(expanded.tolist())


def _distance_range(name: str, value: Any) -> tuple[float, float]:
    ends = checks.within(name, checks.real_array(name, value), _NEAREST_M, _FARTHEST_M)
    if ends.ndim == 0:
        return float(ends), float(ends)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(
            f"{name} must be one distance or (nearest, farthest), got {checks.shown(value)}. "
            f"To give each receiver a distance of its own, set {FIXED_DISTANCES[name]}."
        )
    return float(ends[0]), float(ends[1])


def _fixed_distances(name: str, value: Any, count: int, kind: str) -> tuple[float, ...] | None:
    if value is None:
        return None
    distances = np.atleast_1d(checks.real_array(name, value))
    if distances.shape != (count,):
        raise InputError(
            f"{name} must list one distance per {kind}, and the number of {kind}s is {count}; "
            f"got {checks.shown(value)}."
        )
    return tuple(checks.within(name, distances, _NEAREST_M, _FARTHEST_M).tolist())


def with_defaults(scenario: Scenario, defaults_for: Callable[[str], dict[str, Any]]) -> Scenario:
    """With the defaults for its preset, in the fields that the user has not set."""
    defaults = defaults_for(scenario._preset)
    return scenario.replace(**{name: defaults[name] for name in scenario._unset & defaults.keys()})


def with_any_eavesdroppers(scenario: Scenario, where: str) -> Scenario:
    """For a model that keeps its secret whoever listens. It would ignore any other choice."""
    if scenario.eavesdroppers not in (Scenario.eavesdroppers, "unknown"):
        raise InputError(
            f"{where} the secret is kept from anyone who listens, so eavesdroppers="
            f'"{scenario.eavesdroppers}" cannot be modelled. Set eavesdroppers="unknown".'
        )
    return scenario.replace(eavesdroppers="unknown")


def scenario_table(scenario: Scenario) -> dict[str, Any]:
    """All that a file must hold to give the same envs again."""
    fields = {name: getattr(scenario, name) for name in FIELDS}
    return {"preset": scenario._preset, "unset": sorted(scenario._unset), **fields}


def _from_table(table: Mapping[str, Any]) -> Scenario:
    """From a preset and some fields, or from what `scenario_table` gave."""
    fields = upgraded_scenario(table)
    preset, listed = fields.pop("preset", "edge"), fields.pop("unset", None)
    if listed is None:
        return Scenario.preset(preset, **fields)
    if not isinstance(listed, list):
        raise InputError(f"unset must be a list of fields, got {checks.shown(listed)}.")
    names = [checks.one_of("field in unset:", name, sorted(_TASK_FIELDS)) for name in listed]
    scenario, usual = Scenario(**fields), Scenario.preset(preset)
    unchanged = (name for name in names if getattr(scenario, name) == getattr(usual, name))
    return scenario._derived_from(preset, frozenset(unchanged))


def resolve_scenario(scenario: ScenarioLike) -> Scenario:
    """A `Scenario` from itself, a preset's name, a dict of fields or a TOML file."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Mapping):
        return _from_table({str(name): value for name, value in scenario.items()})
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"scenario must be a preset's name, a Scenario or a TOML file, "
            f"got {checks.shown(scenario)}."
        )
    path = Path(scenario)
    if isinstance(scenario, str) and (scenario in PRESETS or not (path.suffix or path.is_file())):
        return Scenario.preset(scenario)
    with settings_from(path, "scenario", (*FIELDS, "preset", "unset"), FORMAT_VERSION) as fields:
        if "harvester" in fields:
            fields["harvester"] = with_files_in(path.parent, fields["harvester"])
        return _from_table(fields)
