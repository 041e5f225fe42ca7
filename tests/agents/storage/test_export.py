"""Agents outside Python: as one graph, and as an ONNX file."""

import itertools
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
import torch

import swipt_agents
from matlab_onnx import check_fits_matlab
from shallow import keep_first_rounds
from swipt_agents.storage.agent import make_envs_for
from swipt_agents.storage.graph import AllocatingGraph
from swipt_gym import Allocation, InputError, score, solve_many
from swipt_gym.envs.core import Core
from swipt_gym.parts.storage.part import Batteries

RUN_WITHOUT_TORCH = """
import sys, numpy as np, onnxruntime
session = onnxruntime.InferenceSession("agent.onnx")
np.savez("outputs.npz", *session.run(None, dict(np.load("inputs.npz"))))
assert "torch" not in sys.modules
"""


def slots_played(agent, count):
    """Slot by slot in some episodes: the graph's inputs, the problems, and the env's rewards."""
    core, state = Core(agent._made_for, count), None
    core.seek(0, 0)
    observations = core.reset()
    for _ in range(core.length):
        known, task = core.slots(known=True).gains, core.task
        inputs = {
            "ir_gains": known[:, : core.layout.n_irs],
            "er_gains": known[:, core.layout.n_irs :],
        }
        if task.has_state:
            inputs |= {
                "battery": task.part(Batteries).levels,
                "slots_left": np.full((count, 1), core.length - core.t),
            }
        elif task.csi.delay:
            inputs |= {"mean_gains": task.episodes.mean_gains}
        if state is not None:
            inputs |= {"memory": state[0]}
        inputs = {name: array.astype(np.float32) for name, array in inputs.items()}
        problems = [core.problem(row, due=True) for row in range(count)]
        actions, state = agent.predict(observations, state, deterministic=True)
        step = core.step(core.mode.checked(actions, (count,)))
        observations = step.observations
        yield inputs, problems, step.scores[:, 1]


def played(agent, count):
    return next(itertools.islice(slots_played(agent, count), 2, None))


def scores_of(problems, outputs):
    """`score` refuses an allocation that breaks a limit."""
    return [
        score(problem, Allocation(*sent)) for problem, *sent in zip(problems, *outputs, strict=True)
    ]


def stock_agent(network=None, **options):
    envs = swipt_agents.SwiptVecEnv(1, scenario="small", **options)
    model = swipt_agents.make_model("td3", envs, policy="mlp", seed=0, policy_kwargs=network or {})
    with torch.no_grad():
        for parameter in model.actor.parameters():
            parameter *= 3  # so that every entry of the observation matters
    return swipt_agents.Agent(model)


@pytest.mark.parametrize(
    "make",
    [
        lambda: swipt_agents.load("tight"),
        lambda: swipt_agents.load("edge", scenario="rectifier", observe_context=True),
        lambda: swipt_agents.load("small", n_ers=0),
        lambda: swipt_agents.load("battery"),
        lambda: swipt_agents.load("delayed"),
        lambda: swipt_agents.load("outage"),
        lambda: swipt_agents.load("outage", action_mode="power"),
        lambda: stock_agent(action_mode="power"),
        lambda: stock_agent(action_mode="full", task="battery"),
    ],
)
def test_the_graph_earns_what_the_agent_does(make):
    agent = make()
    inputs, problems, rewards = played(agent, 100)
    graph = AllocatingGraph(agent.model, agent._made_for)
    with torch.no_grad():
        outputs = dict(
            zip(graph.output_names, graph(*map(torch.tensor, inputs.values())), strict=True)
        )
    sent = [part.numpy() for name, part in outputs.items() if name != "next_memory"]
    earned = [one.reward for one in scores_of(problems, sent)]
    # Rounding may tip a near tie between two subcarriers, which moves a reward only a little.
    errors = np.abs(earned - rewards)
    assert errors.max() < 0.02 * np.abs(rewards).mean()
    assert np.quantile(errors, 0.95) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("name", ["general", "outage"])
def test_onnxruntime_plays_the_file(name, run, tmp_path):
    agent = swipt_agents.load(name)
    if name == "general":
        assert run(f"export {name} --onnx --out .").code == 0
    else:
        keep_first_rounds(agent.model, 2)
        agent.export_onnx("agent.onnx")
    assert b"site-packages" not in (tmp_path / "agent.onnx").read_bytes()
    check_fits_matlab("agent.onnx")
    inputs, problems, rewards = played(agent, 1000)
    np.savez("inputs.npz", **inputs)
    subprocess.run([sys.executable, "-c", RUN_WITHOUT_TORCH], check=True)
    scores = scores_of(problems, np.load("outputs.npz").values())
    solutions = solve_many(problems, objective="reward")
    lost = (rewards - [one.reward for one in scores]).sum()
    assert abs(lost) < 0.002 * sum(best.upper_bound for best in solutions)
    met = [
        one.demands_met
        for one, best in zip(scores, solutions, strict=True)
        if not best.infeasibility
    ]
    assert name == "outage" or np.mean(met) >= 0.99


