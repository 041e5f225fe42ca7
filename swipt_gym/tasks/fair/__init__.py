"""An episode earns an α-fair utility of the IRs' mean rates, which may have minimums."""

from swipt_gym.envs.registry import register_task
from swipt_gym.tasks.fair.baselines import follow_plan, proportional_fair
from swipt_gym.tasks.fair.task import FairTask

register_task(
    FairTask,
    "swipt_gym:SecureSwiptFairEnv",
    f"{__name__}.env:SecureSwiptFairVectorEnv",
    {"proportional-fair": proportional_fair, "clairvoyant": follow_plan},
)
