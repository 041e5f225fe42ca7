"""The envs with batteries and with stale channels. They differ from the base env in their task."""

from typing import Any

from swipt_gym.envs.single import SecureSwiptEnv
from swipt_gym.oracle.solve import TOLERANCE
from swipt_gym.tasks.battery.episode import EpisodeSolution, solve_episode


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

    _task = "battery"

    def solve_episode(self, *, tolerance: float = TOLERANCE) -> EpisodeSolution:
        """`solve_episode` for the slots that are left, from the present levels."""
        task: Any = self._core.task
        problems = self._core.problems_left(0)
        return solve_episode(
            problems, battery_slots=task.capacity, levels=task.levels[0], tolerance=tolerance
        )


class SecureSwiptDelayedEnv(SecureSwiptEnv):
    """`SecureSwiptEnv` in which the agent knows only the channels of `delay` slots ago.

    ## Actions
    As in the base env. Decoding and repair use the stale channels, while `problem` and
    `solve_optimal` use today's. So the oracle's action pays its reward in `"full"` mode alone.

    ## Observations
    The base env's, of the stale channels. Then each receiver's mean gain, scaled as its gains are.

    ## Reward
    As in the base env, on today's channels.

    ## Episode end
    Truncated after `episode_length` slots. No action affects a later slot: use `gamma=0`.

    ## Arguments
    The base env's, and `delay` (default 1). A preset that is given by name gets
    `fading_correlation=0.7`.
    """

    _task = "delayed"
