"""The shipped agents' rows of `swipt-gym bench`. They need torch."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import swipt_agents
from swipt_experiments.bench.measurements import feasible_sample
from swipt_experiments.bench.timing import Timing, costs, faster, interleaved, time_each
from swipt_gym import Scenario, evaluate, solve
from swipt_gym.internal import core_of, extras

_AGENTS = ("general", "battery", "delayed", "outage", "beams")
_CALLS = 20  # in a row, as in an episode


def _predict_often(agent: swipt_agents.Agent, observation: Any) -> None:
    for _ in range(_CALLS):
        agent.predict(observation)


def predict_rows(slots: int, seed: int) -> Iterator[Timing]:
    """torch takes about as long for two slots as it would for one, which is replayed instead."""
    problems = feasible_sample(Scenario(), slots, seed)
    for name in _AGENTS:
        agent = swipt_agents.load(name)
        one = agent.make_env().reset(seed=seed)[0]
        loops = (
            partial(_predict_often, agent, observed) for observed in (one, np.stack([one, one]))
        )
        own, in_torch = np.divide(interleaved(*loops, repeats=max(slots // 100, 1)), _CALLS)
        if name == "general":
            median = float(np.median(time_each(solve, problems)[0]))
            yield costs("predict, general, one slot", own, "solve, edge, median", median)
        yield faster(f"predict, {name}, replayed", own, "two slots in torch", in_torch)


def evaluation_row(episodes: int, seed: int) -> Timing:
    """Scoring the `general` agent, bounds included, against asking it for one action."""
    agent = swipt_agents.load("general")
    observation, slots = agent.make_env().reset(seed=seed)[0], 20 * episodes
    calls, whole = interleaved(
        partial(_predict_often, agent, observation),
        lambda: evaluate(agent, episodes=episodes, seed=seed),
        repeats=3,
    )
    return costs("evaluate, general agent, a slot", whole / slots, "one predict", calls / _CALLS)


def onnx_rows(seed: int) -> Iterator[Timing]:
    """One decision of the `general` agent."""
    onnxruntime = extras.require("onnxruntime", "Timing an ONNX file")
    agent, options = swipt_agents.load("general"), onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    with tempfile.TemporaryDirectory() as folder:
        agent.export_onnx(path := Path(folder, "agent.onnx"))
        session = onnxruntime.InferenceSession(path, options)
    env = agent.make_env()
    observation, problem = env.reset(seed=seed)[0], core_of(env).problem(0)
    gains = {name: np.float32(getattr(problem, name)[None]) for name in ("ir_gains", "er_gains")}
    predict = partial(agent.predict, observation, deterministic=True)
    own, peer = interleaved(partial(session.run, None, gains), predict, repeats=200)
    yield faster("onnxruntime, general agent, a slot", own, "predict", peer)
