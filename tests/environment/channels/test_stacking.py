"""Recordings whose parts, receivers or slots lie in several variables or files."""

import json
import shlex

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from swipt_experiments.console.env_tables import read_env_table
from swipt_gym import InputError, load_channels
from swipt_gym.channels.stored import channels_from_json, channels_to_json

H = np.random.default_rng(0).normal(size=(5, 2, 3, 4, 2)) @ [1, 1j]
AXES = ["slot", "receiver", "antenna", "subcarrier"]


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


WRITERS = {
    ".mat": savemat,
    ".npz": lambda path, arrays: np.savez(path, **arrays),
    ".h5": write_hdf5,
}


def saved(folder, arrays, suffix=".npy"):
    paths = [folder / f"{name}{suffix}" for name in arrays]
    for path, array in zip(paths, arrays.values(), strict=True):
        np.save(path, array) if suffix == ".npy" else np.savetxt(path, array, delimiter=",")
    return paths


@pytest.mark.parametrize("suffix", [*WRITERS, "files"])
@pytest.mark.parametrize("seed", range(10))
def test_any_axis_may_be_stacked(tmp_path, suffix, seed):
    order = np.roll(np.random.default_rng(seed).permutation(5), seed)
    axes = [[*AXES, "iq"][axis] for axis in order]
    parts = np.stack([H.real, H.imag], axis=-1).transpose(order)
    arrays = {f"h{i}": part for i, part in enumerate(parts)}
    if suffix == "files":
        channels = load_channels(saved(tmp_path, arrays), axes=axes)
    else:
        WRITERS[suffix](path := tmp_path / f"h{suffix}", arrays)
        channels = load_channels(path, variable=list(arrays), axes=axes)
    again = channels_from_json(json.loads(json.dumps(channels_to_json(channels))))
    assert np.array_equal(channels.coefficients, H)
    assert np.array_equal(again.coefficients, H)


@pytest.mark.parametrize("suffix", [".npy", ".csv"])
@pytest.mark.parametrize("names", [("h_real", "h_imag"), ("Hre", "Him"), ("I", "Q")])
def test_the_parts_go_by_their_names(tmp_path, suffix, names):
    h = H[0, :, :, 0]
    arrays = dict(zip(names, (h.real, h.imag), strict=True))
    paths = saved(tmp_path, arrays, suffix)
    savemat(tmp_path / "h.mat", arrays)
    for step in (1, -1):
        for path, variable in ((paths[::step], None), (tmp_path / "h.mat", names[::step])):
            channels = load_channels(path, variable=variable, axes="iq,receiver,antenna")
            assert np.array_equal(channels.coefficients[0, :, :, 0], h)
    with pytest.raises(InputError, match="put iq first"):
        load_channels(tmp_path / "h.mat", variable=names, axes="receiver,iq,antenna")


@pytest.mark.parametrize("oned_as", ["row", "column"])
def test_a_vector_for_each_user(tmp_path, oned_as):
    h = H[0, :, :, 0]
    savemat(tmp_path / "h.mat", {"h1": h[0], "h2": h[1]}, oned_as=oned_as)
    channels = load_channels(tmp_path / "h.mat", variable=["h1", "h2"], axes="receiver,antenna")
    assert np.array_equal(channels.coefficients, H[:1, :, :, :1])


@pytest.mark.parametrize(
    "axes", ["iq,slot,antenna,subcarrier", "receiver,iq,slot,antenna,subcarrier"]
)
def test_a_file_for_each_user_with_a_variable_for_each_part(tmp_path, axes):
    for k in range(2):
        savemat(tmp_path / f"user{k}.mat", {"re": H[:, k].real, "im": H[:, k].imag})
    channels = load_channels(sorted(tmp_path.glob("*.mat")), variable=["re", "im"], axes=axes)
    assert np.array_equal(channels.coefficients, H)


def test_tables_with_labelled_rows_as_parts(tmp_path):
    (tmp_path / "re.csv").write_text("rx,a0,a1\n1,3,0.5\n0,1,2.5\n")
    (tmp_path / "im.csv").write_text("rx,a0,a1\n0,4,-1\n1,-2,7\n")
    channels = load_channels([tmp_path / "re.csv", tmp_path / "im.csv"], axes="iq,receiver,antenna")
    assert channels.coefficients[0, :, :, 0].tolist() == [[1 + 4j, 2.5 - 1j], [3 - 2j, 0.5 + 7j]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": ["a", "b"], "axes": None}, "stacked with the others.*In axes="),
        ({"variable": ["a", "short"]}, r"short has shape \(3, 4\), but a has \(5, 4\)"),
        ({"variable": ["a", "a"]}, "distinct names"),
        ({"variable": []}, "a name or a list of names"),
        ({"variable": ["a", "b"], "axes": "iq,slot,subcarrier"}, "a real and an imaginary part"),
        ({"variable": ["a", "b"], "max_bytes": 600}, "stacked arrays would take"),
    ],
)
def test_refusals(tmp_path, options, message):
    np.savez(tmp_path / "h.npz", a=H[:, 0, 0], b=H[:, 1, 0], short=H[:3, 0, 0])
    with pytest.raises(InputError, match=message):
        load_channels(tmp_path / "h.npz", **{"axes": "receiver,slot,subcarrier"} | options)


def test_stacked_slots_keep_the_order_of_their_numbers(tmp_path):
    paths = saved(tmp_path, {f"slot_{8 + t}": H[t] for t in range(5)})
    assert np.array_equal(load_channels(sorted(paths), axes=AXES).coefficients, H)
    with pytest.raises(InputError, match="out of order"):
        load_channels(paths[::-1], axes=AXES)


def test_commands_and_their_files_take_lists(run, tmp_path):
    h = np.tile(H[:, :, 0], (1, 4, 1))
    savemat(tmp_path / "h.mat", arrays := {"H_imag": h.imag, "H_real": h.real})
    paths, axes = saved(tmp_path, arrays), "iq,slot,receiver,subcarrier"
    suggested = run("channels h.mat --json").json["variables"][0]["options"]
    assert shlex.split(suggested) == ["--variable", "H_real,H_imag"]
    for words in (
        f"h.mat {suggested}",
        "h.mat --variable H_real --variable H_imag",
        "H_imag.npy H_real.npy",
    ):
        read = run(f"channels {words} --axes {axes} --no-includes-path-loss --json --force").json
        assert (read["slots"], read["receivers"], read["subcarriers"]) == h.shape
    for source in ({"path": "h.mat", "variable": list(arrays)}, {"path": [p.name for p in paths]}):
        table = {"channels": source | {"axes": axes, "includes_path_loss": False, "slots": [0, 5]}}
        options = read_env_table("env", table, tmp_path, for_training=True)
        assert options["channels"].gains == pytest.approx(abs(h) ** 2)


@pytest.mark.parametrize("shape", [(1, 2, 1, 1, 4, 14, 8), (20, 1, 8, 16), (20, 4, 16), (64, 14)])
def test_axes_are_not_guessed_from_a_shape(run, shape):
    np.save("h.npy", np.ones(shape, complex))
    (entry,) = run("channels h.npy --json").json["variables"]
    assert entry["options"] == ""
    assert "add --axes" in entry["note"]
