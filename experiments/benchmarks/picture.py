"""Draws two slots for the docs: one that the agent `general` plays, and one that is steered."""

import gymnasium as gym
from matplotlib.image import imsave

import swipt_agents

agent = swipt_agents.load("general")
env = agent.make_env(render_mode="rgb_array", stream="test")
observation, _ = env.reset(seed=4)
env.step(agent.predict(observation, deterministic=True)[0])
imsave("docs/slot.png", env.render())  # type: ignore[arg-type]

steered = gym.make("SecureSwiptSteering-v0", render_mode="rgb_array", stream="test")
steered.reset(seed=4)
for _slot in range(6):
    steered.step([0.4, 0.3, 0.2, 0.3, -0.2, 0.1, 0.6, 0.5, 0.5, 0.4])
imsave("docs/steering.png", steered.render())  # type: ignore[arg-type]
