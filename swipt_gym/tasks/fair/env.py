"""`SecureSwiptFair-v0`."""

import warnings

from swipt_gym.model.problem import slots_of
from swipt_gym.support import checks
from swipt_gym.tasks.base.env import SecureSwiptEnv, SecureSwiptVectorEnv
from swipt_gym.tasks.fair.dual import DUAL_TOLERANCE, bound_episode
from swipt_gym.tasks.fair.episode import FairEpisodeSolution, plan_episode, warning_of_minimums
from swipt_gym.tasks.fair.task import FairTask


class SecureSwiptFairEnv(SecureSwiptEnv):
    """`SecureSwiptEnv`, but an episode earns an α-fair utility of the IRs' mean secrecy rates.

    ## Actions
    In `"full"` mode, the base env's: the bids pick the IRs. In the other modes, the base env's and
    then one priority p for each IR. The IRs are picked by the proportional-fair scheduler's
    weights, each times (1 + p)/(1 − p). So zeros, or any equal priorities, follow that scheduler.

    ## Observations
    The base env's. Then ln(1 + z) of: what each IR has been served; the slots that are left; the
    scheduler's weights; each minimum rate; each rate penalty; `alpha_fair`; and the episode's
    length.

    ## Reward
    With m an IR's mean rate over the episode's T slots, w its weight and a = `alpha_fair`,

        U(m) = Σ w·((1 + m)^(1 − a) − 1)/(1 − a) − Σ rate_penalty·max(0, 1 − m/min_rate),

    where the first term is w·ln(1 + m) at a = 1. Each slot pays its part of T·U(m), less the ERs'
    penalties. `info["served"]` holds each IR's rates so far over T, and so ends at m.

    ## Episode end
    Terminated after `episode_length` slots.

    ## Arguments
    The base env's, and:

    - `alpha_fair`: from 0 to 10. It is 0 for the weighted sum rate, and 1 (the default) for
      proportional fairness. Higher values come nearer to max-min fairness.
    - `min_rate`: in bit/s/Hz, one number or one per IR. The default, 0, sets no minimum.
    - `rate_penalty`: the reward per slot that is lost if an IR gets none of its minimum rate; one
      number or one per IR (default 25).

    `problem` keeps the scenario's weights. `solve_optimal` maximises the coming slot's reward.
    """

    _task = FairTask

    def solve_episode(self, *, tolerance: float = DUAL_TOLERANCE) -> FairEpisodeSolution:
        """A plan for the slots that are left, with their channels known, and a bound on any plan.

        It warns if even that plan must miss a minimum rate.

        Args:
            tolerance: about how near, relatively, the bound comes to the dual's minimum. `gap`
                also holds the duality gap, which shrinks as the episode grows.
        """
        tolerance = checks.number("tolerance", tolerance, 1e-6, 1)
        slots = slots_of(*self._core.problems_left(self._row))
        episode = self._core.task_as(FairTask).rest_of_episode(slots, self._row)
        dual = bound_episode(episode, tolerance)
        if warning := warning_of_minimums(episode, dual):
            warnings.warn(f"In this episode {warning}", stacklevel=2)
        return plan_episode(episode, dual, tolerance)


class SecureSwiptFairVectorEnv(SecureSwiptVectorEnv):
    _task = FairTask
