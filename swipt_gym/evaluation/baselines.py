"""Policies that need no training: rules for one `Problem`, which fit every task, and the
subgradient step that is the rival in price rounds."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.envs.registry import DEFAULT_TASK, PARTS, mix_named, task_of
from swipt_gym.envs.rounds.search import observed_coverages, observed_round
from swipt_gym.envs.setup.options import CLOSEST, Options
from swipt_gym.evaluation.scoring.causal import has_causal_bound
from swipt_gym.model.allocation import Allocation, allocation_at, with_beams, with_split
from swipt_gym.model.beams import (
    AnyProblem,
    BeamProblem,
    matched_beams,
    matched_problem,
    strongest_irs,
)
from swipt_gym.model.packed import Allocations
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.model.scoring import choose_receivers_batch
from swipt_gym.model.splitting import SplitProblem, splits_for_equal_powers
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.solve import solve
from swipt_gym.oracle.subgradient import solve_subgradient
from swipt_gym.support import checks
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.support.checks import InputError


@dataclass(frozen=True)
class Allocator:
    """Marks a function from `Problem` to `Allocation` as a policy for `evaluate`.

    Examples:
        >>> rule = Allocator(lambda problem: solve(problem, an_share=0.5).allocation)
        >>> evaluate(rule, scenario="small", episodes=50).share > 0.95
        True
    """

    function: Callable[[Problem], Allocation]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Allocator needs a function, got {checks.shown(self.function)}.")

    def __call__(self, problem: Problem) -> Allocation:
        return self.function(problem)


class Rule(NamedTuple):
    """`solve` is None for a uniform action."""

    solve: Callable[[Problem], Solution | Allocation] | None
    is_restricted: bool = False  # it fixes α or the IRs, which only `full` mode keeps
    has_prices: bool = True

    @property
    def action_mode(self) -> str:
        """Unless another is asked for. In `power` mode the IR and α follow the repaired powers."""
        return "full" if self.is_restricted or self.solve is None else "power"


def _fixed_assignment(problem: Problem) -> Solution:
    return solve(problem, assignment=np.arange(problem.n_subcarriers) % problem.n_irs)


def _ignore_demands(problem: Problem) -> Solution:
    return solve(problem.replace(demand_w=0.0))


def _equal_power(problem: Problem) -> Allocation:
    slots, batch = slots_of(problem), Allocations.empty(1, problem.n_subcarriers)
    batch.power[:] = min(problem.peak_power_w, problem.total_power_w / problem.n_subcarriers)
    choose_receivers_batch(slots.gains, slots.terms, *batch.sent)
    return allocation_at(batch, 0)


def _changed(
    found: Solution | Allocation, change: Callable[[Allocation], Allocation]
) -> Solution | Allocation:
    if isinstance(found, Solution):
        return replace(found, allocation=change(found.allocation))
    return change(found)


def _on_fixed_beams(
    rule: Callable[[Problem], Solution | Allocation], problem: AnyProblem
) -> Solution | Allocation:
    """A rule that cannot form beams plays along those that are matched to the strongest IRs."""
    if not isinstance(problem, BeamProblem):
        return rule(problem)  # type: ignore[arg-type]  # `solve` also takes a SplitProblem
    beams = matched_beams(problem, strongest_irs(problem))
    return _changed(rule(problem.along(beams)), partial(with_beams, beams=beams))


def _on_fixed_gains(
    rule: Callable[[Problem], Solution | Allocation], problem: AnyProblem
) -> Solution | Allocation:
    """A rule that cannot choose splits either plays at those that suit equal powers."""
    if not isinstance(problem, SplitProblem):
        return _on_fixed_beams(rule, problem)
    split = splits_for_equal_powers(slots_of(matched_problem(problem)))[0]
    return _changed(rule(problem.at(split)), partial(with_split, split=split))


def _fixing(an_share: float) -> Rule:
    return Rule(partial(_on_fixed_beams, partial(solve, an_share=an_share)), is_restricted=True)


RULES = {
    "oracle": Rule(partial(solve, objective="reward")),
    "constrained": Rule(solve),
    "dual": Rule(partial(solve, max_nodes=0)),
    "subgradient": Rule(partial(_on_fixed_gains, solve_subgradient)),
    "an-0.5": _fixing(an_share=0.5),
    "an-0.2": _fixing(an_share=0.2),
    "no-an": _fixing(an_share=0.0),
    "fixed-assignment": Rule(_fixed_assignment, is_restricted=True),
    "ignore-demands": Rule(_ignore_demands),
    "equal-power": Rule(partial(_on_fixed_gains, _equal_power), has_prices=False),
    "random": Rule(None),
}
BASELINES = tuple(RULES)


PRICE_STEPS, TUNED_RULE, CLAIRVOYANT = "price-steps", "tuned-rule", "clairvoyant"
REPAIR_SUFFIXES: dict[str, bool | str] = {"+repair": True, "+no-repair": False, "+closest": CLOSEST}


@dataclass(frozen=True)
class PriceSteps:
    """Algorithm 1's update in price rounds: the action is size·decay^round·(1 − coverage).

    1 − coverage is the dual's subgradient. The rule sees just what an agent does.
    `experiments/benchmarks/tuning.py` tunes the constants.
    """

    size: float = 5.635
    decay: float = 0.924

    def __call__(self, observations: Float32s, n_ers: int) -> Floats:
        step = self.size * self.decay ** observed_round(observations, n_ers)
        return np.clip(step[:, None] * (1.0 - observed_coverages(observations, n_ers)), -1.0, 1.0)


def split_repair(name: str) -> tuple[str, dict[str, Any]]:
    """A policy's name without a suffix such as `+repair`, and the env options that this sets."""
    for suffix, repair in REPAIR_SUFFIXES.items():
        if name.endswith(suffix):
            return name.removesuffix(suffix), {"repair": repair}
    return name, {}


