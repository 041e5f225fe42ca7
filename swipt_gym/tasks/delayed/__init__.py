"""The agent knows the channels of some slots ago, and is scored on today's."""

from swipt_gym.envs.registry import register_task
from swipt_gym.tasks.delayed.task import DelayedTask

register_task(
    DelayedTask, "swipt_gym:SecureSwiptDelayedEnv", f"{__name__}.env:SecureSwiptDelayedVectorEnv"
)
