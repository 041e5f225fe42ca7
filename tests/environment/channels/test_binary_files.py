"""`.npz`, `.mat` and HDF5, as their writers lay them out."""

import sys
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from swipt_gym import load_channels
from swipt_gym.channels.stored import channels_from_json, channels_to_json


def compound(array, names=("real", "imag")):
    joined = np.empty(array.shape, [(name, "f8") for name in names])
    joined[names[0]], joined[names[1]] = array.real, array.imag
    return joined


def as_cell(items):
    cell = np.empty((len(items), 1), object)
    for index, item in enumerate(items):
        cell[index, 0] = item
    return cell


def write_matlab_73(path, csi):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["H"] = compound(csi.T)
        file["trace/csi"] = compound(csi.T)
        slots = [file.create_group(f"#refs#/{t}") for t in range(len(csi))]
        for slot, values in zip(slots, csi, strict=True):
            slot["csi"], slot["rssi"] = compound(values.T), [[1.0]]
        file["cells"] = np.array([[slot.ref for slot in slots]], h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_octave(path, csi):
    def variable(group, name, kind):
        group.create_group(name).attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        group[name]["type"] = np.bytes_(kind)
        return group[name]

    with h5py.File(path, "w") as file:
        variable(file, "H", "complex matrix")["value"] = compound(csi.T)
        fields = variable(file, "trace", "scalar struct").create_group("value")
        variable(fields, "csi", "complex matrix")["value"] = compound(csi.T)
        cell = variable(file, "cells", "cell").create_group("value")
        cell["dims"] = [1, len(csi)]
        for t, values in enumerate(csi):
            fields = variable(cell, f"_{t}", "scalar struct").create_group("value")
            variable(fields, "csi", "complex matrix")["value"] = compound(values.T)


def write_matlab_5(path, csi):
    cells = as_cell([{"csi": values, "rssi": 1.0} for values in csi])
    savemat(path, {"H": csi, "trace": {"csi": csi}, "cells": cells}, do_compression=True)


@pytest.mark.parametrize("write", [write_matlab_5, write_matlab_73, write_octave])
def test_matlab_and_octave(tmp_path, csi, write):
    write(path := tmp_path / "file.mat", csi)
    for variable in ("H", "trace.csi", "cells.csi"):
        assert load_channels(path, variable=variable).gains == pytest.approx(np.abs(csi) ** 2)
    for variable, message in (
        (None, "holds H, .*variable="),
        ("cell", "Did you mean 'cells'"),
        ("H.x", "is an array"),
    ):
        with pytest.raises(ValueError, match=message):
            load_channels(path, variable=variable)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match=r"file.mat.*(truncated|damaged)"):
        load_channels(path, variable="H")


