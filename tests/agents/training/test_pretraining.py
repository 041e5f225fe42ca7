"""Tiny seeded runs that must learn."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO, SAC, TD3
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import swipt_agents
from swipt_agents import ShareCallback, SwiptVecEnv, demonstrations, make_model, pretrain
from swipt_gym import InputError, evaluate

ENV = {"scenario": "small", "action_mode": "power", "repair": True, "episode_length": 2}
TINY = {"width": 12, "rounds": 1, "seed": 0}


def share(model, **options):
    return evaluate(model, episodes=100, **ENV | options).share


@pytest.fixture(scope="module")
def demos():
    return demonstrations(SwiptVecEnv(100, **ENV), slots=3000)


def test_demonstrations_are_the_oracles_steps():
    env = gym.make("SecureSwipt-v0", **ENV)
    demos = demonstrations(env, slots=9, seed=1)
    assert len(demos) == 9
    assert np.array_equal(demos.next_observations[0], demos.observations[1])
    assert not np.array_equal(demos.next_observations[1], demos.observations[2])  # a new episode
    paid = swipt_agents.DifferentiableReward(env)(demos.observations, demos.actions)
    assert paid.numpy() == pytest.approx(demos.rewards, abs=1e-3)
    others = demonstrations(gym.make_vec("SecureSwipt-v0", 3, **ENV), slots=9, seed=2)
    assert not {row.tobytes() for row in demos.observations} & {
        row.tobytes() for row in others.observations
    }


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "sac", "td3"])
def test_a_shared_weight_clone_is_good_and_survives_rl(algorithm, demos):
    model = make_model(algorithm, SwiptVecEnv(16, **ENV), **TINY)
    before = share(model)
    pretrain(model, demos)
    clone = share(model)
    assert clone > max(0.9, before + 0.1)
    assert share(model.learn(2048)) > clone - 0.01


@pytest.mark.slow
@pytest.mark.parametrize("kind", [PPO, A2C, SAC, TD3])
def test_a_stock_model_learns_and_is_ready_for_rl(kind, demos):
    off_policy = kind in (SAC, TD3)
    options = (
        {"buffer_size": 5000, "batch_size": 64, "policy_kwargs": {"net_arch": [64, 64]}}
        if off_policy
        else {}
    )
    model = kind("MlpPolicy", gym.make("SecureSwipt-v0", **ENV), gamma=0.5, seed=0, **options)
    before = share(model)
    pretrain(model, demos, epochs=30, learning_rate=3e-3)
    clone = share(model)
    assert clone > before + 0.1
    observations = torch.as_tensor(demos.observations)
    actions = model.predict(demos.observations, deterministic=True)[0]
    values = (
        model.critic(observations, torch.as_tensor(actions))[0]
        if off_policy
        else model.policy.predict_values(observations)
    )
    paid = swipt_agents.DifferentiableReward(model.env)(observations, actions)
    assert values.mean().item() == pytest.approx(paid.mean().item() / (1 - 0.5), rel=0.25)
    assert np.abs(model.predict(demos.observations)[0] - actions).mean() < 0.06
    if off_policy:
        assert np.array_equal(model.replay_buffer.actions[:3000, 0], demos.actions)
    assert share(model.learn(300)) > clone - 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "policy"),
    [("full", "subcarrier"), ("full", "mlp"), ("prices", "mlp"), ("levels", "mlp")],
)
def test_cloning_in_the_other_modes(mode, policy):
    options = {"action_mode": mode, "repair": False}
    env = SwiptVecEnv(100, **ENV | options)
    model = make_model("ppo", env, policy=policy, n_steps=16, batch_size=64, **TINY)
    before = share(model, **options)
    pretrain(
        model,
        demonstrations(env, slots=3000),
        epochs=5 if policy == "subcarrier" else 25,
        learning_rate=3e-3,
    )
    assert share(model, **options) > before + 0.05


@pytest.mark.slow
def test_the_rewards_gradient_alone_teaches():
    model = make_model("ppo", gym.make("SecureSwipt-v0", **ENV), **TINY)
    before = share(model)
    swipt_agents.ascend_reward(model, steps=150, learning_rate=5e-3)
    assert share(model) > before + 0.1


@pytest.mark.slow
def test_pretraining_repeats_and_leaves_the_users_generator_alone(demos):
    models = [make_model("ppo", gym.make("SecureSwipt-v0", **ENV), **TINY) for _ in range(2)]
    for model in models:
        state = torch.manual_seed(id(model) % 1000).get_state()
        pretrain(model, demos, epochs=1)
        assert torch.equal(state, torch.get_rng_state())
    assert np.array_equal(*(model.policy.parameters_to_vector() for model in models))


def test_bad_input(demos):
    env = gym.make("SecureSwipt-v0", **ENV)
    with pytest.raises(ValueError, match="Record them on the model's env"):
        pretrain(make_model("ppo", gym.make("SecureSwipt-v0")), demos)
    with pytest.raises(ValueError, match="Did you mean 'ppo'"):
        make_model("PPO2", env)
    with pytest.raises(ValueError, match="Did you mean 'learning_rate'"):
        make_model("ppo", env, learningrate=1)
    with pytest.raises(ValueError, match='Use policy="mlp"'):
        make_model("ppo", gym.make("SecureSwipt-v0", action_mode="prices"))
    with pytest.raises(ValueError, match="swipt-gym env"):
        demonstrations(gym.make("CartPole-v1"))


@pytest.mark.slow
def test_the_callback_logs_the_share_and_keeps_the_best_model(tmp_path):
    model = make_model(
        "a2c", SwiptVecEnv(16, **ENV), learning_rate=0.02, tensorboard_log=tmp_path / "log", **TINY
    )
    callback = ShareCallback(every=256, episodes=10, save_to=tmp_path / "best")
    model.learn(1500, callback)
    model.logger.close()
    shares = [share for _, share in callback.history]
    logged = EventAccumulator(str(tmp_path / "log" / "A2C_1")).Reload().Scalars("eval/share")
    assert [event.value for event in logged] == pytest.approx(shares)
    assert callback.best_share == max(shares) > min(shares)
    callback.restore_best()
    saved = swipt_agents.load(tmp_path / "best")
    assert np.array_equal(
        saved.model.policy.parameters_to_vector(), model.policy.parameters_to_vector()
    )
    validated = callback._validator(model).slots.bound
    assert not set(validated) & set(
        evaluate(
            "random", episodes=10, seed=callback._validator._evaluator._seed, **ENV
        ).slots.bound
    )
    with pytest.raises(ValueError, match="overwrite=True"):
        ShareCallback(save_to=tmp_path / "best")


def pretrain_with_spoilt_gradients(demos, is_spoilt):
    """Ten steps, in some of which one weight's gradient is NaN. Returns the trained weights."""
    model, steps = make_model("ppo", SwiptVecEnv(1, **ENV), policy="mlp", seed=0), iter(range(10))
    model.policy.action_net.bias.register_hook(
        lambda gradient: gradient * np.nan if is_spoilt(next(steps)) else gradient
    )
    pretrain(model, demos, epochs=1, batch_size=len(demos) // 10)
    return torch.nn.utils.parameters_to_vector(model.policy.parameters())


@pytest.mark.slow
def test_steps_whose_gradient_is_not_finite_are_skipped_with_a_warning(demos):
    with pytest.warns(UserWarning, match="not finite in 5 of 10 steps, which were skipped"):
        assert pretrain_with_spoilt_gradients(demos, lambda step: step < 5).isfinite().all()


@pytest.mark.slow
def test_training_that_skips_over_half_its_steps_is_refused(demos):
    with pytest.raises(InputError, match="6 of 10 steps, so the model has learnt next to nothing"):
        pretrain_with_spoilt_gradients(demos, lambda step: step < 6)
