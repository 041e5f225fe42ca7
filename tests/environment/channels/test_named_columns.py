"""What the names of a table's columns say about parts, axes and other quantities."""

import hashlib
import shlex

import numpy as np
import pytest

from swipt_gym import InputError, load_channels
from swipt_gym.channels.stored import channels_from_json

H = np.array([[1 + 4j, 2 - 5j, -3 + 6j], [0.5 + 0.25j, -0.75 + 1.5j, 2.5 - 3.5j]])
PAIRS = "receiver,antenna,iq"
DB = {"axes": "slot,subcarrier", "values": "db"}


@pytest.fixture
def load(tmp_path):
    def load(header, rows, **options):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "a.csv").write_text("\n".join(filter(None, lines)), encoding="utf-8")
        return load_channels(tmp_path / "a.csv", **options)

    return load


@pytest.mark.parametrize("axes", [PAIRS, "receiver,iq,antenna"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [0, 3, 1, 4, 2, 5], [3, 4, 5, 0, 1, 2]])
@pytest.mark.parametrize(
    "header",
    [
        "h_re_0,h_re_1,h_re_2,h_im_0,h_im_1,h_im_2",
        "I1,I2,I3,Q1,Q2,Q3",
        "Re(h1),Re(h2),Re(h3),Im(h1),Im(h2),Im(h3)",
        "aReal,bReal,cReal,aImag,bImag,cImag",
    ],
)
def test_parts_are_paired_by_name(load, header, order, axes):
    names, rows = np.array(header.split(","))[order], np.hstack([H.real, H.imag])[:, order]
    channels = load(",".join(names), rows, columns="*", axes=axes)
    assert np.array_equal(channels.coefficients[0, :, :, 0], H)


def test_parts_under_other_names_or_none(load):
    halves, turns = np.hstack([H.real, H.imag]), H.view(float)
    for header, rows, options in (
        ("x0,x1,x2,y0,y1,y2", halves, {"columns": ["x*", "y*"], "axes": PAIRS}),
        ("x0,y0,x1,y1,x2,y2", turns, {"columns": ["x*", "y*"], "axes": PAIRS}),
        ("", turns, {"axes": PAIRS}),
        ("", halves, {"axes": "receiver,iq,antenna"}),
    ):
        assert np.array_equal(load(header, rows, **options).coefficients[0, :, :, 0], H)
    for header in ("re0,re1,re2,im2,im1,im0", "re0,re1,re2,im0,im1,rssi", "a,b,c,d,e,f"):
        with pytest.raises(InputError, match="iq needs pairs"):
            load(header, halves, columns="*", axes=PAIRS)


def rows_per_value():
    return [(*place, H[place].real, H[place].imag) for place in np.ndindex(H.shape)][::-1]


@pytest.mark.parametrize(
    "options", [{}, {"axes": PAIRS}, {"axes": PAIRS, "columns": ["real", "imag"]}]
)
@pytest.mark.parametrize("names", ["rx,tx", "User,TX antenna", "rx_id,ant", "receiver,tx_idx"])
def test_the_spellings_of_an_antenna(load, names, options):
    channels = load(f"{names},real,imag", rows_per_value(), **options)
    assert np.array_equal(channels.coefficients, H[None, :, :, None])


@pytest.mark.parametrize("names", ["rx,port", "station,port", "rx,rx_antenna"])
def test_an_axis_under_another_name_is_refused(load, names):
    with pytest.raises(InputError, match=r"repeats . values, as an axis does.*named slot"):
        load(f"{names},real,imag", rows_per_value(), columns=["real", "imag"], axes=PAIRS)


def test_times_and_measurements_are_no_axes(load):
    rows = [(t, k, -40 - t * k, -60 - t, -70 - k) for t in range(3) for k in range(2)]
    for name in ("time", "packet"):
        channels = load(f"{name},rx,rssi,sc0,sc1", rows, columns="sc*", values="db")
        assert 10 * np.log10(channels.gains) == pytest.approx(np.reshape(rows, (3, 2, 5))[..., 3:])


