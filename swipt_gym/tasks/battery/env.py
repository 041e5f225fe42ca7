"""`SecureSwiptBattery-v0`."""

from swipt_gym.oracle.calls import TOLERANCE
from swipt_gym.tasks.base.env import SecureSwiptEnv, SecureSwiptVectorEnv
from swipt_gym.tasks.battery.episode import EpisodeSolution, solve_episode
from swipt_gym.tasks.battery.task import BatteryTask


class SecureSwiptBatteryEnv(SecureSwiptEnv):
    """`SecureSwiptEnv` with a battery in each ER, whose level b counts in slots of demand.

    ## Actions
    As in the base env. Repair and `solve_optimal` aim at the remaining demand, (1 − b)·demand.

    ## Observations
    The base env's, with the full demands. Then ln(1 + z) of each level, of the capacity, and of
    the slots that are left.

    ## Reward
    As in the base env, with available = b + harvested/demand and shortfall = max(0, 1 − available).
    The next level is clip(available − 1, 0, battery_slots), which `info["battery"]` gives.

    ## Episode end
    Terminated after `episode_length` slots. The batteries start empty.

    ## Arguments
    The base env's, and `battery_slots`, the capacity (default 5). A preset that is given by name
    gets `fading_correlation=0.7` and 50 slots, and `"edge"` a demand of 120 µW.
    """

    _task = BatteryTask

    def solve_episode(self, *, tolerance: float = TOLERANCE) -> EpisodeSolution:
        """`solve_episode` for the slots that are left, from the present levels."""
        task = self._core.task_as(BatteryTask)
        problems = self._core.problems_left(self._row)
        return solve_episode(
            problems,
            battery_slots=task.capacity,
            levels=task.levels[self._row],
            tolerance=tolerance,
        )


class SecureSwiptBatteryVectorEnv(SecureSwiptVectorEnv):
    _task = BatteryTask
