"""Learning to hedge on stale channels."""

from swipt_agents.sb3.twin import register_twin
from swipt_agents.tasks.delayed.twin import DelayedTwin

register_twin(DelayedTwin())
