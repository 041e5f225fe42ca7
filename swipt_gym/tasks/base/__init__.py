"""The paper's task: the agent knows the slot, and no action affects a later one."""

from swipt_gym.envs.registry import register_task
from swipt_gym.tasks.base.baselines import clairvoyant
from swipt_gym.tasks.base.task import BaseTask

register_task(
    BaseTask,
    "swipt_gym:SecureSwiptEnv",
    f"{__name__}.env:SecureSwiptVectorEnv",
    {"clairvoyant": clairvoyant},
)
