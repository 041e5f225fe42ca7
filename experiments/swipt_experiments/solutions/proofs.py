"""Reads the slots that `swipt-gym solve --certificates` wrote, and checks all that they claim."""

import json
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from swipt_experiments.console import output
from swipt_experiments.solutions.side_figures import check_demand_fraction, check_dual_bound
from swipt_experiments.solutions.writing import (
    ALLOCATION,
    BEAMS,
    CERTIFICATES,
    CHANNELS,
    ENERGY_EFFICIENCY,
    FILES,
    GAINS,
    PARTS,
    PLAIN_TERMS,
    SPLIT,
    WHOLE_GAINS,
)
from swipt_gym import (
    Allocation,
    BeamProblem,
    Certificate,
    InputError,
    Problem,
    SplitProblem,
    verify,
)
from swipt_gym.internal import (
    MAX_CHARACTERS,
    TOLERANCE,
    arguments_of,
    checks,
    earnings,
    files,
    read_json_table,
)

PROOF_FILES = (CERTIFICATES, *FILES["npz"], *FILES["mat"])
_CLAIMS = ("rate", "reward", "upper_bound", "gap")
_FIELDS = ("slot", "status", "terms", "certificate", *_CLAIMS, *ALLOCATION, *GAINS)
_SIDE_FIGURES = ("dual_bound", "budget_price", "demand_prices", "max_demand_fraction")
_ROUNDING = 1e-9


class Verdict(NamedTuple):
    slot: int
    status: str
    objective: str
    is_restricted: bool  # to a fixed α
    value: float
    proven_bound: float


def _check_fields(content: Any) -> None:
    if missing := [name for name in ("format_version", *_FIELDS) if name not in content]:
        raise InputError(f"it has no {missing[0]}. Write it with `swipt-gym solve --certificates`.")
    version = np.ravel(content["format_version"])
    checks.format_version(version[0] if version.size == 1 else None, output.FORMAT_VERSION)


def _read_lines(path: Path) -> Iterator[dict[str, Any]]:
    with files.reading_text(path) as text:
        while line := text.readline(MAX_CHARACTERS + 1):
            if line.strip():
                _check_fields(record := read_json_table(line))
                yield record | {name: json.dumps(record[name]) for name in ("terms", "certificate")}


def _load_arrays(path: Path) -> dict[str, Any]:
    if path.suffix == ".mat":
        from scipy.io import loadmat

        return dict(loadmat(path, squeeze_me=True))
    with zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    checks.channel_bytes("it", size, 2 * checks.MAX_CHANNEL_BYTES, "Solve fewer slots at once.")
    with np.load(path) as content:
        arrays = dict(content)
    if "certificate" in arrays:
        arrays["certificate"] = np.array(arrays["certificate"].item().decode().split("\n"), object)
    return arrays


