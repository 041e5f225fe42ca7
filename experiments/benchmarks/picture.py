"""Draws the README's picture: the shipped `edge` agent on one slot, beside the oracle."""

from matplotlib.image import imsave

import swipt_agents

agent = swipt_agents.load("general")
env = agent.make_env(render_mode="rgb_array", stream="test")
observation, _ = env.reset(seed=4)
env.step(agent.predict(observation, deterministic=True)[0])
imsave("docs/slot.png", env.render())  # type: ignore[arg-type]
