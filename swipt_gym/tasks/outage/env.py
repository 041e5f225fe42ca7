"""`SecureSwiptOutage-v0`."""

from swipt_gym.tasks.delayed.env import SecureSwiptDelayedEnv, SecureSwiptDelayedVectorEnv
from swipt_gym.tasks.outage.task import OutageTask


class SecureSwiptOutageEnv(SecureSwiptDelayedEnv):
    """`SecureSwiptDelayedEnv` in which the agent also fixes each subcarrier's code rate c.

    ## Actions
    Those of the mode, and then one more row of N entries (in `"prices"` mode, one entry for all).
    An entry a assumes that the IR's gain is (1 + a)/(1 − a) times its expected gain, and c is the
    most that such a channel decodes. But for `"full"` mode, the IR and α are the best for that
    gain.

    ## Observations
    As in the delayed env.

    ## Reward
    A subcarrier earns max(0, c − log2(1/α)) if today's channel can decode c, and in outage nothing.
    Nothing leaks, whoever listens, so `eavesdroppers` has no effect. The penalties are as before.
    `info` also has `code_rate` and `outage` for each subcarrier, and the `outage_rate` of those
    used.

    ## Episode end
    Truncated after `episode_length` slots. No action affects a later slot: use `gamma=0`.

    ## Arguments
    The delayed env's. A preset that is given by name gets `fading_correlation=0.9`.
    """

    _task = OutageTask


class SecureSwiptOutageVectorEnv(SecureSwiptDelayedVectorEnv):
    _task = OutageTask
