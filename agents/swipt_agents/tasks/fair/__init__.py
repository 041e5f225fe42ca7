"""Learning to be fair."""

from swipt_agents.sb3.adapter import register_adapter
from swipt_agents.tasks.fair.adapter import FairAdapter

register_adapter(FairAdapter())
