"""Stock agents from scratch: their settings, their statistics, price rounds and the curve."""

import json

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import swipt_agents
from swipt_agents import Agent, ShareCallback, SwiptVecEnv, make_model, plot_learning
from swipt_agents.sb3.seeds import derive_seed
from swipt_agents.sb3.vec_env import as_vec_env
from swipt_gym import InputError, PerSubcarrier, PriceRounds, evaluate

ID = "SecureSwiptPrices-v0"
SMALL = {"scenario": "small", "action_mode": "power", "repair": True}
BRIEF = {"ppo": {"n_steps": 8}, "a2c": {"n_steps": 8}}


def briefly_trained(algorithm, env, **options):
    options |= BRIEF.get(algorithm, {"learning_starts": 16, "batch_size": 16})
    return make_model(algorithm, env, policy="mlp", seed=0, **options).learn(64)


def test_sb3s_checker():
    check_env(gym.make(ID))


@pytest.mark.slow
def test_stock_ppo_learns_with_no_settings():
    model = PPO("MlpPolicy", gym.make(ID), seed=0)
    before = evaluate(model, episodes=40).share
    assert before < 0.93
    assert evaluate(model.learn(20_000), episodes=40).share > 0.97


@pytest.mark.parametrize("n_envs", [1, 7, 16, 256, 5000])
def test_the_pace_of_updates_does_not_depend_on_the_number_of_envs(n_envs):
    envs = SwiptVecEnv(n_envs, **SMALL)
    ppo, td3 = (make_model(name, envs, policy="mlp") for name in ("ppo", "td3"))
    assert 4000 <= ppo.n_steps * n_envs <= 5000
    assert ppo.n_steps * n_envs % ppo.batch_size == 0
    assert 8 <= td3.train_freq.frequency * n_envs / td3.gradient_steps <= 17


def test_the_users_arguments_win():
    given = {"n_steps": 24, "gamma": 0.5, "policy_kwargs": {"net_arch": [7]}}
    model = make_model("ppo", SwiptVecEnv(4, rounds=4), **given)
    assert (model.n_steps, model.gamma, model.policy.net_arch) == (24, 0.5, [7])
    assert model.policy.log_std_init < 0  # ours, which the user left alone
    assert given["policy_kwargs"] == {"net_arch": [7]}
    make_model("ddpg", gym.make(ID))
    assert make_model("td3", gym.make(ID)).critic.n_critics == 2
    with pytest.raises(InputError, match='Use policy="mlp"'):
        make_model("ppo", gym.make(ID), policy="subcarrier")


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("autoreset", ["NextStep", "SameStep"])
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync", "async"])
def test_gymnasiums_vector_envs_step_as_sb3s_and_stay_the_users(kind, autoreset):
    options = SMALL | {"episode_length": 2}
    mode = {"autoreset_mode": autoreset}
    more = mode if kind == "vector_entry_point" else {"vector_kwargs": mode}
    envs = gym.make_vec("SecureSwipt-v0", 2, kind, **options, **more)
    ours, theirs = (
        as_vec_env(envs),
        DummyVecEnv([lambda: gym.make("SecureSwipt-v0", **options)] * 2),
    )
    ours.seed(3)
    theirs._seeds = [3, 3 + 2**32]
    assert np.array_equal(ours.reset(), theirs.reset())
    for number, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (7, 2, 8))):
        if number == 2:
            theirs.env_method("update_scenario", demand_uw=5)
            if kind == "vector_entry_point":
                envs.update_scenario(demand_uw=5)
            else:
                envs.call("update_scenario", demand_uw=5)
        (*own, infos), (*expected, their_infos) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, own, expected))
        for name in their_infos[1].keys() - {"TimeLimit.truncated"}:
            assert np.array_equal(infos[1][name], their_infos[1][name])
        assert infos[1].get("TimeLimit.truncated", False) == ("episode" in infos[1]) == number % 2
    agent = Agent(briefly_trained("ppo", envs))
    assert agent.env_options["demand_uw"] == 5
    assert evaluate(agent, episodes=2, demand_uw=20).share > 0
    envs.close()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("kind", ["sync", "async"])
