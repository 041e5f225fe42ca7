"""Learning to hedge and to back off."""

from swipt_agents.sb3.adapter import register_adapter
from swipt_agents.tasks.outage.adapter import OutageAdapter

register_adapter(OutageAdapter())
