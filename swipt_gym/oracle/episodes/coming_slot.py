"""The best allocation for one slot, whose reward is the rise in a fair utility.

That reward is concave in the IRs' rates, so it is bounded by the dual over their weights. The dual
lets IRs share a subcarrier's time. Branch and bound gives such a subcarrier to each IR in turn.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.allocation import allocation_at
from swipt_gym.model.beams import AnyProblem
from swipt_gym.model.packed import Allocations, Slots, named_terms
from swipt_gym.model.scoring import choose_receivers_batch
from swipt_gym.oracle.best_first import BestFirst
from swipt_gym.oracle.calls import read_request
from swipt_gym.oracle.episodes.choosing import chosen_plan
from swipt_gym.oracle.episodes.dual import Dual, bound_episode
from swipt_gym.oracle.episodes.problem import EpisodeProblem, Utility
from swipt_gym.oracle.priced import Outcomes, SlotBatch, outcomes_of
from swipt_gym.oracle.relaxation.links import ANY_IR
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.solve import solve
from swipt_gym.oracle.verdicts import checked_bound, relative_gap
from swipt_gym.support.arrays import Ints
from swipt_gym.support.checks import InputError

_TOLERANCE, _FINEST_TOLERANCE, _MAX_NODES = 1e-3, 1e-6, 40
_N_BLENDS, _N_ZOOMS = 33, 3
_PRECISION = 0.2  # of the tolerance, to which each node's dual is solved


class _Node(NamedTuple):
    bound: float
    assignment: Ints
    dual: Dual


def _choose_receivers(slots: Slots, assignment: Ints, out: Allocations) -> None:
    """The best IRs and α for the powers, with any IRs that `assignment` fixes."""
    choose_receivers_batch(slots.gains, slots.terms, *out.sent)
    terms, alone = named_terms(slots.terms), Allocations.empty(*out.power.shape)
    alone.power[:] = out.power
    for ir in np.unique(assignment[assignment != ANY_IR]):
        only = terms._replace(weights=0 * terms.weights + np.eye(terms.weights.shape[1])[ir])
        choose_receivers_batch(slots.gains, only.packed(), *alone.sent)
        for own, fixed in zip(out.sent, alone.sent, strict=True):
            np.copyto(own, fixed, where=assignment == ir)


def _best_blend(batch: SlotBatch, utility: Utility, dual: Dual, assignment: Ints) -> list[Outcomes]:
    """Of the allocations whose powers lie between those of the two that share most of the slot.

    No weights give an IR just the little that it lacks, as a rate starts only at some power.
    """
    if dual.mixture is None or len(dual.known) < 2:
        return []
    order = np.argsort(-dual.mixture.fractions[:, 0])
    first, second = (dual.known[one].allocations for one in order[:2])
    copies = np.zeros(_N_BLENDS, int)
    own, weighted = (
        Slots._make(array[copies] for array in one.as_played(first))
        for one in (batch, batch.with_terms(weights=dual.prices.weights))
    )
    blends, fractions = (
        Allocations.empty(_N_BLENDS, first.power.shape[1]),
        np.linspace(0, 1, _N_BLENDS),
    )
    for _ in range(_N_ZOOMS):  # the best lies at a minimum rate, where the reward is steep
        blends.power[:] = second.power + fractions[:, None] * (first.power - second.power)
        _choose_receivers(weighted, assignment, blends)
        found = outcomes_of(SlotBatch(own), blends)
        earned = utility.earnings(utility.served + found.ir_rates / utility.length)
        best = int(np.argmax(earned - found.penalties))
        around = fractions[max(best - 1, 0) : best + 2]
        fractions = np.linspace(around[0], around[-1], _N_BLENDS)
    blend = blends.rows(slice(best, best + 1))._replace(beams=first.beams, split=first.split)
    return [outcomes_of(batch, blend)]


class _Search(BestFirst[_Node, Ints]):
    def __init__(
        self, batch: SlotBatch, utility: Utility, tolerance: float, max_nodes: int
    ) -> None:
        super().__init__(tolerance)
        self._batch, self._utility = batch, utility
        self.root = self._solved(np.full(batch.slots.gains.shape[2], ANY_IR), np.inf)
        self.highest, self.reason = self._search(self.root, max_nodes)

    def _solved(self, assignment: Ints, inherited: float) -> _Node:
        slot = EpisodeProblem(self._batch, utility=self._utility, assignment=assignment)
        dual = bound_episode(slot, _PRECISION * self._tolerance)
        assert dual.answers is not None
        more = [*_best_blend(self._batch, self._utility, dual, assignment), dual.answers.outcomes]
        if (plan := chosen_plan(slot, self._utility, dual, more)).total > self.value:
            self.value, self.best, self.weights = plan.total, plan.outcomes, dual.prices.weights
        return _Node(min(float(dual.parts[0]), inherited), assignment, dual)

    def _branches(self, node: _Node) -> list[Ints] | None:
        """The free subcarrier whose IR differs most among the allocations that share the slot."""
        # With beams or splits, no assignment can leave some subcarriers free.
        if node.dual.mixture is None or self._batch.is_open:
            return None
        allocations = [one.allocations for one in node.dual.known]
        irs = np.arange(len(self._utility.served))[:, None]
        holds = np.array([one.assignment[0] == irs for one in allocations])
        time = np.tensordot(node.dual.mixture.fractions[:, 0], holds, 1)
        doubt = np.max(time * (1 - time), axis=0) * (node.assignment == ANY_IR)
        if doubt.max() < 1e-6:
            return None
        is_split = np.arange(len(doubt)) == doubt.argmax()
        return [np.where(is_split, ir, node.assignment) for ir in irs[:, 0]]

    def _child(self, parent: _Node, branch: Ints) -> _Node:
        return self._solved(branch, parent.bound)


def solve_for_utility(
    problem: AnyProblem, utility: Utility, options: dict[str, Any]
) -> tuple[AnyProblem, Solution]:
    """Also returns the problem at the weights that support the optimum."""
    read_request(**options)
    if others := options.keys() - {"objective", "tolerance", "max_nodes"}:
        raise InputError(
            f"The reward with fairness takes no {min(others)}. That option is for the weighted "
            'sum rate: pass objective="rate", or give env.unwrapped.problem to solve.'
        )
    tolerance = max(options.get("tolerance", _TOLERANCE), _FINEST_TOLERANCE)
    search = _Search(
        SlotBatch.of(problem), utility, tolerance, options.get("max_nodes", _MAX_NODES)
    )
    checked_bound(search.root.bound, search.value, "The oracle's allocation")
    bound, weighted = (
        max(search.highest.bound, search.value),
        problem.replace(weights=search.weights),
    )
    gap = relative_gap(bound, search.value)
    return weighted, replace(
        solve(weighted, objective="reward", max_nodes=0),  # for the prices
        allocation=allocation_at(search.best.allocations, 0),
        rate=float(search.best.rate[0]),
        reward=search.value,
        upper_bound=bound,
        dual_bound=search.root.bound,
        gap=gap,
        nodes=search.nodes,
        status="optimal" if gap <= tolerance else "limit",
        stop_reason="tolerance" if gap <= tolerance else search.reason,
    )
