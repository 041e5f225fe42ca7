import dataclasses
import math

import gymnasium as gym
import numpy as np
import pytest

from swipt_gym import Scenario
from swipt_gym.internal import read_options, to_json


def test_presets_in_watts():
    expected = {
        "paper": (64, 4, 4, 10**0.7, math.inf, 100e-6, 1000),
        "tight": (64, 4, 4, 10**0.7, math.inf, 450e-6, 1000),
        "edge": (64, 4, 4, 1.0, 10**-0.9, 80e-6, 100),
        "small": (8, 2, 2, 10**-0.7, math.inf, 20e-6, 20),
    }
    for name, figures in expected.items():
        p = Scenario.preset(name).sample(1)[0]
        sizes = p.n_subcarriers, p.n_irs, p.n_ers
        assert (
            *sizes,
            p.total_power_w,
            p.peak_power_w,
            p.demand_w[0],
            p.penalty[0],
        ) == pytest.approx(figures)
        assert p.noise_power_w == pytest.approx(10**-11.3, rel=1e-12, abs=0)
    assert Scenario() == Scenario.preset("edge")


def test_samples_repeat_and_do_not_depend_on_the_count():
    scenario = Scenario.preset("small")
    assert scenario.sample(5, seed=3)[:2] == scenario.sample(2, seed=3)
    assert len({*scenario.sample(5, seed=3), *scenario.sample(5, seed=4)}) == 10


def test_fixed_distances_place_each_receiver_and_leave_the_fading_alone(tmp_path):
    fixed = Scenario.preset("small", fixed_er_distances_m=[2.0, 0.5])
    at_one_metre = Scenario.preset("small", er_distance_m=1.0)
    for own, other in zip(fixed.sample(3), at_one_metre.sample(3), strict=True):
        assert own.er_gains == pytest.approx(other.er_gains * [[1 / 8], [8]], rel=1e-12, abs=0)
        assert np.array_equal(own.ir_gains, other.ir_gains)
    fixed.save(tmp_path / "cell.toml")
    assert Scenario.load(tmp_path / "cell.toml") == fixed
    assert to_json(fixed)["fixed_er_distances_m"] == [2.0, 0.5]


def test_a_scenario_is_stored_in_full():
    stored = to_json(read_options(scenario=Scenario()).as_arguments())["scenario"]
    assert stored.keys() >= dataclasses.asdict(Scenario()).keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "egde"}, "Did you mean 'edge'"),
        ({"scenario": "missing.toml"}, "missing.toml"),
        ({"scenario": 3}, "scenario must be"),
        ({"scenario": {"n_sub": 3}}, "Unknown scenario field"),
        ({"demand_w": 1}, "Did you mean 'demand_uw'"),
        ({"action_mod": "power"}, "Did you mean 'action_mode'"),
        ({"action_mode": "powers"}, "Did you mean 'power'"),
        ({"stream": "testing"}, "Did you mean 'test'"),
        ({"repair": "no"}, "True or False"),
        ({"n_irs": 2}, "weights has 4 values, but the number of IRs is 2"),
        ({"n_irs": 2.5}, "whole number"),
        ({"n_subcarriers": 10**9}, "limit of 16,384"),
        ({"n_ers": 255}, "limit of 256"),
        ({"episode_length": 10**9}, "limit of 2 GiB"),
        ({"ir_distance_m": (5, 2)}, "nearest, farthest"),
        ({"er_distance_m": (1, 2, 3, 4)}, "set fixed_er_distances_m"),
        ({"fixed_er_distances_m": (1, 2)}, "one distance per ER, and the number of ERs is 4"),
        ({"fixed_ir_distances_m": (1, 2, 0, 4)}, "fixed_ir_distances_m"),
        ({"fixed_er_distances_m": [1] * 4, "vary": {"er_distance_m": [1, 2]}}, "change nothing"),
        ({"fading_correlation": 2}, "from -1 to 1"),
        ({"total_power_dbm": math.nan}, "total_power_dbm"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make("SecureSwipt-v0", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_scenario_file(tmp_path, encoding):
    path = tmp_path / "cell.toml"
    text = (
        'format_version = 1\r\npreset = "small"\r\ndemand_uw = [5, 6]\r\npeak_power_dbm = inf\r\n'
    )
    path.write_bytes(text.encode(encoding))
    scenario = gym.make("SecureSwipt-v0", scenario=path, n_taps=2).unwrapped.scenario
    assert scenario == Scenario.preset("small", demand_uw=np.array([5, 6]), n_taps=2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"n_tap = 2", "Did you mean 'n_taps'"),
        (b"format_version = 3\nnew_field = 1", "Upgrade"),
        (b"n_taps = ", "cell.toml"),
        (b"# \xb5W", "line 1 is not UTF-8"),
        (b"#" * 2**21, "1 MiB"),
        (b"", "empty"),
    ],
    ids=["key", "newer", "syntax", "encoding", "size", "empty"],
)
def test_bad_scenario_file(tmp_path, content, message):
    (tmp_path / "cell.toml").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        gym.make("SecureSwipt-v0", scenario=str(tmp_path / "cell.toml"))


def test_a_line_that_is_not_toml_is_spelled_out(tmp_path):
    (tmp_path / "cell.toml").write_text("n_ers = 4\nn_irs =\u00a04\n", encoding="utf-8")
    with pytest.raises(ValueError, match=r"line 2.*n_irs =\\xa04"):
        Scenario.load(tmp_path / "cell.toml")
