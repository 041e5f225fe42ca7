"""Files with several antennas keep their phases, and those with many users name their roles."""

import json
import pickle

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from swipt_gym import InputError, load_channels
from swipt_gym.channels.stored import channels_from_json, channels_to_json

H = np.random.default_rng(0).normal(size=(5, 3, 2, 4, 2)) @ [1, 1j]
AXES = "slot,receiver,antenna,subcarrier"
PARTS = {
    "real,imag": (H.real, H.imag),
    "magnitude,phase": (abs(H), np.angle(H)),
    "power,phase (deg)": (abs(H) ** 2, np.angle(H, deg=True)),
    "db,phase_rad": (20 * np.log10(abs(H)), np.angle(H) + 4 * np.pi),
}


def write_rows(path, names, parts):
    rows = np.vstack([np.indices(H.shape).reshape(4, -1), *(part.ravel() for part in parts)]).T
    np.savetxt(path, rows[::-1], delimiter=",", header=f"{AXES},{names}", comments="")
    return path


def test_every_reader_keeps_the_phases(tmp_path):
    np.save(tmp_path / "h.npy", np.stack([H.real, H.imag]).transpose(3, 0, 4, 2, 1))
    np.savez(tmp_path / "h.npz", h=H)
    savemat(tmp_path / "h.mat", {"h": H})
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["h"] = H
    wide = [",".join(map(str, [*place, *H[place]])) for place in np.ndindex(H.shape[:3])]
    (tmp_path / "wide.csv").write_text("\n".join(["slot,receiver,antenna,h0,h1,h2,h3", *wide]))
    for k in range(3):
        np.save(tmp_path / f"receiver{k}.npy", H[:, k])
    forms = [
        (H, AXES),
        (tmp_path / "h.npy", "antenna,iq,subcarrier,receiver,slot"),
        *((tmp_path / name, AXES) for name in ("h.npz", "h.mat", "h.h5", "wide.csv")),
        (sorted(tmp_path.glob("receiver*")), "slot,antenna,subcarrier"),
    ]
    for source, axes in forms:
        channels = load_channels(source, axes=axes)
        assert np.array_equal(channels.coefficients, H)
        assert channels.gains == pytest.approx((abs(H) ** 2).mean(axis=2))
        assert channels.n_antennas == 2


@pytest.mark.parametrize("options", [{}, {"axes": AXES}])
@pytest.mark.parametrize("names", PARTS)
def test_one_row_per_coefficient(names, options, tmp_path):
    path = write_rows(tmp_path / "h.csv", names, PARTS[names])
    assert load_channels(path, **options).coefficients == pytest.approx(H)


def test_phases_are_never_made_up(tmp_path):
    with pytest.raises(InputError, match="beams need phases"):
        load_channels(abs(H), axes=AXES, values="amplitude")
    with pytest.raises(InputError, match="beams need phases"):
        load_channels(write_rows(tmp_path / "h.csv", "power", [abs(H)]), axes=AXES)
    with pytest.raises(InputError, match="degrees or radians"):
        load_channels(write_rows(tmp_path / "h.csv", "power,phase", PARTS["power,phase (deg)"]))
    single = load_channels(abs(H[:, :, :1]) ** 2, axes=AXES, values="power")
    assert single.coefficients == pytest.approx(abs(H[:, :, :1]))
    picked = load_channels(H, axes="slot,receiver,0,subcarrier")
    assert (picked.coefficients, picked.n_antennas, picked.irs, picked.ers) == (None, 1, None, None)


def test_coefficients_are_cut_as_gains_are():
    with pytest.warns(UserWarning, match="last 5 slots"):
        channels = load_channels(np.vstack([H, 0 * H]), axes=AXES, subcarriers=[3, 1])[1::2]
    assert np.array_equal(channels.coefficients, H[1::2][..., [3, 1]])
    assert not channels.coefficients.flags.writeable
    link = load_channels(H, axes="slot,0,antenna,subcarrier", as_receivers=2)
    assert np.array_equal(link.coefficients[:, 1], H[2:4, 0])
    with pytest.raises(InputError, match="its coefficients would take"):
        load_channels(H, axes=AXES, max_bytes=H.nbytes - 1)


def test_the_stored_form_has_the_roles_and_notices_other_phases(tmp_path):
    np.save(path := tmp_path / "h.npy", H)
    channels = load_channels(path, axes=AXES, irs=np.array([2, 0]), ers=range(1, 2))[1:]
    stored = json.loads(json.dumps(channels_to_json(channels)))
    for again in (channels_from_json(stored), pickle.loads(pickle.dumps(channels))):
        assert (again.irs, again.ers) == ((2, 0), (1,))
        assert np.array_equal(again.coefficients, H[1:])
    np.save(path, H.conj())
    with pytest.raises(InputError, match="has changed"):
        channels_from_json(stored)


def test_roles_lift_the_limit_on_a_files_receivers(run, tmp_path):
    np.save(path := tmp_path / "users.npy", np.full((2, 1000, 4), 1e-3j))
    with pytest.raises(InputError, match=r"limit of 256.*irs= and ers="):
        load_channels(path)
    channels = load_channels(path, irs=[range(500), 700], ers=range(900, 1000))
    assert (len(channels.irs), channels.irs[-1], channels.ers[0]) == (501, 700, 900)
    flags = "--irs 0-499,700 --ers 900-999 --includes-path-loss"
    assert run(f"channels --json {flags}", path).json["receivers"] == 1000
    np.save(path, H)
    assert "3 receivers × 2 antennas × 4" in run(f"channels --force --axes {AXES}", path).out


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"irs": [0]}, "both irs and ers"),
        ({"irs": [0, 1], "ers": [1]}, "receiver 1 more than once"),
        ({"irs": [0], "ers": [range(1, 10**12)]}, "ers lists 3, but .* 0 to 2"),
        ({"irs": [], "ers": [1]}, "at least one"),
        ({"irs": 2, "ers": [1]}, "indices or ranges"),
        ({"irs": [-1], "ers": [1]}, "at least 0"),
    ],
)
def test_bad_roles(roles, message):
    with pytest.raises(InputError, match=message):
        load_channels(H, axes=AXES, **roles)


def test_the_ray_traced_street(channel_dir):
    path, roles = channel_dir / "street_raytraced.npz", {"irs": range(96), "ers": range(96, 192)}
    channels = load_channels(path, variable="h", axes="receiver,antenna,subcarrier", **roles)
    assert channels.coefficients.shape == (1, 192, 16, 64)
    assert channels.coefficients[0, 0, 0, 0] == pytest.approx(-9.28158e-05 + 1.38522e-04j, 1e-5)
    assert channels.gains.mean() == pytest.approx(3.47737e-06, 1e-5)
