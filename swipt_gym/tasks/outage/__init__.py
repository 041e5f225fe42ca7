"""The agent also fixes each subcarrier's code rate, on stale or noisy channels."""

from swipt_gym.envs.registry import register_task
from swipt_gym.tasks.delayed.baselines import CautiousOracle
from swipt_gym.tasks.outage.task import OutageTask

register_task(
    OutageTask,
    "swipt_gym:SecureSwiptOutageEnv",
    f"{__name__}.env:SecureSwiptOutageVectorEnv",
    {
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
    },
)
