"""Secure wireless information and power transfer: a Gymnasium environment and its oracle.

The names listed here are the public interface. The submodules are not part of it. The
docstrings' examples assume those names, with Gymnasium as `gym` and NumPy as `np`.
"""

from swipt_gym import migration
from swipt_gym.channels.custom import ChannelSource
from swipt_gym.channels.load import load_channels
from swipt_gym.channels.recorded import Channels
from swipt_gym.envs.rounds.env import PriceRounds
from swipt_gym.envs.steering.env import Steering
from swipt_gym.envs.wrappers import OracleInfo, PerSubcarrier
from swipt_gym.evaluation.baselines import BASELINES, Allocator
from swipt_gym.evaluation.calibration import calibrate
from swipt_gym.evaluation.evaluator import evaluate
from swipt_gym.evaluation.scoring.result import Evaluation
from swipt_gym.model.allocation import Allocation, Score, score
from swipt_gym.model.beams import BeamProblem
from swipt_gym.model.harvesting.harvester import Harvester
from swipt_gym.model.link import LinkMeasurement, simulate_link
from swipt_gym.model.problem import Problem
from swipt_gym.model.scenario import Scenario
from swipt_gym.model.splitting import SplitProblem
from swipt_gym.oracle.batch import solve_batch, solve_many
from swipt_gym.oracle.episodes.solve import EpisodeSolution, solve_episode
from swipt_gym.oracle.hedged import HedgedSolution, solve_hedged
from swipt_gym.oracle.solution import BatchSolution, Infeasibility, Solution
from swipt_gym.oracle.solve import solve
from swipt_gym.oracle.subgradient import SubgradientSolution, solve_subgradient
from swipt_gym.parts.named import (
    SecureSwiptBatteryEnv,
    SecureSwiptBeamsEnv,
    SecureSwiptDelayedEnv,
    SecureSwiptEnv,
    SecureSwiptFairEnv,
    SecureSwiptOutageEnv,
    SecureSwiptSplitEnv,
)
from swipt_gym.proof.certificate import Certificate
from swipt_gym.proof.checker import verify
from swipt_gym.support.checks import InputError

FairEpisodeSolution = EpisodeSolution

migration.lend_moved_modules()

__version__ = "0.4.0"
__all__ = [
    "BASELINES",
    "Allocation",
    "Allocator",
    "BatchSolution",
    "BeamProblem",
    "Certificate",
    "ChannelSource",
    "Channels",
    "EpisodeSolution",
    "Evaluation",
    "FairEpisodeSolution",
    "Harvester",
    "HedgedSolution",
    "Infeasibility",
    "InputError",
    "LinkMeasurement",
    "OracleInfo",
    "PerSubcarrier",
    "PriceRounds",
    "Problem",
    "Scenario",
    "Score",
    "SecureSwiptBatteryEnv",
    "SecureSwiptBeamsEnv",
    "SecureSwiptDelayedEnv",
    "SecureSwiptEnv",
    "SecureSwiptFairEnv",
    "SecureSwiptOutageEnv",
    "SecureSwiptSplitEnv",
    "Solution",
    "SplitProblem",
    "Steering",
    "SubgradientSolution",
    "calibrate",
    "evaluate",
    "load_channels",
    "score",
    "simulate_link",
    "solve",
    "solve_batch",
    "solve_episode",
    "solve_hedged",
    "solve_many",
    "solve_subgradient",
    "verify",
]
