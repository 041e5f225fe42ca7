import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

import swipt_gym
from swipt_gym import load_channels


def played(env, steps):
    gains = []
    for _ in range(steps):
        gains.append(np.vstack([env.problem.ir_gains, env.problem.er_gains]))
        env.step(env.action_space.sample())
    return np.array(gains)


def test_every_form_gives_the_same_gains(csi, tmp_path):
    power = np.abs(csi) ** 2
    forms = [
        (csi, {}),
        (np.asfortranarray(csi.astype(">c16")), {}),
        (power, {"values": "power"}),
        (np.abs(csi), {"values": "amplitude"}),
        (10 * np.log10(power), {"values": "db"}),
        (csi.transpose(2, 0, 1), {"axes": "subcarrier, slot, receiver"}),
        (np.stack([0 * csi, csi], axis=1), {"axes": "slot,1,receiver,subcarrier"}),
        (np.stack([csi.real, csi.imag]), {"axes": "iq,slot,receiver,subcarrier"}),
    ]
    for array, options in forms:
        np.save(tmp_path / "form.npy", array)
        assert load_channels(tmp_path / "form.npy", **options).gains == pytest.approx(power)


def test_small_integers_do_not_overflow():
    gains = load_channels(np.array([[-128, 127]], np.int8), axes="slot,iq").gains
    assert gains.tolist() == [[[128**2 + 127**2]]]


def test_receivers_from_stretches_or_files(csi, tmp_path):
    link = {"axes": "slot,0,subcarrier", "subcarriers": [4, 1]}
    stretches = load_channels(csi, as_receivers=4, **link).gains
    assert stretches.shape == (7, 4, 2)
    assert stretches[:, 2] == pytest.approx(np.abs(csi[14:21, 0][:, [4, 1]]) ** 2)
    paths = [tmp_path / f"{k}.npy" for k in range(3)]
    for k, path in enumerate(paths):
        np.save(path, csi[:, k])
    assert load_channels(paths, axes="slot,subcarrier").gains == pytest.approx(
        np.abs(csi[:, :3]) ** 2
    )
    np.save(paths[2], csi[:5, 2])
    with pytest.raises(ValueError, match=r"2.npy gives .* = \(5, 1, 6\)"):
        load_channels(paths, axes="slot,subcarrier")


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (np.ones((2, 2, 2)), {}, "say what it is"),
        (np.ones((2, 2, 2)), {"values": "dB "}, "Did you mean 'db'"),
        (np.ones((2, 2, 2)), {"value": "db"}, "Did you mean 'values'"),
        (np.ones((2, 2, 2)) * 1j, {"values": "db"}, "complex"),
        (np.array([[[1, -3.0]]]), {"values": "power"}, 'subcarrier 1 .* holds -3.*values="db"'),
        (np.array([[[1, 1j], [np.nan, 1]]]), {}, "slot 0, receiver 1, subcarrier 0 .* nan"),
        (np.ones((2, 2)) * 1j, {}, r"shape \(2, 2\)"),
        (np.ones((2, 2)) * 1j, {"axes": "slot,subcarier"}, "Did you mean 'subcarrier'"),
        (np.ones((2, 2)) * 1j, {"axes": "slot,slot"}, "more than once"),
        (np.ones((2, 2)) * 1j, {"axes": "slot,2"}, "length is 2"),
        (np.ones((2, 3)), {"axes": "slot,iq"}, "iq axis"),
        (np.ones((0, 2, 2)), {}, "empty"),
        (np.ones((1, 300, 1)) * 1j, {}, "limit of 256"),
        (np.ones((2, 2, 2)) * 1j, {"subcarriers": [2]}, "0 to 1"),
        (np.ones((2, 2, 2)) * 1j, {"as_receivers": 2}, "needs one receiver"),
        (np.ones((2, 2, 2)) * 1j, {"max_bytes": 100}, "max_bytes"),
        (np.array([[["a"]]]), {}, "must hold numbers"),
        (np.array([[[print]]]), {}, "pickled objects"),
    ],
)
def test_bad_arrays_are_explained(tmp_path, array, options, message):
    np.save(tmp_path / "bad.npy", array)
    with pytest.raises(ValueError, match=message):
        load_channels(tmp_path / "bad.npy", **options)


