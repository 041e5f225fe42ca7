"""Price rounds: the agent plays the price update of the paper's Algorithm 1."""

import gymnasium as gym

from swipt_gym.envs.registry import ROUNDS_ENV_ID

gym.register(
    ROUNDS_ENV_ID,
    entry_point=f"{__name__}.env:SecureSwiptPricesEnv",
    vector_entry_point=f"{__name__}.env:SecureSwiptPricesVectorEnv",
)
