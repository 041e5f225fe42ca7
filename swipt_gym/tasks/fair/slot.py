"""The best allocation for the coming slot, by the fairness task's own reward.

That reward is concave in the IRs' rates, so it is bounded by the dual over their weights. The dual
lets IRs share a subcarrier's time. Branch and bound gives such a subcarrier to each IR in turn.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.allocation import score
from swipt_gym.model.packed import RATE, REWARD, Allocations
from swipt_gym.model.problem import Problem
from swipt_gym.model.scoring import choose_receivers_batch, scores_of
from swipt_gym.oracle.best_first import BestFirst
from swipt_gym.oracle.calls import read_request
from swipt_gym.oracle.relaxation.links import ANY_IR
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.solve import solve
from swipt_gym.oracle.verdicts import relative_gap
from swipt_gym.support.arrays import Ints
from swipt_gym.support.checks import InputError
from swipt_gym.tasks.fair.dual import (
    Column,
    DualSolution,
    EpisodeProblem,
    bound_episode,
    ir_rates_of,
    with_weights,
)
from swipt_gym.tasks.fair.episode import plan_episode

_TOLERANCE, _FINEST_TOLERANCE, _MAX_NODES = 1e-3, 1e-6, 40
_N_BLENDS = 33
_PRECISION = 0.2  # of the tolerance, to which each node's dual is solved


class _Node(NamedTuple):
    bound: float
    assignment: Ints
    dual: DualSolution


def _blends(episode: EpisodeProblem, dual: DualSolution) -> list[Column]:
    """Allocations whose powers lie between those of the two that share most of the slot.

    No weights give an IR just the little that it lacks, as a rate starts only at some power.
    """
    if dual.mixture is None or len(dual.columns) < 2:
        return []
    first, second = (dual.columns[one] for one in np.argsort(-dual.mixture.fractions[:, 0])[:2])
    slot, blends = with_weights(episode.slots, dual.best.weights), []
    for fraction in np.linspace(0, 1, _N_BLENDS):
        blend = Allocations.empty(*first.allocations.power.shape)
        blend.power[:] = fraction * first.allocations.power
        blend.power[:] += (1 - fraction) * second.allocations.power
        choose_receivers_batch(*slot, *blend.sent)
        scores = scores_of(slot, blend)
        rates, penalties = ir_rates_of(scores, slot), scores[:, RATE] - scores[:, REWARD]
        blends.append(dual.best._replace(allocations=blend, rates=rates, penalties=penalties))
    return blends


class _Search(BestFirst[_Node, Ints]):
    def __init__(self, episode: EpisodeProblem, tolerance: float, max_nodes: int) -> None:
        super().__init__(tolerance)
        self._episode = episode
        self.root = self._solved(np.full(episode.slots.gains.shape[2], ANY_IR), np.inf)
        self.highest, self.reason = self._search(self.root, max_nodes)

    def _solved(self, assignment: Ints, inherited: float) -> _Node:
        self._episode.assignment = assignment
        dual = bound_episode(self._episode, _PRECISION * self._tolerance)
        if inherited == np.inf:
            self._root_parts = dual.parts
        # A blend may leave the node's IRs, so only the root's bound holds for it.
        columns = dual.columns + _blends(self._episode, dual)
        known = dual._replace(columns=columns, parts=self._root_parts)
        plan = plan_episode(self._episode, known, self._tolerance)
        if plan.rewards[0] > self.value:
            self.value, self.plan = float(plan.rewards[0]), plan
        return _Node(min(float(dual.parts[0]), inherited), assignment, dual)

    def _branches(self, node: _Node) -> list[Ints] | None:
        """The free subcarrier whose IR differs most among the allocations that share the slot."""
        if node.dual.mixture is None:
            return None
        allocations = [column.allocations for column in node.dual.columns]
        irs = np.arange(len(self._episode.served))[:, None]
        holds = np.array([one.assignment[0] == irs for one in allocations])
        time = np.tensordot(node.dual.mixture.fractions[:, 0], holds, 1)
        doubt = np.max(time * (1 - time), axis=0) * (node.assignment == ANY_IR)
        if doubt.max() < 1e-6:
            return None
        is_split = np.arange(len(doubt)) == doubt.argmax()
        return [np.where(is_split, ir, node.assignment) for ir in irs[:, 0]]

    def _child(self, parent: _Node, branch: Ints) -> _Node:
        return self._solved(branch, parent.bound)


def solve_slot(
    problem: Problem, episode: EpisodeProblem, options: dict[str, Any]
) -> tuple[Problem, Solution]:
    """`episode` holds this one slot. Also returns it at the weights that support the optimum."""
    read_request(**options)
    if others := options.keys() - {"objective", "tolerance", "max_nodes"}:
        raise InputError(
            f"The fairness task's reward takes no {min(others)}. That option is for the weighted "
            'sum rate: pass objective="rate", or give env.unwrapped.problem to solve.'
        )
    tolerance = max(options.get("tolerance", _TOLERANCE), _FINEST_TOLERANCE)
    search = _Search(episode, tolerance, options.get("max_nodes", _MAX_NODES))
    bound, plan = max(search.highest.bound, search.value), search.plan
    weighted, gap = problem.replace(weights=plan.weights), relative_gap(bound, search.value)
    return weighted, replace(
        solve(weighted, objective="reward", max_nodes=0),  # for the prices
        allocation=plan.allocations[0],
        rate=score(problem, plan.allocations[0]).rate,
        reward=search.value,
        upper_bound=bound,
        dual_bound=search.root.bound,
        gap=gap,
        nodes=search.nodes,
        status="optimal" if gap <= tolerance else "limit",
        stop_reason="tolerance" if gap <= tolerance else search.reason,
    )
