"""Learning to store energy."""

from swipt_agents.sb3.twin import register_twin
from swipt_agents.tasks.battery.twin import BatteryTwin

register_twin(BatteryTwin())
