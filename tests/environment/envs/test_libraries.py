"""What TorchRL, skrl, Minari and the libraries of constrained RL expect of an env."""

import gymnasium as gym
import numpy as np
import pytest

from swipt_gym import OracleInfo, PerSubcarrier, PriceRounds, Steering

SHORT = {"n_subcarriers": 8, "n_taps": 2, "episode_length": 3}
ENVS = [(name, {}) for name in gym.registry if name.startswith("SecureSwipt")] + [
    ("SecureSwiptBeams-v0", {"battery_slots": 2, "min_rate": 1, "coding": "fixed", "delay": 1}),
    ("SecureSwiptPrices-v0", {"battery_slots": 2, "min_rate": 1}),
    ("SecureSwiptSteering-v0", {"receivers": "splitting", "n_irs": 2}),
]
each_env = pytest.mark.parametrize(("env_id", "options"), ENVS)


def form_of(info):
    return {name: (type(value), value.dtype, value.shape) for name, value in info.items()}


def infos_of_two_episodes(env):
    infos = []
    for seed in 0, None:
        infos.append(env.reset(seed=seed, options={"minari_autoseed": False})[1])
        has_ended = False
        while not has_ended:
            *_, terminated, truncated, info = env.step(env.action_space.sample())
            infos.append(info)
            has_ended = terminated or truncated
    return infos


def check_fit_columns(infos):
    assert "cost" in infos[0]
    assert all(form_of(info) == form_of(infos[0]) for info in infos)
    assert not any(value.dtype == object for value in infos[0].values())
    assert len({id(info["power_w"]) for info in infos}) == len(infos)


@each_env
def test_each_reset_and_step_gives_info_of_one_form(env_id, options):
    infos = infos_of_two_episodes(gym.make(env_id, **SHORT | options))
    check_fit_columns(infos)
    assert not any(value.any() for value in infos[0].values())


@pytest.mark.parametrize(
    ("wrap", "options"),
    [
        (OracleInfo, {}),
        (lambda env: OracleInfo(PerSubcarrier(env)), {"action_mode": "levels"}),
        (lambda env: PerSubcarrier(OracleInfo(env)), {"action_mode": "levels"}),
        (lambda env: PriceRounds(OracleInfo(env)), {"action_mode": "prices"}),
        (lambda env: Steering(OracleInfo(env)), {"battery_slots": 2}),
    ],
)
def test_so_does_each_wrapper(wrap, options):
    check_fit_columns(infos_of_two_episodes(wrap(gym.make("SecureSwipt-v0", **SHORT | options))))


@each_env
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
def test_so_does_each_vector_env(env_id, options, kind):
    envs = gym.make_vec(env_id, 2, kind, **SHORT | options)
    infos = [envs.reset(seed=0)[1], *(envs.step(envs.action_space.sample())[4] for _ in range(6))]
    check_fit_columns(infos)
    assert all(info["_cost"].all() for info in infos)


@each_env
def test_torchrl_can_drop_frameskip_and_skrl_knows_the_vector_env(env_id, options):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(env_id, frameskip=1, **options)
    assert gym.vector.VectorEnv in type(gym.make_vec(env_id, 2, **SHORT | options)).__bases__


@pytest.mark.parametrize("min_rate", [0.01, (0, 500, 30, 0.01)])
def test_the_costs_are_what_the_penalties_would_take(min_rate):
    free, priced = (
        gym.make("SecureSwiptFair-v0", min_rate=min_rate, penalty=price, rate_penalty=price)
        for price in (0, 7)
    )
    free.reset(seed=3), priced.reset(seed=3), free.action_space.seed(0)
    actions = [free.action_space.sample() for _ in range(free.unwrapped.scenario.episode_length)]
    steps = [free.step(action) for action in actions]
    taken = sum(step[1] for step in steps) - sum(priced.step(action)[1] for action in actions)
    assert min(step[4]["cost"] for step in steps) >= 0
    assert 7 * sum(step[4]["cost"] for step in steps) == pytest.approx(taken)


def test_price_rounds_report_each_slots_cost_once():
    env = gym.make("SecureSwiptPrices-v0", repair=False, demand_uw=500)
    env.reset(seed=0)
    *rounds, last = (env.step(np.zeros(4))[4] for _ in range(4))
    assert [(info["cost"], info["slot_reward"]) for info in rounds] == [(0, 0)] * 3
    assert last["cost"] == pytest.approx(last["shortfall"].sum())
    assert last["cost"] > 0
