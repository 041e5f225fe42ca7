"""Finds demands and penalties that suit a scenario, and warns of those that do not."""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.channels.custom import ChannelSource
from swipt_gym.envs.core import Core
from swipt_gym.envs.registry import DEFAULT_TASK
from swipt_gym.envs.setup.options import Options, read_options
from swipt_gym.model.allocation import score
from swipt_gym.model.beams import BeamProblem, matched_problem
from swipt_gym.model.problem import Problem
from swipt_gym.model.scenario import PerReceiver, Scenario, ScenarioLike
from swipt_gym.model.splitting import SplitProblem
from swipt_gym.oracle.batch import solve_many
from swipt_gym.oracle.priced import SlotBatch
from swipt_gym.support import checks
from swipt_gym.support.arrays import Flags, Floats
from swipt_gym.support.checks import InputError

_MET_FRACTION = 0.99  # of the feasible slots, in which the reward's optimum is to meet the demands
_LEAST_MET_FRACTION = 0.8  # below this, the penalty gets a warning
_SAMPLE, _QUICK_SAMPLE, _ROUGH_SAMPLE = 4000, 120, 30
_SAMPLE_WITH_SPLITS = 400  # for the penalty, as each takes a search of its own
_ROUGH_QUANTILE = 0.07  # the fraction of the slots that a rough calibration leaves infeasible
_MOST_GAINS, _MOST_QUICK_GAINS = 2**24, 2**19
_HOPELESS = 1e12  # times the demands, so that the oracle says what fraction of them can be met
_SEARCH = {"objective": "reward", "max_nodes": 200}
_QUICK_SEARCH = {"objective": "reward", "max_nodes": 10}
_PENALTY_PRECISION = 1.05