@pytest.mark.slow
def test_a_graph_carries_the_agents_memory_through_whole_episodes(tmp_path):
    agent = swipt_agents.load("battery", scenario="small", episode_length=12)
    keep_first_rounds(agent.model, 2)
    agent.export_onnx(path := tmp_path / "agent.onnx")
    check_fits_matlab(path)
    session = onnxruntime.InferenceSession(path)
    assert [session.get_inputs()[-1].name, session.get_outputs()[-1].name] == [
        "memory",
        "next_memory",
    ]
    memory = blank = np.zeros((20, 2 + 2 + 2), np.float32)
    errors, errors_without_memory = [], []
    # The second time round, the memory of the last slot must not reach into the new episode.
    for inputs, problems, rewards in 2 * list(slots_played(agent, 20)):
        assert memory == pytest.approx(inputs.get("memory", memory), rel=1e-4)
        *forgetful, _ = session.run(None, inputs | {"memory": blank})
        *sent, memory = session.run(None, inputs | {"memory": memory})
        for found, own in ((errors, sent), (errors_without_memory, forgetful)):
            found.append([one.reward for one in scores_of(problems, own)] - rewards)
    assert np.abs(errors).max() < 0.01 < np.abs(errors_without_memory).mean()


@pytest.mark.slow
def test_mish_is_exported_as_operators_that_matlab_has(tmp_path):
    agent = stock_agent({"activation_fn": torch.nn.Mish}, action_mode="power")
    agent.export_onnx(path := tmp_path / "agent.onnx")
    check_fits_matlab(path)
    inputs, problems, rewards = played(agent, 20)
    scores = scores_of(problems, onnxruntime.InferenceSession(path).run(None, inputs))
    assert [one.reward for one in scores] == pytest.approx(rewards, abs=1e-3)


def stock_model(algorithm, normalize, **options):
    """Its weights are scaled up, so that every entry of the observation matters."""
    envs = make_envs_for(algorithm, {"scenario": "small", **options}, 2)
    more = {"n_steps": 32} if algorithm in ("ppo", "a2c") else {}
    model = swipt_agents.make_model(
        algorithm, envs, policy="mlp", seed=0, normalize=normalize, **more
    )
    model.learn(64)
    with torch.no_grad():
        for name, parameter in model.policy.named_parameters():
            parameter *= 30 if name.startswith("action_net") else 2
    return model


@pytest.mark.slow
@pytest.mark.parametrize("source", ["agent", "zip"])
@pytest.mark.parametrize(
    ("algorithm", "mode", "normalize"),
    [
        ("ppo", "power", True),
        ("ppo", "levels", False),
        ("a2c", "full", False),
        ("sac", "power", True),
        ("td3", "full", True),
        ("ddpg", "power", False),
        ("dqn", "levels", True),
    ],
)
def test_every_stock_network_is_exported(algorithm, mode, normalize, source, run):
    model = stock_model(algorithm, normalize, action_mode=mode)
    agent = swipt_agents.Agent(model)
    if source == "agent":
        agent.export_onnx("agent.onnx")
    else:
        model.save("model.zip")
        line = "export model.zip --onnx --trust-pickle --scenario small --out ."
        if normalize:
            assert "has no statistics" in run(line).err
            model.env.save("vecnormalize.pkl")
        assert run(line).code == 0
    check_fits_matlab("agent.onnx")
    env, problems, sent = agent.make_env(episode_length=1), [], []
    for seed in range(40):
        observation, has_ended = env.reset(seed=seed)[0], False
        problems.append(env.unwrapped.problem)
        while not has_ended:
            action = agent.predict(observation, deterministic=True)[0]
            observation, _, _, has_ended, info = env.step(action)
        sent.append(info)
    inputs = {
        name: np.array([getattr(problem, name) for problem in problems], np.float32)
        for name in ("ir_gains", "er_gains")
    }
    assignment, power, _ = onnxruntime.InferenceSession("agent.onnx").run(None, inputs)
    assert power == pytest.approx(np.array([info["power_w"] for info in sent]), abs=1e-5)
    # With nothing but noise on a subcarrier, rounding decides whether it has an IR.
    has_data = np.array([info["an_share"] for info in sent]) < 0.999
    assert np.array_equal(assignment[has_data], np.array([i["assignment"] for i in sent])[has_data])
    assert power.std(axis=0).max() > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["delayed"])
def test_the_policy_passes_torch_export(name):
    agent = swipt_agents.load(name)
    observation = torch.tensor(agent.make_env().reset(seed=0)[0][None])
    program = torch.export.export(agent.model.policy, (observation, True))
    expected = agent.model.policy(observation, True)[0]
    assert torch.allclose(program.module()(observation, True)[0], expected, atol=1e-3)


def test_what_a_graph_cannot_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match="action_mode for an export"):
        stock_agent(action_mode="prices").export_onnx(tmp_path / "a.onnx")
    with pytest.raises(InputError, match="with repair=True"):
        swipt_agents.load("small", repair="closest").export_onnx(tmp_path / "a.onnx")
    with pytest.raises(InputError, match="vary=None"):
        swipt_agents.load("small", vary={"demand_uw": (1, 9)}).export_onnx(tmp_path / "a.onnx")
    with pytest.raises(InputError, match="overwrite=True"):
        swipt_agents.load("small").export_onnx(tmp_path)
