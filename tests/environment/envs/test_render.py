"""An env draws all its frames on one figure, so nothing may be left over from an earlier one."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from swipt_gym.envs.pictures.drawing import ir_colour


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("", {"n_ers": 0}),
        ("", {"vary": {"demand_uw": (1, 1e5), "total_power_dbm": (0, 60)}}),
        ("Beams", {"battery_slots": 2, "alpha_fair": 1.0, "delay": 1, "coding": "fixed"}),
        ("Split", {}),
        ("Prices", {}),
        ("Steering", {}),
    ],
)
@pytest.mark.slow
def test_a_frame_is_the_one_that_a_new_figure_gives(name, options):
    env = gym.make(f"SecureSwipt{name}-v0", n_subcarriers=8, render_mode="rgb_array", **options)
    env.action_space.seed(0)
    frames = []
    for seed in range(2):
        env.reset(seed=seed)
        frames.append(env.render())
        if seed:
            assert np.array_equal(frames[-1], copy.deepcopy(env).render())
        env.step(env.action_space.sample())
        frames.append(env.render())
    assert np.array_equal(frames[-1], copy.deepcopy(env).render())
    assert len({frame.tobytes() for frame in frames}) == 4


def test_the_area_in_an_irs_colour_follows_its_power_for_data():
    env = gym.make("SecureSwipt-v0", n_subcarriers=8, render_mode="rgb_array")
    env.reset(seed=0)
    rows = -np.ones((6, 8), np.float32)  # the amplitudes, the AN fractions, and four IRs' bids
    rows[0, :4], rows[2, 0], rows[3, 1:4] = 1, 1, 1
    env.step(rows.ravel())
    played = env.render()[50:215, 380:]
    colours = np.round(255 * np.array([to_rgb(ir_colour(ir)) for ir in (0, 1)]))
    first, second = ((played == colour).all(axis=2).sum() for colour in colours)
    assert second / first == pytest.approx(3, rel=0.05)