def _drawn_slots(options: Options, count: int, most_gains: int, seed: int) -> list[Problem]:
    """Independent slots of the training stream, with positions of their own.

    Slots with several antennas take longer to solve, so there are fewer of them.
    """
    count = max(
        1,
        min(count, most_gains // (options.layout.n_gains * min(options.layout.n_antennas, 4) ** 2)),
    )
    with warnings.catch_warnings(action="ignore"):  # the env has given any of its own
        core = Core(
            replace(options, scenario=options.scenario.replace(episode_length=1), stream="train"),
            count,
        )
    core.seek(seed, 0)
    core.reset()
    return core.problems()


def max_demand_fractions(problems: list[Problem]) -> Floats:
    """For each slot, the largest multiple of its demands that can be met; inf with no demand."""
    harvesting = (p.at(1.0) if isinstance(p, SplitProblem) else p for p in problems)
    hopeless = [
        p.replace(demand_w=p.demand_w * _HOPELESS, weights=0, penalty=0) for p in harvesting
    ]
    proofs = (best.infeasibility for best in solve_many(hopeless, max_nodes=0))
    return np.array(
        [_HOPELESS * proof.max_demand_fraction if proof else np.inf for proof in proofs]
    )


def _meets_demands(problems: list[Problem], search: dict[str, Any]) -> Flags:
    solutions = zip(problems, solve_many(problems, **search), strict=True)
    return np.array([score(p, best.allocation).demands_met for p, best in solutions], bool)


def _least_penalty(problems: list[Problem], shape: Floats) -> float:
    """By bisection. A slot that meets its demands at one penalty does so at any higher one."""
    allowed = int((1 - _MET_FRACTION) * len(problems))
    rates = [
        best.rate
        for best in solve_many([p.replace(demand_w=0) for p in problems[:50]], max_nodes=0)
    ]
    # A penalty below a hundredth of the rate would hardly show in a score.
    low, high = max(0.01 * float(np.mean(rates)), 1e-6), math.inf
    penalty = 100 * low
    while high > _PENALTY_PRECISION * low and penalty < 1e12 * max(*rates, 1.0):
        met = _meets_demands([p.replace(penalty=penalty * shape) for p in problems], _SEARCH)
        if np.count_nonzero(~met) <= allowed:  # those that miss now will miss at any lower one
            high, allowed = penalty, allowed - int(np.sum(~met))
        else:
            low = penalty
        problems = list(itertools.compress(problems, met if high == penalty else ~met))
        penalty = math.sqrt(low * high) if high < math.inf else 4 * low
    return min(high, 4 * low)


def _scaled(values: PerReceiver, factor: float) -> PerReceiver:
    """To four digits, as the sample is good for fewer."""
    scaled = [float(f"{factor * value:.4g}") for value in np.atleast_1d(values)]
    return tuple(scaled) if isinstance(values, tuple) else scaled[0]


@checks.known_keywords("option")
def calibrate(
    scenario: ScenarioLike,
    *,
    feasible_fraction: float = 0.95,
    seed: int = 0,
    channels: Any = None,
    slots: int = _SAMPLE,
    task: str | None = None,
) -> Scenario:
    """A copy of the scenario with demands that bind, and a penalty that makes them count.

    The demands are scaled so that `feasible_fraction` of the slots can meet them. The penalty is
    the least at which the reward's optimum meets them in 99% of those slots. Ratios between the
    ERs are kept.

    Args:
        scenario: a `Scenario`, a preset's name or a TOML file.
        feasible_fraction: above 0 and below 1.
        seed: picks the slots, which no evaluation plays.
        channels: a recording or a source, as for an env, in place of the simulated fading.
        slots: how many to draw. Very large slots get fewer.
        task: whose defaults fill the scenario, such as the four antennas of `"beams"`.

    Examples:
        >>> near, far = (Scenario.preset("small", er_distance_m=(d, d)) for d in (1, 2))
        >>> round(calibrate(near, slots=200).demand_uw / calibrate(far, slots=200).demand_uw)  # 2³
        8
    """
    fraction = checks.number("feasible_fraction", feasible_fraction, 0.001, 0.999)
    options = read_options(task=task or DEFAULT_TASK, scenario=scenario, channels=channels)
    own = options.scenario
    if not own.n_ers:
        raise InputError("There is nothing to calibrate, as the scenario has no ER.")
    demand, penalty = (v if np.any(v) else 1.0 for v in (own.demand_uw, own.penalty))
    options = replace(options, scenario=own.replace(demand_uw=demand))
    problems = _drawn_slots(options, checks.integer("slots", slots, 1), _MOST_GAINS, seed)
    most = max_demand_fractions(problems)
    factor = float(np.quantile(most, 1 - fraction, method="lower"))
    if not 0 < factor < math.inf:
        raise InputError(
            f"No demand can be met in {fraction:.0%} of the slots, as an ER harvests nothing in "
            f"{np.mean(most == 0):.0%} of them. Check its gains and its efficiency."
        )
    factor *= 0.999  # so that rounding leaves identical slots feasible
    feasible = [
        p.replace(demand_w=p.demand_w * factor) for p in itertools.compress(problems, most > factor)
    ]
    shape = np.broadcast_to(penalty, own.n_ers) / np.max(penalty)
    if np.any((shape == 0) & (feasible[0].demand_w > 0)):
        penalty, shape = 1.0, np.ones(own.n_ers)
    feasible = feasible[: _SAMPLE_WITH_SPLITS if own.splits_power else None]
    least = _least_penalty(feasible, shape) / np.max(penalty)
    # The result holds for this number of antennas alone, so no task may put its own in its place.
    return own.replace(
        demand_uw=_scaled(demand, factor),
        penalty=_scaled(penalty, least),
        n_antennas=own.n_antennas,
    )


def _rough_demand_fraction(problems: list[Problem], matched: list[Problem]) -> float:
    """The multiple of the demands that nearly all of these slots can meet.

    Solving for beams is slow. So the slots are ranked as if each ER had a beam of its own, and only
    the hardest few are solved, to see what it costs that the ERs must share the beams.
    """
    most = max_demand_fractions(matched)
    hardest = np.argsort(most)[: int(_ROUGH_QUANTILE * (len(most) - 1)) + 1]
    fraction = float(most[hardest[-1]])
    if not isinstance(problems[0], BeamProblem) or not 0 < most[hardest[0]] <= fraction < math.inf:
        return fraction
    shared = max_demand_fractions([problems[index] for index in hardest])
    return fraction * float(np.mean(shared / most[hardest]))


def roughly_calibrated(options: Options, seed: int, demand: float, penalty: float) -> Scenario:
    """From a few slots. `demand` is a multiple of what nearly all of them can meet, and `penalty`
    one of the rate with no demands."""
    own = options.scenario
    drawn = _drawn_slots(options, _ROUGH_SAMPLE, _MOST_QUICK_GAINS, seed)
    problems = [matched_problem(problem) for problem in drawn]
    factor = demand * _rough_demand_fraction(drawn, problems)
    if not 0 < factor < math.inf:
        return own
    free = solve_many([p.replace(demand_w=0) for p in problems[::3]], max_nodes=0, tolerance=0.01)
    rate = float(np.mean([best.rate for best in free]))
    return own.replace(demand_uw=_scaled(own.demand_uw, factor), penalty=penalty * rate + 1e-3)


class Fit(NamedTuple):
    """How well a scenario's demands and penalty suit its channels."""

    feasible_fraction: float
    met_fraction: float  # of the feasible slots, those in which the reward's optimum meets them


def fit_of(problems: list[Problem], search: dict[str, Any] = _SEARCH) -> Fit:
    feasible = list(itertools.compress(problems, max_demand_fractions(problems) >= 1))
    met = _meets_demands(feasible, search).mean() if feasible else math.nan
    return Fit(len(feasible) / len(problems), float(met))


def measure_fit(options: Options, seed: int, slots: int = _SAMPLE) -> Fit:
    return fit_of(_drawn_slots(options, slots, _MOST_GAINS, seed))


def warn_of_poor_settings(
    options: Options, played: Sequence[SlotBatch] = (), constrained: bool = False
) -> None:
    """Judged on a fixed sample, so a short run cannot raise a false alarm. A user's own source
    may be slow, so there the slots that were `played` stand in. A `constrained` score needs no
    penalty."""
    if played and isinstance(options.channels, ChannelSource):
        problems = [problem for episode in played for problem in episode.problems()]
        problems = problems[:: len(problems) // _QUICK_SAMPLE + 1]
    else:
        problems = _drawn_slots(options, _QUICK_SAMPLE, _MOST_QUICK_GAINS, seed=0)
    fit = fit_of(problems, _QUICK_SEARCH)
    cure = "or let swipt_gym.calibrate or `swipt-gym calibrate` set the demands and the penalty."
    if fit.feasible_fraction < 0.5:
        warnings.warn(
            "Most slots are infeasible: the demands can be met in about "
            f"{fit.feasible_fraction:.0%} of them. Lower demand_uw, {cure}",
            stacklevel=4,
        )
    elif fit.met_fraction < _LEAST_MET_FRACTION and not constrained:
        warnings.warn(
            "The penalty is too low: even the optimum meets the demands in only about "
            f"{fit.met_fraction:.0%} of the feasible slots, so a high share says little of them. "
            f"Raise penalty, {cure}",
            stacklevel=4,
        )
