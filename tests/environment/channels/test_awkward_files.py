"""Files as capture tools and a real Octave save them."""

import shlex
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from swipt_gym import InputError, load_channels

AWKWARD, OCTAVE = (Path(__file__).parent / name for name in ("awkward", "octave"))
M = np.arange(1, 13).reshape(4, 3).T
H = 2 * np.arange(1, 25).reshape(4, 3, 2).T ** 2
TRACE = {"variable": "trace.csi", "axes": "slot,0,receiver,subcarrier"}
MATRIX = {"axes": "slot,subcarrier", "values": "power"}


@pytest.mark.parametrize(
    ("name", "options", "shape", "first"),
    [
        ("with_string.mat", {"variable": "H"}, (4, 8, 16), 5),
        ("trace_uneven.mat", TRACE, (3, 3, 30), 25),
        ("trace_uneven.mat", {"variable": "trace.2.csi"}, (3, 3, 30), 25),
        ("labelled_rows.csv", {"axes": "slot,subcarrier", "columns": "_*"}, (5, 1, 2), 5),
        ("labelled_rows.csv", {"axes": "slot,subcarrier", "columns": ["_1", "_0"]}, (5, 1, 2), 10),
        (
            "rssi_amplitude_phase.csv",
            MATRIX | {"columns": "amplitude_*", "values": "amplitude"},
            (6, 1, 4),
            156.25,
        ),
    ],
)
def test_they_load(name, options, shape, first):
    gains = load_channels(AWKWARD / name, **options).gains
    assert (gains.shape, gains[0, 0, 0]) == (shape, pytest.approx(first))


def test_an_empty_cell_is_dropped_only_among_slots():
    with pytest.warns(UserWarning, match="empty.*dropped"):
        assert np.all(
            load_channels(AWKWARD / "trace_empty_end.mat", **TRACE).gains == np.full((2, 3, 30), 25)
        )
    with pytest.raises(InputError, match="Only a list of slots may have gaps"):
        load_channels(OCTAVE / "v7.mat", variable="trace", axes="receiver,0,slot,subcarrier")


def test_a_file_for_each_slot():
    paths = sorted((AWKWARD / "one_file_per_slot").iterdir())
    gains = load_channels(paths, axes="receiver,subcarrier", values="power").gains
    assert gains.tolist() == [np.loadtxt(path, delimiter=",").tolist() for path in paths]


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        (AWKWARD / "with_string.mat", {"variable": "note"}, "an object.*not numbers"),
        (AWKWARD / "labelled_rows.csv", {}, r"mac, time, _\*.*columns="),
        (AWKWARD / "labelled_rows.csv", {"columns": "csi*"}, r"no header has.*_\*"),
        (AWKWARD / "trace_uneven.mat", {"variable": "trace.csi"}, "Pick an index in axes="),
        (AWKWARD / "octave_two_matrices.txt", MATRIX, "M, M2.*save -v7"),
        (OCTAVE / "v7.mat", {"columns": "H"}, "columns= is for CSV"),
        *(
            (OCTAVE / name, MATRIX, "save -v7")
            for name in ("two.csv", "binary.mat", "float.txt", "zipped.mat")
        ),
    ],
)
def test_refusals_name_the_cure(path, options, message):
    with pytest.raises(InputError, match=message):
        load_channels(path, **options)


@pytest.mark.parametrize("name", ["text.txt", "ascii.txt"])
@pytest.mark.parametrize("suffix", [".txt", ".mat"])
def test_octaves_plain_matrices(name, suffix, tmp_path):
    (path := tmp_path / f"file{suffix}").write_bytes((OCTAVE / name).read_bytes())
    assert load_channels(path, **MATRIX).gains[:, 0].tolist() == M.tolist()


@pytest.mark.parametrize("name", ["v7.mat", "hdf5.mat"])
def test_octaves_numbers_load_and_nothing_else_does(name):
    path = OCTAVE / name
    for variable in ("H", "st.csi", "trace.2"):
        assert load_channels(path, variable=variable).gains == pytest.approx(H)
    assert load_channels(path, variable="n", **MATRIX).gains[:, 0].tolist() == M.tolist()
    for variable in (
        "note",
        "words",
        "S",
        "flag",
        "st.name",
        *["f", "R", "E"] * (name == "hdf5.mat"),
    ):
        with pytest.raises(InputError, match=r"not numbers|must hold numbers|is empty"):
            load_channels(path, variable=variable, **MATRIX)


def test_more_of_octaves_files():
    assert load_channels(OCTAVE / "v7_named.txt").gains == pytest.approx(H)
    structs = load_channels(
        OCTAVE / "hdf5.mat", variable="T.csi", axes="1,slot,receiver,subcarrier"
    )
    assert structs.gains == pytest.approx(4 * H)


@pytest.mark.parametrize("kind", ["string", "table", "datetime", "categorical"])
def test_a_version_73_object_is_never_numbers(kind, tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file["x"] = np.ones((1, 6), np.uint32)
        file["x"].attrs["MATLAB_class"] = np.bytes_(kind)
    with pytest.raises(InputError, match=f"class {kind}, and not numbers"):
        load_channels(tmp_path / "a.mat", **MATRIX)


def test_an_emptied_last_column_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("gain 0,gain 1,gain 2\n0.5,0.7,\n0.2,0.4,\n")
    for options in ({}, {"columns": "gain*"}):
        with pytest.raises(InputError, match="column gain 2"):
            load_channels(tmp_path / "a.csv", **MATRIX, **options)


def test_warnings(csi):
    with pytest.warns(UserWarning, match="Receiver 1, 5 .*all zero"):
        load_channels(csi * (np.arange(8) % 4 != 1)[:, None])


def test_a_npy_whose_gains_would_pass_the_limit_is_not_read(tmp_path):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.int8, (2**20, 8, 64))
    tracemalloc.start()
    with pytest.raises(InputError, match="its gains would take"):
        load_channels(tmp_path / "a.npy", values="power")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_suggestions(run):
    def suggested(*paths):
        return [
            shlex.split(e["options"])
            for e in run("channels --json", *paths).json["variables"]
            if e["options"]
        ]

    amplitudes = ["--columns", "amplitude_*", "--axes", "slot,subcarrier", "--values", "amplitude"]
    assert suggested(AWKWARD / "rssi_amplitude_phase.csv") == [amplitudes]
    assert suggested(*(AWKWARD / "one_file_per_slot").iterdir()) == [
        ["--axes", "receiver,subcarrier"]
    ]
    assert suggested(AWKWARD / "with_string.mat") == [["--variable", "H"]]
    noisy = np.full((9, 4, 16), 0.5)
    noisy[0, 0, 0] = -0.01
    savemat("a.mat", {"noisy": noisy, "loss": noisy - 60, "phase": noisy})
    assert suggested("a.mat") == [["--variable", "noisy"], ["--variable", "loss", "--values", "db"]]