LOG = np.array([[-40.2, -70.5, -68.1], [-41.7, -71.2, -66.4], [-39.5, -69.3, -67.7]])


@pytest.mark.parametrize(
    "header",
    ["rssi,sc0,sc1", "sc0,sc1,temperature", "snr,alice,bob", "rssi,a,b\ndBm,dB,dB"],
)
def test_columns_of_another_kind_are_refused(load, header):
    with pytest.raises(InputError, match=r"differ in kind.*columns="):
        load(header, LOG, **DB)


@pytest.mark.parametrize("header", ["alice,bob,eve", "2.4 GHz,5 GHz,6 GHz", "sc-1,sc0,sc+1"])
def test_columns_of_one_kind(load, header):
    assert load(header, LOG, **DB).gains[:, 0] == pytest.approx(10 ** (LOG / 10))


def test_a_stored_recording_of_mixed_columns_opens_as_it_was(load, tmp_path):
    gains = load("IR1,IR2,ER1", LOG, columns="*", **DB).gains
    stored = {"path": tmp_path / "a.csv", "columns": None, "includes_path_loss": False, **DB}
    digest = hashlib.sha256(gains.tobytes()).hexdigest()
    assert np.array_equal(channels_from_json(stored | {"sha256": digest}).gains, gains)
    with pytest.raises(InputError, match="differ in kind"):
        channels_from_json(stored)


def test_a_row_of_units_is_no_header(load):
    rows = [(k, *LOG[k, 1:]) for k in (2, 0, 1)]
    channels = load("receiver,sc0,sc1\n-,dB,dB", rows, values="db")
    assert channels.gains[0] == pytest.approx(10 ** (LOG[:, 1:] / 10))


def test_names_among_numbered_names_are_no_footer(load):
    rows = [(name, *LOG[k, 1:]) for k, name in enumerate(["user1", "user2", "eve"])]
    assert load("receiver,sc0,sc1", rows, values="db").gains.shape == (1, 3, 2)


@pytest.mark.parametrize("numbers", [[-2, -1, 1, 2], [-28, -26, 27, 28], [-2, -1, 0, 1]])
def test_signed_subcarriers(load, numbers):
    rows = [(t, number, 10 * t + n + 1) for t in (0, 1) for n, number in enumerate(numbers)]
    gains = load("slot,subcarrier,power", rows[::-1]).gains
    assert gains[:, 0].tolist() == [[1, 2, 3, 4], [11, 12, 13, 14]]
    with pytest.raises(InputError, match=f"slot 0, subcarrier {numbers[0]} is missing"):
        load("slot,subcarrier,power", rows[1:])


@pytest.mark.parametrize("scale", [1, 1e-5])
@pytest.mark.parametrize("length", [3, 40])
def test_lists_as_numpy_prints_them(load, length, scale):
    h = np.round(np.random.default_rng(0).normal(size=(2, length, 2)), 1) @ [scale, 1j * scale]
    h[:, 0] = (0.125 + 10j) * scale
    rows = [(k, f'"{one}"') for k, one in enumerate(h)]
    channels = load("receiver,h", rows, columns="h", axes="receiver,antenna")
    assert channels.coefficients[0, :, :, 0] == pytest.approx(h)


@pytest.mark.parametrize(
    ("header", "axes"),
    [
        ("sc0_re,sc1_re,sc0_im,sc1_im", ["slot,subcarrier,iq"]),
        ("user0,user1,user2,user3", ["slot,receiver"]),
        ("h0,h1,h2,h3", []),
    ],
)
def test_axes_are_suggested_only_by_names(run, tmp_path, header, axes):
    (tmp_path / "a.csv").write_text(f"{header}\n.5,.2,.9,.4\n.3,.8,.1,.7\n")
    words = shlex.split(run("channels a.csv --json").json["variables"][0]["options"])
    assert words[3:4] == axes
