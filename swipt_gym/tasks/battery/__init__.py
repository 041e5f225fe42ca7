"""The ERs store what they harvest beyond their demands."""

from swipt_gym.envs.registry import register_task
from swipt_gym.tasks.battery.baselines import LevelPrices, fitted_prices, follow_plan
from swipt_gym.tasks.battery.task import BatteryTask

register_task(
    BatteryTask,
    "swipt_gym:SecureSwiptBatteryEnv",
    f"{__name__}.env:SecureSwiptBatteryVectorEnv",
    {"level-prices": LevelPrices(), "fitted-prices": fitted_prices, "clairvoyant": follow_plan},
)
