"""Steering: the agent tells the oracle what to aim at, and the oracle solves the slot."""

import gymnasium as gym

from swipt_gym.envs.registry import STEERING_ENV_ID

gym.register(
    STEERING_ENV_ID,
    entry_point=f"{__name__}.env:SecureSwiptSteeringEnv",
    vector_entry_point=f"{__name__}.env:SecureSwiptSteeringVectorEnv",
)
