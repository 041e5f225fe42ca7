"""All that `swipt_experiments` may use beyond the public names.

It is no promise to users: these names may change in any release.
"""

# The names are imported only to be lent, and are grouped by purpose.
# ruff: noqa: F401, I001

# Planning a training run, carrying it out and resuming it.
from swipt_agents.sb3.adapter import training_defaults
from swipt_agents.storage import checkpoint
from swipt_agents.training.plan import Plan, plan_defaults
from swipt_agents.training.run import Training

# Seeded envs and threads, for the commands that train a model of their own.
from swipt_agents.sb3.threads import repeatable
from swipt_agents.sb3.seeds import derive_seed
from swipt_agents.sb3.vec_env import independent_slots

# Agents, SB3 zips and graphs on disk.
from swipt_agents.storage.zips import ZippedModel, statistics_beside
from swipt_agents.storage.agent import find_agent, shipped_names
from swipt_agents.storage.folder import MANIFEST, read_agent
from swipt_agents.storage.graph import write_onnx

# Learning curves.
from swipt_agents.training.curves import draw_learning, learning_curve
