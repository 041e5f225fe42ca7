"""Learning to form beams."""

from swipt_agents.sb3.adapter import register_adapter
from swipt_agents.tasks.beams.adapter import BeamsAdapter

register_adapter(BeamsAdapter())
