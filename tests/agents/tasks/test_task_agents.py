"""Agents on the tasks with batteries and with stale channels."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.env_checker import check_env

import reference
import swipt_agents
from swipt_agents import DifferentiableReward, SwiptVecEnv, demonstrations, load, make_model
from swipt_agents.sb3.adapter import adapter_of
from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.sb3.threads import repeatable
from swipt_agents.tasks.battery.state import next_levels
from swipt_agents.tasks.battery.value_function import price_at, value_at
from swipt_gym import evaluate, load_channels
from swipt_gym.envs.planning import possible_slots
from swipt_gym.internal import core_under, options_of
from swipt_gym.model.allocation import batch_of
from swipt_gym.model.packed import REWARD
from swipt_gym.model.scoring import scores_of
from swipt_gym.parts.storage.part import Batteries

BATTERY = {"task": "battery", "action_mode": "power", "repair": True}
TINY = {"scenario": "small", "episode_length": 10}
each_decoding = pytest.mark.parametrize(
    ("mode", "repair"), [("power", False), ("power", True), ("full", False), ("full", True)]
)


def random_actions(envs, seed):
    shape = envs.num_envs, *envs.action_space.shape
    return np.random.default_rng(seed).uniform(-1.2, 1.2, shape).astype(np.float32)


@pytest.mark.parametrize("env_id", ["SecureSwiptBattery-v0", "SecureSwiptDelayed-v0"])
def test_sb3s_checker(env_id):
    check_env(gym.make(env_id))


@each_decoding
def test_torch_follows_the_batteries(mode, repair):
    demands = {"demand_uw": [60, 90, 110, 0], "battery_slots": 1.5}
    envs = SwiptVecEnv(20, task="battery", action_mode=mode, repair=repair, **demands)
    envs.seed(0)
    observations, blueprint = envs.reset(), Blueprint.of(options_of(envs))
    for step in range(6):
        actions = random_actions(envs, step)
        computed = DifferentiableReward(envs)(observations, actions)
        features = blueprint.read(torch.as_tensor(observations))
        _, x = blueprint.play(features, torch.as_tensor(actions))
        observations, rewards, _, infos = envs.step(actions)
        assert computed.numpy() == pytest.approx(rewards, rel=1e-4, abs=5e-3)
        levels = np.array([info["battery"] for info in infos])
        assert next_levels(features, x).numpy() == pytest.approx(levels, abs=1e-4)


def played_in_torch(envs, actions):
    envs.seed(0)
    options, observations = options_of(envs), torch.as_tensor(envs.reset())
    blueprint = Blueprint.of(options)
    features = blueprint.read(observations)
    today = adapter_of(options.task).scored_slots(
        envs, features.known, blueprint.context(observations)
    )
    return blueprint.play(features, torch.as_tensor(actions), today)[0].numpy()


@each_decoding
@pytest.mark.parametrize("task", ["delayed", "outage"])
def test_torch_scores_on_a_recordings_next_slot(task, mode, repair, csi, monkeypatch):
    monkeypatch.setattr("swipt_agents.tasks.outage.adapter._OUTAGE_WIDTH", 1e-6)
    options = {"channels": load_channels(csi, includes_path_loss=False), "csi_error": 0.1}
    envs = SwiptVecEnv(40, task=task, action_mode=mode, repair=repair, **options)
    actions = 0.8 * random_actions(envs, 0)
    computed = played_in_torch(envs, actions)
    assert computed == pytest.approx(envs.step(actions)[1], rel=1e-4, abs=5e-3)


@each_decoding
@pytest.mark.parametrize("task", ["delayed", "outage"])
def test_torch_gives_the_expected_reward_where_there_is_a_model(task, mode, repair):
    envs = SwiptVecEnv(40, task=task, action_mode=mode, repair=repair, demand_uw=40)
    actions = 0.8 * random_actions(envs, 0)
    computed, core = played_in_torch(envs, actions), core_under(envs)
    belief, terms, expected = core.belief(), core.slots().terms, []
    for row, action in enumerate(actions):
        draws = possible_slots(belief, terms[row], 0, row, 512, 0)
        expected.append(
            scores_of(draws, batch_of(core.allocation_for(action, row)))[:, REWARD].mean()
        )
    assert computed.mean() == pytest.approx(np.mean(expected), abs=0.6)
    assert np.corrcoef(computed, expected)[0, 1] > 0.8  # 16 draws leave some noise in each slot


@pytest.mark.slow
def test_cloning_the_hedged_plan_and_the_rewards_gradient_learn_to_back_off():
    options = {"task": "outage", "action_mode": "power", "episode_length": 1}
    envs = SwiptVecEnv(64, **options)
    with repeatable(0):
        model = make_model("ppo", envs, width=16, rounds=2)
    swipt_agents.pretrain(model, demonstrations(envs, slots=768), epochs=20)
    options["causal"] = False
    clone = evaluate(model, episodes=300, **options).reward
    swipt_agents.ascend_reward(model, steps=400)
    learnt, stale = (evaluate(one, episodes=300, **options) for one in (model, "oracle"))
    assert stale.reward + 8 < clone < learnt.reward
    assert learnt.outage_rate < 0.6 * stale.outage_rate


def test_the_slope_by_the_levels_is_carried_through_repair():
    env = gym.make("SecureSwiptBattery-v0", scenario="small", action_mode="power", repair=True)
    reward, random, slopes = DifferentiableReward(env), np.random.default_rng(0), []
    for seed in range(15):
        levels, direction = random.uniform(0, 0.3, (2, 2))
        action = random.uniform(-0.8, 0.8, 8)
        observation = torch.tensor(env.reset(seed=seed)[0], dtype=torch.float64)
        tensor = torch.tensor(levels, requires_grad=True)
        observation[-4:-2] = tensor.log1p()
        reward(observation, torch.tensor(action)).backward()
        ends = []
        for step in (1e-5, -1e-5):
            env.reset(seed=seed)
            env.unwrapped._core.task.part(Batteries).levels[0] = levels + step * direction
            ends.append(env.step(action)[1])
        slopes.append(tensor.grad.numpy() @ direction)
        assert slopes[-1] == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=2e-3, abs=2e-3)
    assert np.count_nonzero(slopes) > 5


def test_the_price_is_the_slope_of_the_worth():
    weights = torch.rand(5, 3, 6, generator=torch.Generator().manual_seed(0))
    levels = torch.linspace(0, 5, 15).reshape(5, 3).requires_grad_()
    value_at(weights, levels).sum().backward()
    assert torch.allclose(levels.grad, price_at(weights, levels), atol=1e-6)


@pytest.mark.slow
def test_dagger_labels_the_levels_that_the_model_reaches():
    envs = SwiptVecEnv(1, **BATTERY | TINY)
    model = make_model("sac", envs, width=8, rounds=1, seed=0)
    own, theirs = (demonstrations(envs, slots=10, played_by=by) for by in (model, None))
    assert np.array_equal(own.observations[:, :-4], theirs.observations[:, :-4])
    assert not np.allclose(own.observations[:, -4:-2], theirs.observations[:, -4:-2])
    assert own.played == pytest.approx(
        model.predict(own.observations, deterministic=True)[0], abs=1e-4
    )
    assert own.terminated.tolist() == [False] * 9 + [True]
    reward = DifferentiableReward(envs)
    assert reward(own.observations, own.played).numpy() == pytest.approx(own.rewards, abs=1e-3)
    best = reward(own.observations, own.actions).numpy()
    assert np.all(best >= own.rewards - 1e-3)
    assert best.sum() > own.rewards.sum() + 1

    swipt_agents.pretrain(model, own + theirs, epochs=1)
    stored = model.replay_buffer.actions[:20, 0]
    assert np.array_equal(stored, np.concatenate([own.played, theirs.actions]))
    with pytest.raises(ValueError, match="can be joined only if"):
        own + demonstrations(SwiptVecEnv(1, **TINY), slots=1)
    with pytest.raises(ValueError, match="played_by must be"):
        demonstrations(envs, played_by="oracle")


@pytest.mark.slow
def test_value_gradients_learn_to_store_and_beat_the_oracle():
    options = BATTERY | {"scenario": "small", "episode_length": 20, "demand_uw": 28}
    envs = SwiptVecEnv(32, **options)
    with repeatable(0):
        model = make_model("ppo", envs, width=16, rounds=2)
    swipt_agents.pretrain(model, demonstrations(envs, slots=1280))
    options["causal"] = False
    clone = evaluate(model, episodes=12, **options).reward
    swipt_agents.ascend_reward(model, steps=300)
    oracle = evaluate("oracle", episodes=12, **options).reward
    assert clone < oracle < evaluate(model, episodes=12, **options).reward - 0.3


@pytest.mark.slow
def test_the_rewards_gradient_learns_to_hedge_and_beats_the_stale_oracle():
    options = {"task": "delayed", "episode_length": 2}
    envs = SwiptVecEnv(16, **options)
    with repeatable(0):
        model = make_model("ppo", envs, width=12, rounds=1)
    swipt_agents.pretrain(model, demonstrations(envs, slots=1280))
    swipt_agents.ascend_reward(model, steps=900, batch_size=32)
    options["causal"] = False
    learnt, stale = (evaluate(one, episodes=100, **options).reward for one in (model, "oracle"))
    assert learnt > stale + 4


@pytest.mark.slow
def test_the_shipped_battery_agent():
    names = (load("battery"), "oracle", "level-prices")
    agent, oracle, rule = (
        evaluate(one, episodes=8, task="battery", causal=False).reward for one in names
    )
    assert agent >= max(1.1 * oracle, 0.98 * rule)


def test_the_shipped_delayed_agent():
    names = (load("delayed"), "oracle", "expected-channels")
    options = {"task": "delayed", "episodes": 400, "episode_length": 1, "causal": False}
    agent, *others = (evaluate(one, **options).reward for one in names)
    assert agent >= max(others) + 8


def test_a_users_agent_named_like_a_task_is_still_the_one_loaded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "delayed").mkdir()
    for name in ("battery", "edge"):
        load("small").save(name)
    assert load("battery").env_options == load("small").env_options
    assert load("edge").env_options["scenario"] == "small"
    assert load("delayed").env_options["task"] == "delayed"


@pytest.mark.parametrize("name", ["battery", "delayed"])
@pytest.mark.slow
def test_an_agent_is_saved_with_its_task_and_carries_on(name, tmp_path):
    own = {"battery_slots": 2.5} if name == "battery" else {"delay": 2}
    first = load(name, scenario="small", **own)
    first.save(tmp_path)
    agent = load(tmp_path)
    assert agent.env_options == first.env_options
    assert (own | {"task": name}).items() <= agent.env_options.items()
    env = agent.make_env().unwrapped
    for seed in range(30):
        problem = reference.random_problem(seed, 8, seed % 14)
        problem = problem.replace(er_gains=problem.er_gains * (seed > 0))
        observation, _ = env.reset(options={"problem": problem})
        assert agent.predict(observation, deterministic=True)[0] in env.action_space
    before = agent.model.policy.parameters_to_vector()
    agent.model.learn(1)
    assert 0 < np.abs(agent.model.policy.parameters_to_vector() - before).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["battery", "delayed"])
@pytest.mark.parametrize("sizes", [{"n_ers": 0}, {"n_subcarriers": 1}, {"n_subcarriers": 97}])
def test_the_agents_run_at_other_sizes(name, sizes):
    agent = load(name, **sizes)
    observation, _ = agent.make_env().reset(seed=0)
    assert agent.predict(observation, deterministic=True)[0] in agent.action_space
    swipt_agents.ascend_reward(agent.model, steps=2, batch_size=2)
    assert np.isfinite(agent.model.policy.parameters_to_vector()).all()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: load("edge", task="battery"), "does not fit task='battery': it is for the base"),
        (lambda: evaluate(load("battery"), task="delayed"), "does not fit task='delayed'"),
        (lambda: load("edge").make_env(task="delayed"), "does not fit task='delayed'"),
        (lambda: make_model("sac", SwiptVecEnv(1, task="delayed")), "stale channels imply none"),
        (lambda: DifferentiableReward(SwiptVecEnv(1, task="delayed")), "stale channels imply none"),
        (
            lambda: swipt_agents.ascend_reward(
                make_model("a2c", SwiptVecEnv(1, **BATTERY), policy="mlp")
            ),
            'needs policy="subcarrier"',
        ),
    ],
)
def test_what_does_not_fit_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