def test_missing_truncated_and_huge_files(csi_file, tmp_path):
    with pytest.raises(ValueError, match=r"nothing.npy.*does not exist"):
        load_channels(tmp_path / "nothing.npy")
    content = csi_file.read_bytes()
    for length in (0, 5, 40, len(content) - 1):
        csi_file.write_bytes(content[:length])
        with pytest.raises(ValueError, match="truncated"):
            load_channels(csi_file)
    with csi_file.open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 8, 64)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="limit of 2 GiB"):
        load_channels(csi_file)


def test_an_episode_plays_consecutive_slots_of_its_stretch(csi):
    csi = csi / 100
    channels = load_channels(csi, includes_path_loss=True)
    env, starts = gym.make("SecureSwipt-v0", channels=channels[10:][:15]).unwrapped, set()
    for seed in range(60):
        env.reset(seed=seed)
        slots = [int(np.flatnonzero(channels.gains[:, 0, 0] == g[0, 0])[0]) for g in played(env, 4)]
        assert slots == [10 + (slots[0] - 10 + t) % 15 for t in range(4)]
        starts.add(slots[0])
    assert len(starts) > 12


def test_fading_is_scaled_over_the_whole_file_under_the_scenarios_path_loss(csi):
    channels = load_channels(csi * np.arange(1, 9)[:, None], includes_path_loss=False)
    env = gym.make(
        "SecureSwipt-v0", channels=channels[3:4], ir_distance_m=10, er_distance_m=1
    ).unwrapped
    env.reset(seed=0)
    power = np.abs(csi) ** 2
    fading = power[3] / power.mean(axis=(0, 2))[:, None]
    assert played(env, 1)[0] == pytest.approx(
        fading * np.repeat([1e-6, 1e-3], 4)[:, None], rel=1e-12, abs=0
    )


def test_an_env_on_a_recording_can_go_to_another_process(csi, csi_file):
    for given in (csi, csi_file, str(csi_file)):
        env = gym.make("SecureSwipt-v0", channels=load_channels(given, includes_path_loss=False))
        assert np.array_equal(
            pickle.loads(pickle.dumps(env)).reset(seed=0)[0], env.reset(seed=0)[0]
        )


def test_channels_that_do_not_fit(csi):
    channels = load_channels(csi, includes_path_loss=False)
    with pytest.raises(ValueError, match="channels have 8 receivers"):
        gym.make("SecureSwipt-v0", channels=channels, n_ers=5)
    with pytest.raises(ValueError, match="channels have 6"):
        gym.make("SecureSwipt-v0", channels=channels, n_subcarriers=64)
    with pytest.raises(ValueError, match="none of the 30 slots"):
        channels[30:]


def test_options_come_back_from_json_and_notice_a_changed_file(csi, csi_file):
    channels = load_channels(csi_file, includes_path_loss=False, subcarriers=range(4))[5:]
    scenario = swipt_gym.Scenario.preset("small", demand_uw=(1, 2))
    first = swipt_gym.evaluate("equal-power", episodes=2, scenario=scenario, channels=channels)
    stored = json.loads(json.dumps(first.env_options, allow_nan=False))
    assert swipt_gym.evaluate("equal-power", episodes=2, **stored).reward == first.reward
    np.save(csi_file, 2 * csi)
    with pytest.raises(ValueError, match="has changed"):
        gym.make("SecureSwipt-v0", **stored)


def test_the_office_recording(channel_dir):
    channels = load_channels(channel_dir / "office_8_positions.npy", includes_path_loss=False)
    assert channels.gains.shape == (500, 8, 30)
    assert np.count_nonzero(channels.gains == 0) == 44
    result = swipt_gym.evaluate("oracle", channels=channels, episodes=2, episode_length=500)
    assert np.isfinite(result.slots.reward).all()
    assert result.share > 0.9998
