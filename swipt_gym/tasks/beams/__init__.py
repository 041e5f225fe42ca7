"""The base station has several antennas, and the agent also forms the beams."""

from swipt_gym.envs.registry import register_task
from swipt_gym.tasks.beams.baselines import MrtAndEnergy, codebook, mrt
from swipt_gym.tasks.beams.task import BeamsTask

register_task(
    BeamsTask,
    "swipt_gym:SecureSwiptBeamsEnv",
    f"{__name__}.env:SecureSwiptBeamsVectorEnv",
    {"mrt": mrt, "mrt-and-energy": MrtAndEnergy(), "codebook": codebook},
)
