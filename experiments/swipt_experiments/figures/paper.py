"""The data of the paper's figures, and a check of each of its claims."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from swipt_experiments.comparison.contenders import Contender
from swipt_experiments.console.terminal import progress_bar
from swipt_gym import InputError, PerSubcarrier, Problem, Scenario, solve_many
from swipt_gym.internal import (
    Floats,
    acting_alone,
    actor_for,
    core_of,
    env_id_for,
    max_demand_fractions,
    options_for,
    read_options,
    steps_by_subcarrier,
)

OPTIMUM = "optimum"
SIZES = tuple(2**power for power in range(2, 11))
_POINTS = 11
# Of each slot's own most. At exactly 1, rounding would decide whether a slot is feasible.
DEMAND_FRACTIONS = np.minimum(np.linspace(0, 1, _POINTS), 0.999).round(3)
# The root's bound is what matters, and large N would otherwise search for the last digit.
_GAP_OPTIONS: dict[str, Any] = {"tolerance": 1e-7, "max_nodes": 200}
Scheme = Callable[[list[Problem]], Floats]  # each slot's rate; NaN where a demand is missed


class Point(NamedTuple):
    """A mean over all slots, with its 95% band."""

    curve: str
    x: float
    mean: float
    low: float
    high: float
    served_fraction: float


class RateCurves(NamedTuple):
    xs: Floats
    rates: dict[str, Floats]  # per curve, (points, slots)

    def points(self) -> Iterator[Point]:
        for curve, rates in self.rates.items():
            for x, row in zip(self.xs, rates, strict=True):
                yield mean_point(curve, x, np.nan_to_num(row), float(np.mean(~np.isnan(row))))


def mean_point(curve: str, x: float, values: Floats, served: float) -> Point:
    """Slots are independent and many, so the mean is close to normal."""
    mean = float(values.mean())
    half = 1.96 * float(values.std(ddof=1)) / len(values) ** 0.5 if len(values) > 1 else np.nan
    return Point(curve, x, mean, mean - half, mean + half, served)


def schemes(scenario: Scenario) -> dict[str, Scheme]:
    def scheme(**options: Any) -> Scheme:
        return lambda problems: np.array(
            [
                np.nan if best.infeasibility else best.rate
                for best in solve_many(problems, **options)
            ]
        )

    return {
        OPTIMUM: scheme(),
        "α = 0.5": scheme(an_share=0.5),
        "α = 0.2": scheme(an_share=0.2),
        "fixed assignment": scheme(assignment=np.arange(scenario.n_subcarriers) % scenario.n_irs),
        "no AN": scheme(an_share=0.0),
    }


def policy_scheme(contender: Contender, setting: dict[str, Any], seed: int) -> Scheme:
    """Plays each slot in an env, as `evaluate` would play this policy."""
    policy = contender.policy
    options = options_for(policy, setting | contender.options)
    env = gym.make(env_id_for(options), **read_options(**options).as_arguments())
    env = PerSubcarrier(env) if steps_by_subcarrier(policy) else env
    actor = actor_for(policy, env, seed)

    def rate(problem: Problem) -> float:
        observation, done = env.reset(options={"problem": problem})[0], False
        act = acting_alone(actor, core_of(env))
        while not done:
            observation, _, terminated, truncated, info = env.step(act(observation))
            done = terminated or truncated
        return float(info["rate"]) if info["demands_met"] else np.nan

    return lambda problems: np.array([rate(problem) for problem in problems])


def most_demands_uw(problems: list[Problem]) -> Floats:
    """The most that each slot can give every ER at once."""
    most = max_demand_fractions([problem.replace(demand_w=1e-6) for problem in problems])
    if not np.any((most > 0) & (most < np.inf)):
        raise InputError(
            "The figures need an ER that can harvest. Set n_ers and efficiency above 0."
        )
    return most


def demands_uw(most_uw: Floats) -> Floats:
    """From none to a round demand that about nine slots in ten cannot meet."""
    step = float(f"{np.quantile(most_uw[most_uw > 0], 0.9) / (_POINTS - 1):.2g}")
    return np.array([float(f"{step * point:.6g}") for point in range(_POINTS)])


def feasibility_points(most_uw: Floats) -> list[Point]:
    demands = np.linspace(0, most_uw.max(), 4 * _POINTS)
    fits = (most_uw >= demand for demand in demands)
    return [
        mean_point("feasible", x, 100.0 * fit, fit.mean())
        for x, fit in zip(demands, fits, strict=True)
    ]


def budgets_dbm(scenario: Scenario) -> Floats:
    return scenario.total_power_dbm + 2.0 * np.arange(-7, _POINTS - 7, dtype=np.float64)


def rates_along(
    problems: list[Problem],
    xs: Floats,
    change: Callable[[float, int], dict[str, float]],
    methods: dict[str, Scheme],
    advance: Callable[[], Any],
) -> RateCurves:
    """Every method on the same slots at every point. `change` takes the point and a slot's
    number."""
    rates: dict[str, list[Floats]] = {name: [] for name in methods}
    for x in xs:
        changed = [problem.replace(**change(x, row)) for row, problem in enumerate(problems)]
        for name, method in methods.items():
            rates[name].append(method(changed))
        advance()
    return RateCurves(xs, {name: np.array(rows) for name, rows in rates.items()})


def gap_point(name: str, scenario: Scenario, size: int, slots: int, seed: int) -> Point:
    """The relative duality gap, from above, with the power and demand per subcarrier unchanged."""
    growth = size / scenario.n_subcarriers
    resized = scenario.replace(
        n_subcarriers=size,
        total_power_dbm=scenario.total_power_dbm + 10 * np.log10(growth),
        demand_uw=growth * np.asarray(scenario.demand_uw),
    )
    solutions = solve_many(resized.sample(slots, seed=seed), **_GAP_OPTIONS)
    gaps = [
        (s.dual_bound - s.rate) / max(s.dual_bound, 1) for s in solutions if not s.infeasibility
    ]
    return mean_point(name, size, np.array(gaps or [np.nan]), len(gaps) / slots)


class Claim(NamedTuple):
    claim: str
    holds: bool
    evidence: str


def claims(by_demand: RateCurves, by_budget: RateCurves, gaps: Sequence[Point]) -> list[Claim]:
    both = {
        name: np.nan_to_num(np.vstack([by_demand.rates[name], by_budget.rates[name]]))
        for name in by_demand.rates
    }
    best = both[OPTIMUM].sum(axis=1)
    shares = {name: rates.sum(axis=1)[best > 0] / best[best > 0] for name, rates in both.items()}
    middle = len(by_demand.xs) // 2
    rates = by_demand.rates[OPTIMUM]
    means, kept = np.nan_to_num(rates).mean(axis=1), ~np.isnan(rates[middle])
    loss = 1 - rates[middle, kept].sum() / max(rates[0, kept].sum(), 1e-300)
    rivals = ("α = 0.5", "α = 0.2", "fixed assignment", "no AN")
    lead = max(
        float(np.max((both[name] - both[OPTIMUM]) / np.maximum(both[OPTIMUM], 1)))
        for name in rivals
    )
    half, none = shares["α = 0.5"].min(initial=1), shares["no AN"].max(initial=0)
    return [
        Claim(
            "The rate falls with demand",
            bool(np.all(np.diff(means) <= 2e-4 * means[0]) and loss > 0),
            f"from {means[0]:.1f} to {means[-1]:.1f}; "
            f"slots feasible at {by_demand.xs[middle]:g} µW lose {loss:.1%} up to there",
        ),
        Claim(
            "α = 0.5 is close to optimal (99%)",
            bool(half >= 0.99),
            f"at least {half:.2%} of the optimum",
        ),
        Claim(
            "No AN gives almost nothing (1%)",
            bool(none <= 0.01),
            f"at most {none:.2%} of the optimum",
        ),
        Claim(
            "The optimum beats every scheme",
            lead <= 1.01e-4,
            f"the largest lead in a slot is {lead:.0e}; the tolerance is 1e-04",
        ),
        Claim(
            "The duality gap vanishes as N grows",
            bool(gaps[-1].mean < max(gaps[0].mean / 10, 1e-7)),
            f"its mean goes from {gaps[0].mean:.0e} at N = {gaps[0].x} "
            f"to {gaps[-1].mean:.0e} at N = {gaps[-1].x}",
        ),
    ]


class Chart(NamedTuple):
    column: str  # the name of x in the CSV file
    x_label: str
    y_label: str
    title: str
    points: list[Point]
    beneath: tuple[str, list[Point]] | None = None  # a lower panel's label, and its points
    # Where x is itself a result: the name of what was varied, and its value at each point.
    parameter: tuple[str, tuple[float, ...]] | None = None

    @property
    def all_points(self) -> list[Point]:
        """With those of any curve that only the lower panel has."""
        curves, lower = (
            {point.curve for point in self.points},
            self.beneath[1] if self.beneath else [],
        )
        return self.points + [point for point in lower if point.curve not in curves]


def _served_panel(curves: RateCurves) -> tuple[str, list[Point]]:
    """Much of a fall in the mean rate is slots whose demands can no longer be met."""
    served = {name: 100.0 * ~np.isnan(rates) for name, rates in curves.rates.items()}
    return "Slots served (%)", list(RateCurves(curves.xs, served).points())


def rate_charts(
    scenario: Scenario, problems: list[Problem], methods: dict[str, Scheme]
) -> tuple[dict[str, Chart], RateCurves, RateCurves]:
    """The charts of the rate and of feasibility, and the curves that the paper's claims are on."""
    most, rate = most_demands_uw(problems), "Weighted secrecy rate (bit/s/Hz)"
    demands = np.unique(np.append(demands_uw(most), np.mean(scenario.demand_uw)))
    with progress_bar("Sweeping the demand and the budget", len(demands) + 2 * _POINTS) as advance:
        along = partial(rates_along, problems, methods=methods, advance=advance)
        by_demand = along(demands, lambda uw, _: {"demand_w": uw / 1e6})
        by_fraction = along(
            DEMAND_FRACTIONS, lambda part, row: {"demand_w": part * most[row] / 1e6}
        )
        by_budget = along(
            budgets_dbm(scenario), lambda dbm, _: {"total_power_w": 10 ** (dbm / 10 - 3)}
        )
    slots, budget = f"{len(problems):,} slots", f"At {scenario.total_power_dbm:g} dBm"
    counting, demand = f"{slots}, unmet demands count as 0", "Demand per ER (µW)"
    charts = {
        "rate-vs-demand": Chart(
            "demand_uw",
            demand,
            rate,
            f"{budget}; {counting}",
            list(by_demand.points()),
            _served_panel(by_demand),
        ),
        "rate-vs-budget": Chart(
            "total_power_dbm",
            "Power budget (dBm)",
            rate,
            f"At {problems[0].demand_w.mean() * 1e6:g} µW; {counting}",
            list(by_budget.points()),
            _served_panel(by_budget),
        ),
        "rate-energy": Chart(
            "demand_fraction",
            f"Demand over the slot's own most (on average {most.mean():.4g} µW per ER)",
            rate,
            f"The rate–energy region. {budget}; {slots}, all feasible",
            list(by_fraction.points()),
        ),
        "feasibility": Chart(
            "demand_uw",
            demand,
            "Feasible slots (%)",
            f"{budget}; {slots}",
            feasibility_points(most),
        ),
    }
    return charts, by_demand, by_budget


def gap_chart(cells: dict[str, Scenario], slots: int, seed: int) -> Chart:
    points = []
    with progress_bar("Measuring the duality gap", len(cells) * sum(SIZES)) as advance:
        for (name, cell), size in itertools.product(cells.items(), SIZES):
            points.append(gap_point(name, cell, size, slots, seed))
            advance(size)
    title = "Feasible slots, at constant power and demand per subcarrier"
    return Chart("n_subcarriers", "Subcarriers", "Mean relative duality gap", title, points)
