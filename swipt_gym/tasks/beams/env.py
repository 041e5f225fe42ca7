"""`SecureSwiptBeams-v0`."""

from swipt_gym.tasks.base.env import SecureSwiptEnv, SecureSwiptVectorEnv
from swipt_gym.tasks.beams.task import BeamsTask


class SecureSwiptBeamsEnv(SecureSwiptEnv):
    """`SecureSwiptEnv` with M antennas, and a data beam and an energy beam on each subcarrier.

    ## Actions
    Those of the mode, and then the raw beams: `action[-4 * M * N:].reshape(2, 2, M, N)` is the data
    and the energy beam × the real and the imaginary part × antennas × subcarriers. The env scales
    each subcarrier's two beams to a joint norm of 1. In `"prices"` mode there is just one entry per
    ER, and the beams follow from those prices. Repair keeps the beams, and moves the powers.

    ## Observations
    The base env's, with the gains of beams that are matched to each receiver. Then the channels'
    directions: `obs[-2 * K * M * N:].reshape(2, K, M, N)` is the real and the imaginary part ×
    receivers × antennas × subcarriers, scaled to a mean square of 1 over the antennas.

    ## Reward
    As in the base env. Nothing leaks, whoever listens, so `eavesdroppers` has no effect.
    `info["beams"]` has the beams that were sent, (N, 2, M).

    ## Episode end
    Truncated after `episode_length` slots. No action affects a later slot: use `gamma=0`.

    ## Arguments
    The base env's. A preset that is given by name gets `n_antennas=4`, and demands and penalties
    that suit four antennas. `problem` is a `BeamProblem`.
    """

    _task = BeamsTask


class SecureSwiptBeamsVectorEnv(SecureSwiptVectorEnv):
    _task = BeamsTask
