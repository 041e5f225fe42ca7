"""Makes the energy efficiency of `model/efficiency.py` the env's reward."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, ClassVar

from swipt_gym.envs.mixing.part import Part, PartOption, Step
from swipt_gym.model import efficiency
from swipt_gym.model.beams import AnyProblem
from swipt_gym.model.packed import REWARD, Slots
from swipt_gym.model.scenario import Scenario
from swipt_gym.oracle.episodes.problem import EpisodeProblem
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.solve import consumption_for, solve
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError


class Efficiency(Part):
    reward_options: dict[str, Any]
    name, kind = "energy-efficiency", "objective"
    reward_words = "Energy efficiency", "bit/s/Hz per W"
    options: ClassVar[dict[str, PartOption]] = {
        "objective": PartOption(
            "efficiency", lambda one: checks.one_of("objective", one, ["efficiency"])
        ),
        "circuit_power_w": PartOption(efficiency.CIRCUIT_POWER_W, efficiency.checked_circuit_power),
        "amplifier_efficiency": PartOption(
            efficiency.AMPLIFIER_EFFICIENCY, efficiency.checked_amplifier_efficiency
        ),
    }
    # The usual rules spend the whole budget, and so are no rivals.
    simple_rules = ("oracle",)

    def __init__(self, scenario: Scenario, **settings: Any) -> None:
        super().__init__(scenario)
        self.reward_options, self._consumption = settings, consumption_for(**settings)

    @classmethod
    def is_on(cls, arguments: Mapping[str, Any], named: Collection[type[Part]]) -> bool:
        """The reward is what every env has, and so switches nothing on."""
        objective = arguments.get("objective") or "reward"
        if checks.one_of("objective", objective, ("reward", "efficiency")) == "reward":
            arguments = {**arguments, "objective": None}
        return super().is_on(arguments, named)

    @classmethod
    def check_fits(cls, parts: Collection[type[Part]], action_mode: str) -> None:
        if any(part.overrides("advance") or part.kind == "knowledge" for part in parts):
            raise InputError(
                'objective="efficiency" is a ratio within one slot whose channels are known. With '
                "batteries, fairness or imperfect channels, set power_cost instead."
            )
        efficiency.check_power_is_free(any(part.kind == "cost" for part in parts))
        if action_mode == "prices":
            raise InputError(
                'action_mode="prices" spends the whole budget, which is wasteful. Use "power", '
                "or set power_cost instead."
            )

    def rescore(self, slots: Slots, step: Step, rows: slice) -> None:
        assert self._consumption is not None
        step.scores[:, REWARD] /= self._consumption.watts(step.allocations.power.sum(axis=1))

    def solve_slot(
        self, problem: AnyProblem, row: int, options: dict[str, Any]
    ) -> tuple[AnyProblem, Solution]:
        best = solve(problem, **options | self.reward_options)
        return problem, replace(best, reward=best.efficiency)

    def tie(self, episode: EpisodeProblem, row: int | None) -> EpisodeProblem:
        raise InputError("The efficiency is that of each slot alone: use solve_optimal.")