def test_wrappers_within_gymnasiums_vector_envs_are_not_forgotten(kind):
    wrappers = [gym.wrappers.NormalizeObservation]
    envs = gym.make_vec("SecureSwipt-v0", 2, kind, wrappers=wrappers, **SMALL)
    with pytest.raises(InputError, match="trained under NormalizeObservation"):
        evaluate(make_model("ppo", envs, policy="mlp"), **SMALL)
    envs.close()


def test_a_curriculum_reaches_all_envs_or_none():
    envs = SwiptVecEnv(3)
    envs.env_method("update_scenario", demand_uw=5)
    envs.reset()
    assert {one.demand_w[0] for one in envs.get_attr("problem")} == {5e-6}
    with pytest.raises(InputError, match="leave out indices"):
        envs.env_method("update_scenario", demand_uw=9, indices=0)
    with pytest.raises(InputError, match="update_scenario"):
        envs.demand_uw = 9


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "sac", "td3", "ddpg", "dqn"])
def test_an_agent_keeps_its_statistics_without_pickle(algorithm, tmp_path):
    options = SMALL | ({"action_mode": "levels"} if algorithm == "dqn" else {})
    env = gym.make("SecureSwipt-v0", **options)
    model = briefly_trained(
        algorithm, PerSubcarrier(env) if algorithm == "dqn" else env, normalize=True
    )
    model.env.clip_obs = 1.5
    Agent(model).save(tmp_path)
    assert json.loads((tmp_path / "agent.json").read_text())["model"]["algorithm"] == algorithm
    agent = swipt_agents.load(tmp_path)
    raw = agent.make_env().reset(seed=0)[0]
    expected = model.predict(model.env.normalize_obs(raw), deterministic=True)[0]
    assert np.array_equal(agent.predict(raw, deterministic=True)[0], expected)
    assert evaluate(agent, episodes=2).reward == evaluate(model, episodes=2, **options).reward
    assert agent.model.env.ret_rms.var == model.env.ret_rms.var
    assert agent.model.learn(16).env.obs_rms.count > model.env.obs_rms.count


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(ID, rounds=3, scenario="small"),
        lambda: make_vec_env(ID, 2, env_kwargs={"rounds": 3, "scenario": "small"}),
        lambda: gym.make_vec(ID, 2, rounds=3, scenario="small"),
        lambda: VecNormalize(SwiptVecEnv(2, rounds=3, scenario="small")),
        lambda: PriceRounds(
            gym.make(
                "SecureSwiptBattery-v0", scenario="small", action_mode="prices", episode_length=4
            ),
            3,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The penalty is too low")
def test_a_model_of_price_rounds_is_scored_saved_and_loaded(make, tmp_path):
    model = briefly_trained("ppo", make())
    result = evaluate(model, episodes=3)
    assert (result.env_options["rounds"], result.env_options["scenario"]) == (3, "small")
    Agent(model).save(tmp_path)
    agent = swipt_agents.load(tmp_path)
    assert evaluate(agent, episodes=3).reward == result.reward
    assert agent.make_env().observation_space == model.observation_space
    with pytest.raises(InputError, match=r"^An agent that plays price rounds or steers cannot"):
        agent.export_onnx(tmp_path / "agent.onnx")
    with pytest.raises(InputError, match="does not fit"):
        evaluate(agent, rounds=4)
    with pytest.raises(InputError, match="cannot play price rounds"):
        swipt_agents.demonstrations(model.env)


def test_a_zip_shows_its_rounds_and_the_loss_of_its_statistics(tmp_path):
    model = briefly_trained("ppo", gym.make(ID, rounds=5))
    model.save(tmp_path / "bare.zip")
    loaded = PPO.load(tmp_path / "bare.zip")
    assert (
        evaluate(loaded, scenario="edge", episodes=2).reward == evaluate(model, episodes=2).reward
    )
    briefly_trained("ppo", gym.make(ID), normalize=True).save(tmp_path / "scaled.zip")
    with pytest.raises(InputError, match="has no statistics"):
        evaluate(PPO.load(tmp_path / "scaled.zip"), scenario="edge", episodes=2)


@pytest.mark.parametrize("task", ["base", "battery"])
def test_the_reward_in_torch_follows_the_closest_repair(task):
    options = {"action_mode": "power", "repair": "closest", "demand_uw": 150, "task": task}
    envs = SwiptVecEnv(16, penalty=(50, 100, 150, 100), **options)
    envs.seed(0)
    observations, reward = envs.reset(), swipt_agents.DifferentiableReward(envs)
    random = np.random.default_rng(0)
    for actions, direction in random.uniform(-0.9, 0.9, (3, 2, 16, 64)):
        at = torch.tensor(actions, requires_grad=True)
        (expected := reward(observations, at)).sum().backward()
        ahead, behind = (reward(observations, actions + h * direction) for h in (1e-4, -1e-4))
        slopes = (at.grad.numpy() * direction).sum(axis=1)
        assert slopes == pytest.approx(((ahead - behind) / 2e-4).numpy(), rel=0.02, abs=0.02)
        observations, rewards, _, infos = envs.step(actions)
        assert rewards == pytest.approx(expected.detach().numpy(), abs=0.02)
        assert not all(info["demands_met"] for info in infos)


def scored_run(seed, steps=64, **options):
    callback = ShareCallback(every=32, episodes=3, **options)
    envs = SwiptVecEnv(4, rounds=4, scenario="small")
    make_model("ppo", envs, n_steps=8, learning_rate=0.01, seed=seed).learn(steps, callback)
    return callback


def test_a_verbose_callback_prints_each_score_and_the_legend_hides_no_line(capsys):
    run = scored_run(0, steps=32, verbose=1)
    printed = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert printed == [
        f"{steps} env steps: share {share:.2%} of the proven optimum"
        for steps, share in run.history
    ]
    figure = plot_learning({"PPO": run})
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.get_legend().get_window_extent().y0 >= 0
    assert axes.get_legend().get_window_extent().y1 < axes.xaxis.label.get_window_extent().y0


def test_the_curve_has_the_seeds_mean_and_band_between_the_rule_and_the_optimum():
    runs = [scored_run(0), scored_run(1, steps=128)]
    (axes,) = plot_learning({"$PPO$": runs}).axes
    optimum, curve, rule = axes.lines
    shares = np.array([[dict(run.history)[step] for step in (0, 32, 64)] for run in runs])
    assert curve.get_xdata().tolist() == [0, 32, 64]
    assert curve.get_ydata() == pytest.approx(100 * shares.mean(axis=0))
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((100 * shares.min(), 100 * shares.max()))
    assert optimum.get_ydata()[0] == 100 < axes.get_ylim()[1]
    seed = derive_seed(0, "validation")
    episodes = {"scenario": "small", "stream": "train", "episodes": 3, "seed": seed}
    assert rule.get_ydata()[0] == pytest.approx(100 * evaluate("tuned-rule", **episodes).share)
    assert r"\$PPO\$" in axes.get_legend().get_texts()[1].get_text()
    (axes,) = plot_learning({"PPO": runs[0]}, baselines=["equal-power+repair"]).axes
    expected = 100 * evaluate("equal-power", repair=True, **episodes).share
    assert axes.get_ylim()[0] < axes.lines[2].get_ydata()[0] == pytest.approx(expected)
    plt.close("all")


def test_curves_that_would_mislead_are_refused():
    with pytest.raises(InputError, match="different scenarios"):
        plot_learning({"a": [scored_run(0)], "b": [scored_run(0, demand_uw=5)]})
    with pytest.raises(InputError, match="has no scores"):
        plot_learning({"a": [ShareCallback()]})
    reused = scored_run(0)
    make_model("a2c", SwiptVecEnv(4, rounds=4, scenario="small")).learn(1, reused)
    with pytest.raises(InputError, match="several runs"):
        plot_learning({"a": [reused]})