def _read_arrays(path: Path) -> Iterator[dict[str, Any]]:
    try:
        _check_fields(arrays := _load_arrays(path))
        count = np.size(arrays["slot"])
        size = np.size(arrays["power_w"]) // count
        optional = "tolerance", "slot_count", "stop_reason", ENERGY_EFFICIENCY, SPLIT, WHOLE_GAINS
        names = *_FIELDS, *filter(arrays.__contains__, (*optional, *_SIDE_FIGURES))
        shapes: dict[str, Any] = dict.fromkeys((*ALLOCATION, SPLIT), (count, -1))
        shapes["demand_prices"] = count, np.size(arrays.get("demand_prices", ())) // count
        shapes |= dict.fromkeys((*GAINS, WHOLE_GAINS), (count, -1, size))
        if BEAMS[0] in arrays:
            n_antennas = np.size(arrays[BEAMS[0]]) // (2 * count * size)
            of_beams = dict.fromkeys(BEAMS, (count, size, 2, n_antennas))
            of_beams |= {f"{n}_{p}": (count, -1, n_antennas, size) for n in CHANNELS for p in PARTS}
            names, shapes = (*names, *of_beams), shapes | of_beams
        columns = {name: np.reshape(arrays[name], shapes.get(name, count)) for name in names}
        for name in filter(arrays.__contains__, PLAIN_TERMS):
            columns[name] = np.reshape(arrays[name], (count, np.size(arrays[name]) // count))
    except InputError:
        raise
    except Exception as error:  # the two libraries raise many kinds
        raise InputError(f"it is damaged ({error}).") from None
    for row in range(count):
        yield {name: column[row] for name, column in columns.items()}


def read_records(path: Path) -> Iterator[dict[str, Any]]:
    with checks.prefixed(f"Cannot read {path}: "):
        yield from _read_arrays(path) if path.suffix in (".npz", ".mat") else _read_lines(path)


def _problem(record: dict[str, Any]) -> Problem:
    terms = read_json_table(record["terms"])
    terms |= {"peak_power_w": math.inf} if terms.get("peak_power_w") == "inf" else {}
    needed: dict[str, Any] = dict.fromkeys(("noise_power_w", "total_power_w", "demand_w"))
    problem = Problem(**needed | terms | {name: record[name] for name in GAINS})
    for name in filter(record.__contains__, PLAIN_TERMS):
        if np.ravel(record[name]).tolist() != np.ravel(getattr(problem, name)).tolist():
            raise InputError(f"Its {name} differs from the one in its terms.")
    return problem


def _complex(record: dict[str, Any], name: str) -> Any:
    real, imaginary = (checks.real_array(f"{name}_{p}", record.get(f"{name}_{p}")) for p in PARTS)
    if real.shape != imaginary.shape:
        raise InputError(f"The two parts of its {name} differ in shape.")
    return real + 1j * imaginary


def _check_gains(stated: Problem, played: Problem, source: str) -> None:
    for name in GAINS:
        found, given = getattr(played, name), getattr(stated, name)
        if found.shape != given.shape or not np.allclose(given, found, rtol=_ROUNDING, atol=0):
            raise InputError(f"Its {name} are not those of its {source}.")


def _problem_and_allocation(
    record: dict[str, Any],
) -> tuple[Problem | BeamProblem | SplitProblem, Allocation]:
    stated, (assignment, power, an_share) = _problem(record), map(record.__getitem__, ALLOCATION)
    terms = {name: value for name, value in arguments_of(stated).items() if name not in GAINS}
    share = terms.pop("antenna_noise_share") or 0.0
    if SPLIT in record:
        noise_w, split = terms.pop("noise_power_w"), record[SPLIT]
        noises = {"noise_power_w": (1 - share) * noise_w, "antenna_noise_w": share * noise_w}
        splitting = SplitProblem(record.get(WHOLE_GAINS, ()), **terms | noises)
        _check_gains(stated, splitting.at(split), "gains at its splits")
        return splitting, Allocation(assignment, power, an_share, split=split)
    if BEAMS[0] not in record:
        return stated, Allocation(assignment, power, an_share)
    del terms["eavesdroppers"]
    problem = BeamProblem(*(_complex(record, name) for name in CHANNELS), **terms)
    beams = _complex(record, "beams")
    _check_gains(stated, problem.along(beams), "channels along its beams")
    return problem, Allocation(assignment, power, an_share, beams=beams)


def _watts_drawn(certificate: Certificate, allocation: Allocation, asked: dict[str, Any]) -> float:
    """By the terms that the bound on the efficiency is for, which must be the run's."""
    assert certificate.power_terms is not None
    _, circuit_w, amplifier = certificate.power_terms
    for name, own in (("circuit_power_w", circuit_w), ("amplifier_efficiency", amplifier)):
        if own != asked.get(name, own):
            raise InputError(f"Its certificate has {name} = {own}, but the run had {asked[name]}.")
    return float(allocation.power_w.sum() / amplifier + circuit_w)


def _check_restrictions(
    certificate: Certificate, allocation: Allocation, asked: dict[str, Any]
) -> None:
    """A bound for a fixed α or fixed IRs says nothing of an allocation that was free to choose."""
    is_used = allocation.assignment >= 0
    if certificate.an_share != asked.get("an_share", certificate.an_share):
        raise InputError(
            f"Its certificate is for an_share = {certificate.an_share}, but the run had "
            f"{asked['an_share']}."
        )
    if certificate.an_share is not None and np.any(
        allocation.an_share[is_used] != certificate.an_share
    ):
        raise InputError(
            f"Its certificate is for α = {certificate.an_share:g}, and its allocation is not."
        )
    if certificate.assignment is not None:
        raise InputError("Its certificate fixes the IRs, which `swipt-gym solve` never does.")


def check_record(record: dict[str, Any], asked: dict[str, Any]) -> Verdict:
    """The allocation must earn what is stated, and the certificate prove the stated bound.

    `asked` has the options that the run was solved with, as far as they are known.
    """
    problem, allocation = _problem_and_allocation(record)
    certificate = Certificate.from_json(record["certificate"])
    status = checks.one_of("status", record["status"], ("optimal", "limit", "infeasible"))
    rate, reward, shortfall = earnings(problem, allocation)
    _check_restrictions(certificate, allocation, asked)
    # A search that was stopped at once may not know yet how to meet the demands.
    value = rate if certificate.objective == "rate" and shortfall <= _ROUNDING else reward
    bound, claims = certificate.upper_bound, dict[str, float]()
    if certificate.objective == "efficiency":
        value = claims[ENERGY_EFFICIENCY] = reward / _watts_drawn(certificate, allocation, asked)
    gap = (bound - value) / max(abs(bound), 1.0)
    slack = _ROUNDING * (1.0 + rate) + 1e-14 * float(problem.penalty.sum())
    for name, found in (*zip(_CLAIMS, (rate, reward, bound, gap), strict=True), *claims.items()):
        stated = checks.number(name, record.get(name), -math.inf, math.inf)
        if not abs(stated - found) <= slack:
            raise InputError(f"Its {name} is given as {stated:.9g}, but is {found:.9g}.")
    if status == "infeasible" and certificate.er_weights is None:
        raise InputError('It is given as "infeasible", with no proof of that.')
    if status == "optimal" and certificate.objective == "rate" and shortfall > _ROUNDING:
        raise InputError('It is given as "optimal", but its allocation misses a demand.')
    if status == "optimal" and certificate.objective != asked.get(
        "objective", certificate.objective
    ):
        raise InputError(
            f"Its certificate bounds the {certificate.objective}, not the {asked['objective']}."
        )
    tolerance = asked.get("tolerance", record.get("tolerance", TOLERANCE))
    if status == "optimal" and gap > checks.number("tolerance", tolerance, 0, 1) + _ROUNDING:
        raise InputError(f'It is given as "optimal", but its gap is {gap:.3g}, past {tolerance:g}.')
    proven_bound = verify(problem, certificate)
    check_dual_bound(record, problem, certificate)
    check_demand_fraction(record, problem, certificate)
    return Verdict(
        slot=checks.integer("slot", record["slot"], 0),
        status=status,
        objective=certificate.objective,
        is_restricted=certificate.an_share is not None,
        value=value,
        proven_bound=proven_bound,
    )
