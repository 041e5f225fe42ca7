"""`SecureSwiptDelayed-v0`."""

from swipt_gym.envs.planning import DRAWS, solve_hedged_rows
from swipt_gym.oracle.hedged import HedgedSolution
from swipt_gym.tasks.base.env import SecureSwiptEnv, SecureSwiptVectorEnv
from swipt_gym.tasks.delayed.task import DelayedTask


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
    The base env's, `delay` (default 1), and `csi_error` (default 0), the fraction of a known tap's
    power that is estimation noise. A preset that is given by name gets `fading_correlation=0.7`.
    """

    _task = DelayedTask

    def solve_hedged(self, *, draws: int = DRAWS) -> HedgedSolution:
        """The best allocation for draws of today's channels, given the known ones.

        `.action` plays it exactly in `"full"` mode. In `"prices"` mode it is None.
        """
        return solve_hedged_rows(self._core, draws, [self._row])[0]


class SecureSwiptDelayedVectorEnv(SecureSwiptVectorEnv):
    _task = DelayedTask

    def solve_hedged(self, *, draws: int = DRAWS) -> list[HedgedSolution]:
        """Each env's hedged plan, found on all cores."""
        return solve_hedged_rows(self._core, draws)
