"""How the parts' rules combine. Each says what the oracle is to aim at, and the oracle solves that.

A *rule* is made for a `Core`. It then takes an env's row and its `Aim` so far, and returns another.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from swipt_gym.envs.core import Core
from swipt_gym.model.allocation import Allocation, allocation_at, with_beams, with_split
from swipt_gym.model.beams import AnyProblem, BeamProblem
from swipt_gym.model.splitting import SplitProblem
from swipt_gym.oracle.priced import SlotBatch, StoredWorth, solve_at
from swipt_gym.support.arrays import Complexes, Floats
from swipt_gym.support.checks import InputError

# Rules apply by their part's kind. Beams suit the weights and the prices, and margins the beams.
_ORDER = ("storage", "utility", "antennas", "receivers", "knowledge")


class Aim(NamedTuple):
    """At first the coming slot, with the known channels and the demands that are due."""

    problem: AnyProblem
    # The levels, the marks and the prices of a `StoredWorth`, with the prices as fractions of the
    # penalty. The problem then has the full demands.
    worth: StoredWorth | None = None
    beams: Complexes | None = None  # once they are fixed, the problem is the one along them
    split: Floats | None = None  # likewise
    is_averaged: bool = False  # whether its gains are the expected ones already
    options: dict[str, Any] = {}  # noqa: RUF012, of `solve`
    solver: Callable[["Aim"], Allocation] | None = None  # in the oracle's place

    def stored_worth(self) -> StoredWorth | None:
        return self.worth and self.worth._replace(prices=self.worth.prices * self.problem.penalty)

    def along(self, beams: Complexes) -> "Aim":
        assert isinstance(self.problem, BeamProblem)
        return self._replace(problem=self.problem.along(beams), beams=beams)

    def at(self, split: Floats) -> "Aim":
        assert isinstance(self.problem, SplitProblem)
        return self._replace(problem=self.problem.at(split), split=split)

    def with_beams_fixed(self) -> "Aim":
        """Along the oracle's own, unless there are none or a rule has formed them."""
        if not isinstance(self.problem, BeamProblem):
            return self
        beams = self.solved().beams
        assert beams is not None
        return self.along(beams)

    def solved(self) -> Allocation:
        if self.solver is not None:
            return self.solver(self)
        found = solve_at(SlotBatch.of(self.problem), None, self.stored_worth(), **self.options)
        allocation = allocation_at(found.outcomes.allocations, 0)
        if self.split is not None:
            return with_split(allocation, self.split)
        return allocation if self.beams is None else with_beams(allocation, self.beams)


Aiming = Callable[[int, Aim], Aim]
Rule = Callable[[Core], Aiming]


def rules_named(core: Core, names: Sequence[str]) -> list[Rule]:
    """In the order in which they apply."""
    by_kind: dict[str, str] = {}
    for name in names:
        part = next(part for part in core.task.parts if name in part.rules)
        if part.kind in by_kind:
            raise InputError(f"{by_kind[part.kind]} and {name} are rules of one part. Pick one.")
        by_kind[part.kind] = name
    ranked = sorted(by_kind, key=lambda kind: _ORDER.index(kind) if kind in _ORDER else -1)
    return [core.task.rules[by_kind[kind]] for kind in ranked]


def acting_by(core: Core, rules: Sequence[Rule], **options: Any) -> Callable[[int], Floats]:
    """Gives the action for a row's coming slot. `options` are those of `solve`."""
    aimings = [rule(core) for rule in rules]

    def act(row: int) -> Floats:
        aim = Aim(core.problem(row, known=True, due=True))
        for aiming in aimings:
            aim = aiming(row, aim)
        aim = aim._replace(options=aim.options | options | core.task.reward_options)
        return core.action_for(aim.solved(), row, made_for=aim.problem)

    return act
