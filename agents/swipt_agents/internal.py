"""All that `swipt_experiments` may use beyond the public names.

It is no promise to users: these names may change in any release.
"""

from swipt_agents.sb3.adapter import training_defaults
from swipt_agents.sb3.threads import repeatable
from swipt_agents.sb3.vec_env import derive_seed, independent_slots
from swipt_agents.sb3.zips import ZippedModel, read_statistics, statistics_beside
from swipt_agents.storage import checkpoint
from swipt_agents.storage.agent import find_agent, shipped_names
from swipt_agents.storage.folder import MANIFEST, read_agent
from swipt_agents.storage.graph import write_onnx
from swipt_agents.training.curves import FIGURE_SIZE, best_of, draw_learning
from swipt_agents.training.plan import Plan, plan_defaults
from swipt_agents.training.run import Training

__all__ = [
    "FIGURE_SIZE",
    "MANIFEST",
    "Plan",
    "Training",
    "ZippedModel",
    "best_of",
    "checkpoint",
    "derive_seed",
    "draw_learning",
    "find_agent",
    "independent_slots",
    "plan_defaults",
    "read_agent",
    "read_statistics",
    "repeatable",
    "shipped_names",
    "statistics_beside",
    "training_defaults",
    "write_onnx",
]
