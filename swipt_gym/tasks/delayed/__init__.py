"""The agent knows the channels of some slots ago, and is scored on today's."""

from swipt_gym.envs.registry import register_task
from swipt_gym.tasks.delayed.baselines import CautiousOracle, hedged_baseline
from swipt_gym.tasks.delayed.task import DelayedTask

register_task(
    DelayedTask,
    "swipt_gym:SecureSwiptDelayedEnv",
    f"{__name__}.env:SecureSwiptDelayedVectorEnv",
    {
        "expected-channels": CautiousOracle(demand_factor=1.428),
        "expected-soft": CautiousOracle(demand_factor=1.604, penalty_factor=0.279),
        "capped-peak": CautiousOracle(
            demand_factor=1.994, penalty_factor=0.228, adapts=True, peak_exponent=0.375
        ),
        "hedged": hedged_baseline,
    },
)
