"""Learning the paper's task, which the other twins start from."""

from swipt_agents.sb3.twin import register_twin
from swipt_agents.tasks.base.twin import BaseTwin

register_twin(BaseTwin())
