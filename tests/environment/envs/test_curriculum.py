"""`update_scenario`, and the refusal of attributes that the env would never read."""

import gymnasium as gym
import numpy as np
import pytest

from swipt_gym import InputError, SecureSwiptEnv

IDS = [f"SecureSwipt{name}-v0" for name in ("", "Battery", "Delayed", "Outage", "Prices")]
FIELDS = {"demand_uw": 5, "er_distance_m": (1, 1.2), "fading_correlation": 0.3}


def two_steps(env):
    action = np.sin(np.arange(np.prod(env.action_space.shape))).reshape(env.action_space.shape)
    return np.concatenate([np.ravel(part) for _ in range(2) for part in env.step(action)[:2]])


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("make", [gym.make, lambda name, **more: gym.make_vec(name, 3, **more)])
def test_the_episode_under_way_stays_and_the_next_is_as_in_a_new_env(env_id, make):
    updated, old, new = make(env_id), make(env_id), make(env_id, **FIELDS)
    for env in (updated, old, new):
        env.reset(seed=1)
    updated.unwrapped.update_scenario(**FIELDS)
    assert updated.unwrapped.scenario == new.unwrapped.scenario
    assert np.array_equal(two_steps(updated), two_steps(old))
    assert np.array_equal(updated.reset()[0], new.reset()[0])
    assert np.array_equal(two_steps(updated), two_steps(new))


def test_price_rounds_take_the_change_up_in_the_very_next_slot():
    env = gym.make(IDS[-1], rounds=1)
    env.reset(seed=0), env.step(np.zeros(4))
    env.unwrapped.update_scenario(demand_uw=5)
    env.reset()
    assert env.unwrapped.problem.demand_w == pytest.approx(5e-6)


def test_other_fields_go_on_varying():
    env = gym.make(IDS[0], vary={"penalty": (10, 20)}).unwrapped
    env.update_scenario(demand_uw=5)
    env.reset(seed=0)
    assert env.episode_scenario.demand_uw == 5
    assert 10 < env.episode_scenario.penalty < 20


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"n_ers": 2}, "Cannot change n_ers: the spaces"),
        ({"demand": 2}, "Did you mean 'demand_uw'"),
        ({"demand_uw": -1}, "demand_uw is -1"),
        ({"demand_uw": 1, "penalty": 5}, "each episode draws its penalty"),
    ],
)
def test_a_bad_update_changes_nothing(fields, cause):
    env = gym.make(IDS[0], vary={"penalty": (10, 20)}).unwrapped
    with pytest.raises(InputError, match=cause):
        env.update_scenario(**fields)
    assert env.scenario.demand_uw == 80


@pytest.mark.parametrize("env_id", [IDS[0], IDS[-1]])
def test_setting_an_attribute_is_refused(env_id):
    for env in (gym.make(env_id), gym.make_vec(env_id, 2)):
        with pytest.raises(InputError, match=r"update_scenario\(demand_uw="):
            env.unwrapped.demand_uw = 5
        with pytest.raises(InputError, match="repair is fixed"):
            env.unwrapped.repair = True
    with pytest.raises(InputError, match="update_scenario"):
        gym.make(env_id).set_wrapper_attr("demand_uw", 5)


def test_a_subclass_keeps_its_own_attributes():
    class Mine(SecureSwiptEnv):
        pass

    env = Mine()
    env.penalty = 3
    assert env.penalty == 3
