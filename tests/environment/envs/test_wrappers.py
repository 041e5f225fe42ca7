import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from swipt_gym import OracleInfo, PerSubcarrier

LEVELS = {"scenario": "small", "action_mode": "levels", "episode_length": 3}


def test_oracle_info_belongs_to_the_right_slots():
    env = OracleInfo(gym.make("SecureSwipt-v0", action_mode="power"))
    _, info = env.reset(seed=0)
    for step in range(6):
        announced, best = (
            info["next_oracle_action"],
            env.unwrapped.solve_optimal(objective="reward"),
        )
        _, reward, _, _, info = env.step(announced if step % 2 else env.action_space.sample())
        assert np.array_equal(announced, best.action)
        assert np.array_equal(info["oracle_action"], best.action)
        assert info["regret"] == best.upper_bound - reward
        assert (info["regret"] < 0.02) == bool(step % 2)


@pytest.mark.parametrize("repair", [False, True])
def test_per_subcarrier_rewards_add_up_to_the_slots(repair):
    whole = gym.make("SecureSwipt-v0", repair=repair, **LEVELS)
    stepwise = PerSubcarrier(gym.make("SecureSwipt-v0", repair=repair, **LEVELS))
    whole.reset(seed=1), stepwise.reset(seed=1)
    for _ in range(3):
        levels = whole.action_space.sample()
        _, reward, _, truncated, info = whole.step(levels)
        steps = [stepwise.step(level) for level in levels]
        assert sum(step[1] for step in steps) == pytest.approx(reward)
        assert [step[3] for step in steps] == [False] * 7 + [truncated]
        assert np.array_equal(steps[-1][4]["power_w"], info["power_w"])


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("wrapper", [OracleInfo, PerSubcarrier])
def test_wrappers_pass_the_checker(wrapper):
    check_env(wrapper(gym.make("SecureSwipt-v0", **LEVELS)), skip_render_check=True)


def test_wrappers_refuse_what_they_cannot_wrap():
    with pytest.raises(ValueError, match='needs action_mode="levels"'):
        PerSubcarrier(gym.make("SecureSwipt-v0"))
    with pytest.raises(ValueError, match="swipt-gym env"):
        OracleInfo(gym.make("CartPole-v1"))
