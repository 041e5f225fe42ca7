"""Learning the paper's task, which the other adapters start from."""

from swipt_agents.sb3.adapter import register_adapter
from swipt_agents.tasks.base.adapter import BaseAdapter

register_adapter(BaseAdapter())
