"""Stable-Baselines3 agents for swipt-gym: trained from scratch or cloned, saved and shipped.

The names listed here are the public interface. The submodules are not part of it. The
docstrings' examples assume those names and `swipt_gym`'s, with Gymnasium as `gym` and NumPy as
`np`.
"""

from swipt_agents import tasks  # noqa: F401
from swipt_agents.sb3.differentiable import DifferentiableReward
from swipt_agents.sb3.expert import Demonstrations, demonstrations
from swipt_agents.sb3.models import make_model
from swipt_agents.sb3.vec_env import SwiptVecEnv
from swipt_agents.storage.agent import Agent, load
from swipt_agents.training.callbacks import ShareCallback
from swipt_agents.training.curves import plot_learning
from swipt_agents.training.pretraining import ascend_reward, pretrain

__all__ = [
    "Agent",
    "Demonstrations",
    "DifferentiableReward",
    "ShareCallback",
    "SwiptVecEnv",
    "ascend_reward",
    "demonstrations",
    "load",
    "make_model",
    "plot_learning",
    "pretrain",
]