def write_struct_array_73(path, fields):
    """Field by field, as references with no class. An empty array is stored as its shape."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("packets").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, arrays in fields.items():
            items = [
                file.create_dataset(f"#refs#/{name}{t}", data=compound(a.T) if a.size else a.shape)
                for t, a in enumerate(arrays)
            ]
            for item, array in zip(items, arrays, strict=True):
                item.attrs["MATLAB_class"] = np.bytes_("double")
                if not array.size:
                    item.attrs["MATLAB_empty"] = np.uint8(1)
            file[f"packets/{name}"] = np.array([[item.ref] for item in items], h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_struct_array_7(path, fields):
    records = np.empty((1, len(fields["csi"])), [(name, object) for name in fields])
    for t, values in enumerate(zip(*fields.values(), strict=True)):
        records[0, t] = values
    savemat(path, {"packets": records})


def write_cell_of_structs(path, fields):
    records = zip(*fields.values(), strict=True)
    savemat(path, {"packets": as_cell([dict(zip(fields, one, strict=True)) for one in records])})


@pytest.mark.parametrize(
    "write", [write_struct_array_7, write_struct_array_73, write_cell_of_structs]
)
def test_structs_in_a_row(tmp_path, csi, write):
    gaps = [np.empty((2, 0)), *csi[1:]]
    write(path := tmp_path / "a.mat", {"csi": list(csi), "gaps": gaps})
    power = np.abs(csi) ** 2
    assert load_channels(path, variable="packets.csi").gains == pytest.approx(power)
    one = load_channels(path, variable="packets.3.csi", axes="receiver,subcarrier")
    assert one.gains == pytest.approx(power[3:4])
    with pytest.warns(UserWarning, match="1 of the elements of packets are empty, the first at 0"):
        assert load_channels(path, variable="packets.gaps").gains == pytest.approx(power[1:])
    for options, message in (
        ({"variable": "packets.gaps", "axes": "receiver,slot,subcarrier"}, "may have gaps"),
        ({"variable": ["packets.gaps", "packets.csi"], "axes": "slot,receiver,0,0"}, "have gaps"),
        ({"variable": "packets.0.gaps"}, "is empty"),
        ({"variable": "packets.30.csi"}, "index into packets"),
        ({"variable": "packets.3"}, "has the fields packets.3.csi, packets.3.gaps"),
    ):
        with pytest.raises(ValueError, match=message):
            load_channels(path, **options)


def test_a_stored_recording_with_the_index_after_the_field(tmp_path, csi):
    write_struct_array_73(path := tmp_path / "a.mat", {"csi": list(csi)})
    channels = load_channels(path, variable="packets.3.csi", axes="receiver,subcarrier")
    stored = channels_to_json(channels) | {"variable": "packets.csi.3"}
    assert channels_from_json(stored).gains == pytest.approx(np.abs(csi[3:4]) ** 2)


def test_no_cell_is_asked_for_its_name(tmp_path, csi, monkeypatch):
    """HDF5 searches the whole file for it, so the time would grow with the square of the cells."""
    write_struct_array_73(tmp_path / "a.mat", {"csi": list(csi)})
    monkeypatch.setattr(h5py.Dataset, "name", property(lambda _: pytest.fail("asked")))
    assert len(load_channels(tmp_path / "a.mat")) == len(csi)


def test_plain_hdf5_and_npz(tmp_path, csi):
    iq = np.clip(np.stack([csi.real, csi.imag], axis=-1) * 2e4, -32768, 32767).astype(np.int16)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/native"], file["run/parts"], file["iq"] = csi, compound(csi, ("Re", "Im")), iq
        file["outside"] = h5py.ExternalLink("other.h5", "/")
    np.savez_compressed(tmp_path / "a.npz", csi)
    for name, variable in (("a.h5", "run.native"), ("a.h5", "/run/parts"), ("a.npz", None)):
        assert load_channels(tmp_path / name, variable=variable).gains == pytest.approx(
            np.abs(csi) ** 2
        )
    gains = load_channels(
        tmp_path / "a.h5", variable="iq", axes="slot,receiver,subcarrier,iq"
    ).gains
    assert np.array_equal(gains, (iq.astype(float) ** 2).sum(axis=-1))
    with pytest.raises(ValueError, match="another file"):
        load_channels(tmp_path / "a.h5", variable="outside")


def test_uneven_cells_and_pickles_are_refused(tmp_path, csi):
    savemat(tmp_path / "a.mat", {"cells": as_cell([csi[0], csi[1], csi[2, :3]])})
    with pytest.raises(ValueError, match=r"element 2 of cells.*\(3, 6\)"):
        load_channels(tmp_path / "a.mat")
    np.savez(tmp_path / "a.npz", np.array([print]))
    with pytest.raises(ValueError, match="pickled"):
        load_channels(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
def test_a_file_past_the_limit_is_refused_unpacked(tmp_path, name):
    zeros = np.zeros((1000, 8, 500))
    np.savez_compressed(tmp_path / "a.npz", zeros)
    savemat(tmp_path / "a.mat", {"cells": as_cell([zeros])}, do_compression=True)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (10**7, 8, 64), "f8", chunks=True)
    tracemalloc.start()
    with pytest.raises(ValueError, match="past the limit"):
        load_channels(tmp_path / name, values="power", max_bytes=10**6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < zeros.nbytes / 2


def test_a_missing_extra_names_its_command(tmp_path, monkeypatch):
    h5py.File(tmp_path / "a.h5", "w").close()
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        load_channels(tmp_path / "a.h5")


def test_the_nexmon_capture(channel_dir):
    path = channel_dir / "nexmon_80mhz.mat"
    with (
        pytest.warns(UserWarning, match="last 18 slots"),
        pytest.warns(UserWarning, match="largest are 1, 0.*subcarriers="),
    ):
        assert load_channels(path, axes="slot,subcarrier").gains.shape == (548, 1, 256)
    with pytest.warns(UserWarning, match="last 18 slots"):
        channels = load_channels(
            path, axes="slot,subcarrier", subcarriers=range(134, 187), as_receivers=8
        )
    assert channels.gains.shape == (68, 8, 53)


def test_the_intel_cells(channel_dir):
    path = channel_dir / "intel_cells.mat"
    assert load_channels(
        path, variable="csi.csi", axes="slot,0,receiver,subcarrier"
    ).gains.shape == (26, 3, 30)
    for variable, message in ((None, "csi, csi_scaled"), ("csi", "fields.*csi.rssi_a")):
        with pytest.raises(ValueError, match=message):
            load_channels(path, variable=variable)


def test_the_wpt_gains(channel_dir):
    path = channel_dir / "wpt_gains.mat"
    assert load_channels(
        path, variable="input_h", axes="slot,receiver", values="power"
    ).gains.shape == (300, 5, 1)
    with pytest.raises(ValueError, match=r"input_h.*output_tau"):
        load_channels(path)
