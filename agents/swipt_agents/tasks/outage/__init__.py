"""Learning to hedge and to back off."""

from swipt_agents.sb3.twin import register_twin
from swipt_agents.tasks.outage.twin import OutageTwin

register_twin(OutageTwin())
