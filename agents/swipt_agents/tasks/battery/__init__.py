"""Learning to store energy."""

from swipt_agents.sb3.adapter import register_adapter
from swipt_agents.tasks.battery.adapter import BatteryAdapter

register_adapter(BatteryAdapter())
