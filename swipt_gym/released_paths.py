"""The module paths that users' pickles and env specs name, with what each held."""

from swipt_gym.envs.wrappers import OracleInfo, PerSubcarrier
from swipt_gym.evaluation.baselines import Allocator
from swipt_gym.evaluation.evaluator import evaluate
from swipt_gym.evaluation.result import Evaluation
from swipt_gym.model.allocation import Allocation, Score, score
from swipt_gym.model.link import LinkMeasurement, simulate_link
from swipt_gym.model.problem import Problem
from swipt_gym.model.scenario import Scenario
from swipt_gym.support.old_paths import keep_path
from swipt_gym.tasks.base.env import SecureSwiptVectorEnv
from swipt_gym.tasks.battery.env import SecureSwiptBatteryVectorEnv
from swipt_gym.tasks.battery.episode import EpisodeSolution, solve_episode
from swipt_gym.tasks.delayed.env import SecureSwiptDelayedVectorEnv

keep_path("swipt_gym.baselines", Allocator)
keep_path("swipt_gym.evaluation", Evaluation, evaluate)
keep_path("swipt_gym.link", LinkMeasurement, simulate_link)
keep_path("swipt_gym.oracle.episode", EpisodeSolution, solve_episode)
keep_path("swipt_gym.problem", Allocation, Problem, Score, score)
keep_path("swipt_gym.scenario", Scenario)
keep_path(
    "swipt_gym.vector",
    SecureSwiptVectorEnv,
    SecureSwiptBatteryVectorEnv,
    SecureSwiptDelayedVectorEnv,
)
keep_path("swipt_gym.wrappers", OracleInfo, PerSubcarrier)
