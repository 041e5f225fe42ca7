import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from swipt_gym import Scenario, solve_many


@pytest.mark.parametrize("autoreset", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    ("num_envs", "options"),
    [
        (3, {"action_mode": "full", "scenario": "small"}),
        (2, {"action_mode": "levels", "stream": "test", "fading_correlation": 0.5}),
        (2, {"action_mode": "prices", "scenario": "small", "n_ers": 0}),
        (131, {"action_mode": "power", "repair": True}),  # enough for threads
    ],
)
def test_equals_single_envs_across_episode_ends(num_envs, options, autoreset):
    options = options | {"episode_length": 2}
    native = gym.make_vec("SecureSwipt-v0", num_envs, autoreset_mode=autoreset, **options)
    singles = gym.make_vec(
        "SecureSwipt-v0", num_envs, "sync", {"autoreset_mode": autoreset}, **options
    )
    assert data_equivalence(native.reset(seed=7), singles.reset(seed=7), exact=True)
    native.action_space.seed(0)
    for _ in range(7):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), singles.step(actions), exact=True)
    alone = [env.unwrapped.solve_optimal().action for env in singles.envs]
    assert np.array_equal(native.solve_optimal().action, alone)


def test_a_seed_for_each_env_and_bad_input():
    envs = gym.make_vec("SecureSwipt-v0", 2, scenario="small", action_mode="power")
    observations, _ = envs.reset(seed=[9, 9])
    assert np.array_equal(*observations)
    with pytest.raises(ValueError, match="list 2 seeds"):
        envs.reset(seed=[1])
    with pytest.raises(ValueError, match=r"shape \(2, 8\)"):
        envs.step(np.zeros(8))
    with pytest.raises(ValueError, match="Allowed: NextStep, SameStep"):
        gym.make_vec("SecureSwipt-v0", 2, autoreset_mode=AutoresetMode.DISABLED)


class SolvesOnAllCores(gym.Wrapper):
    def total_rate(self):
        return sum(solution.rate for solution in solve_many(Scenario.preset("small").sample(64)))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.posix
def test_threads_survive_fork():
    expected = SolvesOnAllCores(
        gym.make("SecureSwipt-v0")
    ).total_rate()  # starts the parent's threads
    envs = gym.make_vec(
        "SecureSwipt-v0", 2, "async", {"context": "fork"}, wrappers=[SolvesOnAllCores]
    )
    try:
        envs.call_async("total_rate")
        assert envs.call_wait(timeout=120) == (expected, expected)
    finally:
        envs.close(terminate=True)
