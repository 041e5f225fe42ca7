"""Learning to hedge on stale channels."""

from swipt_agents.sb3.adapter import register_adapter
from swipt_agents.tasks.delayed.adapter import DelayedAdapter

register_adapter(DelayedAdapter())
