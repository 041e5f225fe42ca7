"""`SecureSwiptDelayed-v0`."""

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
    The base env's, and `delay` (default 1). A preset that is given by name gets
    `fading_correlation=0.7`.
    """

    _task = DelayedTask


class SecureSwiptDelayedVectorEnv(SecureSwiptVectorEnv):
    _task = DelayedTask