def baseline_names() -> tuple[str, ...]:
    """Those of every env, and the parts' own rules."""
    own = dict.fromkeys(name for part in PARTS.values() for name in part.rules)
    return (*RULES, PRICE_STEPS, TUNED_RULE, CLAIRVOYANT, *own)


def is_baseline(name: str) -> bool:
    return all(one in baseline_names() for one in name.split("+"))


def tasks_with(rule: str) -> list[str]:
    """The short names of the parts that have this rule; none for a baseline of every env."""
    return [name for name, part in PARTS.items() if rule in part.rules]


def task_for_rules(names: Iterable[str], asked: Mapping[str, Any]) -> str:
    """The task to play. Rules bring their own parts, unless the options have chosen others."""
    own, brought = task_of(asked), mix_named(DEFAULT_TASK)
    rules = [rule for name in names for rule in name.split("+") if tasks_with(rule)]
    if not (missing := [rule for rule in rules if rule not in own.rules]):
        return str(asked.get("task", DEFAULT_TASK))
    for rule in missing:
        brought = mix_named(f"{brought.name}+{tasks_with(rule)[0]}")
    kinds = {PARTS[tasks_with(rule)[0]].kind for rule in rules}
    if "task" in asked or any(part.kind not in kinds for part in own.part_types):
        joined = mix_named(f"{own.name}+{brought.name}").name
        raise InputError(
            f"The baseline {missing[0]} does not fit task={own.name!r}: it is for the "
            f"{' or '.join(tasks_with(missing[0]))} task, or a mix such as task={joined!r}."
        )
    return brought.name


def best_planner(core: Core) -> str | None:
    """The slow baseline that comes nearest to the bound without foresight, if the env has one."""
    if not has_causal_bound(core):
        return None
    return next(one.planner for one in sorted(core.task.parts, key=lambda one: bool(one.csi)))


def rungs(options: Options) -> list[tuple[str, ...]]:
    """The baselines that a learning curve draws: of each tuple, the best."""
    if not options.way:
        return [options.mix.simple_rules]
    named = (
        "oracle" if options.mix.labels.oracle_caveat else None,
        TUNED_RULE,
        best_planner(Core(options, 1)),
    )
    return [(name,) for name in named if name]
