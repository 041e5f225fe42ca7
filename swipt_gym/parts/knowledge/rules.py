"""Rules for imperfect channels. `experiments/benchmarks/tuning.py` tunes their constants."""

import math
from dataclasses import dataclass

import numpy as np

from swipt_gym.envs.aims import Aim, Aiming, Rule
from swipt_gym.envs.core import Core
from swipt_gym.envs.planning import draws_to_plan_on
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.beams import AnyProblem, matched_problem
from swipt_gym.model.problem import slots_of
from swipt_gym.oracle.hedged import hedge
from swipt_gym.oracle.priced import SlotBatch, StoredWorth


@dataclass(frozen=True)
class CautiousOracle:
    """The oracle on the expected channels, with a margin against their error.

    The factors lower the IRs' gains, raise the demands, and lower the penalties, as a margin is
    worth less than a demand. `peak_exponent` lowers the peak power, so that the plan rests on more
    subcarriers and their errors average out:

        the new peak = equal power · (the peak / equal power)^peak_exponent.

    If it `adapts`, each of these four numbers is raised to the power √(1 − r), where r is the CSI
    correlation. Then all margins vanish as the known channels become exact.

    Where a rule prices stored energy, the penalties and the peak stay as they are: no margin is
    then wasted, and the batteries average the errors out.
    """

    gain_factor: float = 1.0
    demand_factor: float = 1.0
    penalty_factor: float = 1.0
    adapts: bool = False
    peak_exponent: float = 1.0

    def _peak_power_w(self, problem: AnyProblem, exponent: float) -> float:
        equal = problem.total_power_w / problem.n_subcarriers
        peak = min(problem.peak_power_w, problem.total_power_w)
        if self.peak_exponent == 1.0 or peak <= equal:
            return problem.peak_power_w
        return min(peak, equal * float((peak / equal) ** self.peak_exponent**exponent))

    def __call__(self, core: Core) -> Aiming:
        def with_margins(row: int, aim: Aim) -> Aim:
            batch, own = core.task.batch, aim.problem
            exponent = math.sqrt(1.0 - batch.csi_correlations[row]) if self.adapts else 1.0
            unstored = 0.0 if aim.worth else exponent
            cautious = own.replace(
                demand_w=own.demand_w * self.demand_factor**exponent,
                penalty=own.penalty * self.penalty_factor**unstored,
                peak_power_w=self._peak_power_w(own, unstored),
            )
            aim = aim._replace(problem=cautious, options={"tolerance": 1e-3}).with_beams_fixed()
            problem, beams = matched_problem(aim.problem), aim.beams
            gains = slots_of(problem).gains[0]
            if not aim.is_averaged:
                along = None if beams is None else beams[None]
                gains = batch.expected_gains(core.t, slice(row, row + 1), along)[0]
            ir_gains, er_gains = np.split(gains, [problem.n_irs])
            ir_gains = ir_gains * self.gain_factor**exponent
            return aim._replace(problem=problem.replace(ir_gains=ir_gains, er_gains=er_gains))

        return with_margins


def hedged(core: Core) -> Aiming:
    """The best allocation for many draws of today's channels."""
    core.check_has_belief("The baseline hedged")

    def on_draws(row: int, aim: Aim) -> Aim:
        def plan(aim: Aim) -> Allocation:
            draws = SlotBatch(draws_to_plan_on(core, row, SlotBatch.of(aim.problem).slots.terms))
            if worth := aim.stored_worth():
                count = len(draws.slots.gains)
                draws = StoredWorth._make(one.repeat(count, 0) for one in worth).priced(draws)[0]
            return hedge(draws.slots, core.task.csi.coding).allocation

        return aim._replace(solver=plan)

    return on_draws


RULES: dict[str, Rule] = {
    "expected-channels": CautiousOracle(demand_factor=1.428),
    "expected-soft": CautiousOracle(demand_factor=1.604, penalty_factor=0.279),
    "capped-peak": CautiousOracle(
        demand_factor=1.994, penalty_factor=0.228, adapts=True, peak_exponent=0.375
    ),
    "hedged": hedged,
}
CODING_RULES: dict[str, Rule] = {
    "back-off": CautiousOracle(
        gain_factor=0.46813, demand_factor=2.6117, penalty_factor=0.15274, adapts=True
    ),
    "capped-back-off": CautiousOracle(
        gain_factor=0.454,
        demand_factor=2.622,
        penalty_factor=0.225,
        adapts=True,
        peak_exponent=0.534,
    ),
}
