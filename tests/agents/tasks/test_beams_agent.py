"""Learning to form beams, and the shipped agent."""

import numpy as np
import pytest
import torch

import swipt_agents
from shallow import keep_first_rounds
from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.storage.graph import AllocatingGraph
from swipt_agents.tasks.beams import network
from swipt_agents.tasks.beams.channels import along, unit
from swipt_agents.tasks.beams.links import beam_steps, slopes_of
from swipt_agents.tasks.beams.network import Start
from swipt_gym import Allocation, evaluate, score
from swipt_gym.internal import options_of

SMALL = {"task": "beams", "scenario": "small", "episode_length": 1}
# Nearly flat channels at a high SNR, with demands near the most that the beams can meet.
LINE_OF_SIGHT = {
    "n_antennas": 16,
    "ir_distance_m": (20, 90),
    "ir_rician_k": 10,
    "er_rician_k": 50,
    "demand_uw": 400,
    "penalty": 4000,
}


@pytest.mark.parametrize("mode", ["power", "full"])
@pytest.mark.parametrize("repair", [False, True])
def test_the_differentiable_reward_is_the_envs(mode, repair):
    envs = swipt_agents.SwiptVecEnv(8, action_mode=mode, repair=repair, demand_uw=20, **SMALL)
    envs.seed(0)
    observations, random = envs.reset(), np.random.default_rng(0)
    actions = random.uniform(-1, 1, (8, *envs.action_space.shape)).astype("f4")
    expected = swipt_agents.DifferentiableReward(envs)(observations, actions).numpy()
    assert envs.step(actions)[1] == pytest.approx(expected, abs=5e-3)


def test_the_gradient_by_the_beams_allows_for_repair():
    envs = swipt_agents.SwiptVecEnv(16, action_mode="power", repair=True, demand_uw=25, **SMALL)
    envs.seed(0)
    observations, reward = envs.reset(), swipt_agents.DifferentiableReward(envs)
    random, shape = np.random.default_rng(0), (16, *envs.action_space.shape)
    actions = torch.tensor(random.uniform(-0.9, 0.9, shape), requires_grad=True)
    way = torch.tensor(random.normal(size=shape))
    reward(observations, actions).sum().backward()
    ahead, behind = (reward(observations, actions.detach() + h * way) for h in (1e-5, -1e-5))
    slopes = (actions.grad * way).sum(dim=1)
    assert slopes.numpy() == pytest.approx(((ahead - behind) / 2e-5).numpy(), rel=0.02, abs=0.02)


def test_a_step_follows_the_gradient_of_the_lagrangian():
    """At this SNR every link is on all the time, so its term is the model's own."""
    envs = swipt_agents.SwiptVecEnv(4, **SMALL, action_mode="power", ir_distance_m=(10, 20))
    envs.seed(0)
    features = Blueprint.of(options_of(envs)).read(torch.as_tensor(envs.reset()).double())
    constants, first = Start().double()(features)
    links, prices = first.links, first.prices.detach()
    x, beams = first.x.clone().requires_grad_(), links.beams.clone().requires_grad_()
    slopes = slopes_of(links, constants.er_rows, first.x, constants.cap)
    steps = beam_steps(links, slopes, constants.er_rows, prices)

    slots = along(features, unit(beams)[:, :, :1]).known
    snrs = slots.h[:, 0] * x
    rates = links.weights[..., 0] * torch.log((1 + snrs) ** 2 / (4 * snrs))
    (rates.sum() + (prices[..., None] * slots.demand_rows * x[:, None]).sum()).backward()
    assert torch.allclose(x.grad, (slopes.rate_slope + slopes.paid(prices))[..., 0], rtol=0.05)
    assert torch.cosine_similarity(beams.grad[:, :, 0], steps[:, :, 0], dim=2).min() > 0.95


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({}, 0.98),
        ({"action_mode": "full"}, 0.98),
        ({"n_antennas": 32, "demand_uw": 1000}, 0.96),
        (LINE_OF_SIGHT, 0.96),
    ],
)
@pytest.mark.slow
def test_the_shipped_agent_runs_at_any_number_of_antennas(options, least):
    agent = swipt_agents.load("beams")
    assert evaluate(agent, episodes=12, episode_length=1, **options).share > least


def graph_inputs(problems):
    stacked = (
        np.array([getattr(p, name) for p in problems]) for name in ("ir_channels", "er_channels")
    )
    return [np.stack([one.real, one.imag], axis=-1).astype("f4") for one in stacked]


def check_plays_as_the_agent(agent, run_graph):
    envs = swipt_agents.SwiptVecEnv(24, **agent.env_options)
    envs.seed(0)
    actions, problems = agent.predict(envs.reset(), deterministic=True)[0], envs.get_attr("problem")
    *sent, beams = run_graph(graph_inputs(problems))
    allocations = map(Allocation, *sent, [None] * 24, beams @ [1, 1j])
    earned = [score(p, one).reward for p, one in zip(problems, allocations, strict=True)]
    rewards = envs.step(actions)[1]
    assert np.abs(earned - rewards).max() < 0.02 * np.abs(rewards).mean()


def test_the_graph_plays_as_the_agent_does():
    agent = swipt_agents.load("beams")
    graph = torch.no_grad()(AllocatingGraph(agent.model, agent._made_for))
    check_plays_as_the_agent(agent, lambda x: [y.numpy() for y in graph(*map(torch.tensor, x))])


@pytest.mark.slow
def test_onnxruntime_plays_the_file(tmp_path, monkeypatch):
    runtime = pytest.importorskip("onnxruntime")
    agent, path = swipt_agents.load("beams"), str(tmp_path / "agent.onnx")
    keep_first_rounds(agent.model, 2)
    monkeypatch.setattr(network, "_ROUNDS_OF_CHOICE", 1)  # so that both kinds of round remain
    agent.export_onnx(path)
    pytest.importorskip("matlab_onnx").check_fits_matlab(path)
    session, names = runtime.InferenceSession(path), ("ir_channels", "er_channels")
    check_plays_as_the_agent(agent, lambda x: session.run(None, dict(zip(names, x, strict=True))))


@pytest.mark.slow
def test_cloning_and_the_rewards_gradient_teach_beams(run):
    steps = "--imitation-steps 30 --reward-steps 30 --batch-size 16 --width 8 --rounds 1"
    assert run(f"train --task beams --scenario small {steps} --episodes 2 --out agent").code == 0
    shares = (
        evaluate(one, episodes=20, **SMALL).share for one in (swipt_agents.load("agent"), "mrt")
    )
    assert next(shares) > next(shares) + 0.3
