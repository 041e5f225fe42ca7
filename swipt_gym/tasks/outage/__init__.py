"""The agent also fixes each subcarrier's code rate, on stale or noisy channels."""

from swipt_gym.envs.registry import register_task
from swipt_gym.tasks.outage.task import OutageTask

register_task(
    OutageTask, "swipt_gym:SecureSwiptOutageEnv", f"{__name__}.env:SecureSwiptOutageVectorEnv"
)
