"""Secure wireless information and power transfer: a Gymnasium environment and its oracle.

The names listed here are the public interface. The submodules are not part of it.
"""

import gymnasium

from swipt_gym.baselines import BASELINES, Allocator
from swipt_gym.channels.custom import ChannelSource
from swipt_gym.channels.load import load_channels
from swipt_gym.channels.recorded import Channels
from swipt_gym.env import SecureSwiptEnv
from swipt_gym.evaluation import Evaluation, evaluate
from swipt_gym.link import LinkMeasurement, simulate_link
from swipt_gym.oracle.episode import EpisodeSolution, solve_episode
from swipt_gym.oracle.solution import Infeasibility, Solution
from swipt_gym.oracle.solve import solve, solve_many
from swipt_gym.oracle.subgradient import SubgradientSolution, solve_subgradient
from swipt_gym.problem import Allocation, Problem, Score, score
from swipt_gym.scenario import Scenario
from swipt_gym.task_envs import SecureSwiptBatteryEnv, SecureSwiptDelayedEnv
from swipt_gym.wrappers import OracleInfo, PerSubcarrier

__version__ = "0.1.0"
__all__ = [
    "BASELINES",
    "Allocation",
    "Allocator",
    "ChannelSource",
    "Channels",
    "EpisodeSolution",
    "Evaluation",
    "Infeasibility",
    "LinkMeasurement",
    "OracleInfo",
    "PerSubcarrier",
    "Problem",
    "Scenario",
    "Score",
    "SecureSwiptBatteryEnv",
    "SecureSwiptDelayedEnv",
    "SecureSwiptEnv",
    "Solution",
    "SubgradientSolution",
    "evaluate",
    "load_channels",
    "score",
    "simulate_link",
    "solve",
    "solve_episode",
    "solve_many",
    "solve_subgradient",
]

for _name in ("SecureSwipt", "SecureSwiptBattery", "SecureSwiptDelayed"):
    gymnasium.register(
        f"{_name}-v0",
        entry_point=f"swipt_gym:{_name}Env",
        vector_entry_point=f"swipt_gym.vector:{_name}VectorEnv",
    )
