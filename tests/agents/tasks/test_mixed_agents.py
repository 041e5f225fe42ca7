"""Stock networks on envs with several parts."""

import gymnasium as gym
import pytest
import torch

import swipt_agents
from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.training.supervised import imitation_loss
from swipt_gym import InputError, evaluate
from swipt_gym.internal import options_of

SMALL = {"scenario": "small", "episode_length": 4}
pytestmark = pytest.mark.filterwarnings(
    "ignore:(Too few episodes|The penalty is too low|Most slots)"
)


@pytest.mark.parametrize(
    ("task", "mode"),
    [
        ("beams+outage+battery+fair", "power"),
        ("beams+delayed", "full"),
        ("delayed+battery", "prices"),
        ("battery+fair", "levels"),
    ],
)
@pytest.mark.usefixtures("quick_handover")
@pytest.mark.slow
def test_a_stock_network_clones_learns_and_comes_back(task, mode, tmp_path):
    env = swipt_agents.SwiptVecEnv(4, task=task, action_mode=mode, **SMALL)
    model = swipt_agents.make_model("ppo", env, n_steps=8, batch_size=32, seed=0)
    assert model.gamma == (0 if task == "beams+delayed" else 0.9)
    demos = swipt_agents.demonstrations(env, slots=32)

    def error():
        observations, actions = map(torch.as_tensor, (demos.observations, demos.actions))
        return imitation_loss(model, observations, actions, Blueprint.of(options_of(env))).item()

    before = error()
    swipt_agents.pretrain(model, demos, epochs=100, batch_size=32, learning_rate=3e-3)
    assert error() < 0.9 * before
    swipt_agents.Agent(model.learn(32)).save(tmp_path / "agent")
    own, loaded = (
        evaluate(one, episodes=2) for one in (model, swipt_agents.load(tmp_path / "agent"))
    )
    assert (loaded.reward, loaded.env_options["task"]) == (own.reward, task)


@pytest.mark.usefixtures("quick_handover")
@pytest.mark.slow
def test_the_train_command_picks_a_stock_network(run):
    flags = "--scenario small --set episode_length=4 --episodes 2 --imitation-steps 3"
    assert run(f"train --task delayed --set battery_slots=2 {flags} --out agent").code == 0
    shown = run("evaluate agent oracle capped-peak+level-prices clairvoyant --episodes 2").out
    assert "the most that a policy without foresight can expect" in shown
    assert "myopic" in shown


def test_what_needs_shared_weights_is_refused_with_what_works():
    env = gym.make("SecureSwipt-v0", task="delayed+battery", action_mode="power", **SMALL)
    with pytest.raises(InputError, match='Train policy="mlp"'):
        swipt_agents.make_model("ppo", env, policy="subcarrier")
    with pytest.raises(InputError, match='Train policy="mlp"'):
        swipt_agents.ascend_reward(swipt_agents.make_model("ppo", env))
    with pytest.raises(InputError, match=r"oracle and capped-peak\+level-prices play it"):
        swipt_agents.load("battery", delay=1)


@pytest.mark.parametrize(
    "options", [{"power_cost": 5}, {"objective": "efficiency"}, {"scenario": "near"}], ids=str
)
def test_an_agent_that_spends_the_whole_budget_on_separate_receivers_is_refused(options):
    with pytest.raises(InputError, match="does not fit"):
        swipt_agents.load("general", **options)
    with pytest.raises(InputError, match="does not fit"):
        evaluate(swipt_agents.load("general"), episodes=1, **options)
    envs = swipt_agents.SwiptVecEnv(2, **options)
    model = swipt_agents.make_model("ppo", envs, n_steps=4, batch_size=8).learn(8)
    assert type(model.policy).__name__ == "ActorCriticPolicy"
