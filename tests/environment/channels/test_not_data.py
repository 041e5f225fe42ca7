"""Rows and columns that are no part of the channel, and the logs of real instruments."""

import contextlib

import numpy as np
import pytest

from swipt_gym import InputError, load_channels

POWER = {"axes": "slot,subcarrier", "values": "power"}
DB = {"axes": "slot,subcarrier", "values": "db"}
ROWS = [[0.11, 0.27], [0.52, 0.22], [0.13, 0.93]]
BODY = "0,0.11,0.27\n1,0.52,0.22\n2,0.13,0.93\n"
BARE = "0.11,0.27\n0.52,0.22\n0.13,0.93\n"


@pytest.fixture
def load(tmp_path):
    def load(text, warning=None, **options):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        with pytest.warns(UserWarning, match=warning) if warning else contextlib.nullcontext():
            return load_channels(tmp_path / "a.csv", **options).gains

    return load


@pytest.mark.parametrize("columns", [None, "sc_*"])
@pytest.mark.parametrize(
    "footer",
    [
        "Total,0.76,1.42",
        "Grand Total,0.76,1.42",
        "mean:,0.25,0.47\nmax,0.52,0.93",
        "Summe,0.76,1.42",
        "合计,0.76,1.42",
        "\nMeasured in the lab",
    ],
)
def test_summaries_and_notes_are_no_slots(load, footer, columns):
    gains = load(f"slot,sc_0,sc_1\n{BODY}{footer}", "left out", columns=columns, **POWER)
    assert gains[:, 0].tolist() == ROWS


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        (f"slot,a,b\nTotal,0.76,1.42\n{BODY}", {}, "Line 2.*left out"),
        ("t,a,b\n0,.11,.27\nSubtotal,.11,.27\n1,.52,.22\n2,.13,.93", {"columns": "[ab]"}, "Line 3"),
        (f"{BARE}Average,0.47", {}, "Line 4"),
        ("h0,h1,Total\n.11,.27,.38\n.52,.22,.74\n.13,.93,1.06", {}, "column Total"),
        ("h_0,h_1,h_mean\n.11,.27,.2\n.52,.22,.4\n.13,.93,.5", {"columns": "h_*"}, "h_mean"),
        ("packet,h0,h1\n101,.11,.27\n103,.52,.22\n109,.13,.93", {}, "row numbers"),
        ("Slot No.,h0,h1\n2,.13,.93\n0,.11,.27\n1,.52,.22", {}, None),
        (f"No.,a,b\n{BODY}", {}, "row numbers"),
        (f"Unnamed: 0,a,b\n{BODY}", {"columns": "*"}, "row numbers"),
        (f"slot,sc0,sc1\n{BODY}", {"columns": "s*"}, None),
        (f"SLOT,SC0,SC1\n{BODY}", {"columns": "sc*"}, None),
        (f"time,-1,1\n{BODY}", {}, None),
        ("slot,h0,h1\n0,.11,.27\nslot,h0,h1\n1,.52,.22\n2,.13,.93", {}, None),
        ("slot,h0,h1\n30,.13,.93\n10,.11,.27\n20,.52,.22", {}, None),
        ("# slot h0 h1\n2 .13 .93\n0 .11 .27\n1 .52 .22", {}, None),
        ("receiver,h0,h1\n3,.11,.27\n3,.52,.22\n3,.13,.93", {}, None),
        ("kind,h0,h1\nmean,.11,.27\nmean,.52,.22\nmean,.13,.93", {"columns": "h*"}, None),
    ],
)
def test_only_the_channel_is_read(load, text, options, warning):
    assert load(text, warning, **POWER, **options)[:, 0].tolist() == ROWS


def test_a_summary_under_one_row_per_value(load):
    assert load("slot,power\n0,2\n1,3\nTotal,5", "left out").ravel().tolist() == [2, 3]


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        ("0,1,2\n-63,-62,-61\n-61,-66,-61", {}, "a header"),
        ("1,2,3\n-63,-62,-61\n-61,-66,-61", {}, "a header"),
        ("0,-63,-62,-61\n1,-61,-66,-61", {}, "row numbers"),
        ("5,6,7\n-63,-62,-61\n-61,-66,-61", {"columns": "*"}, None),
        ("-63,-62,-61\n-61,-66,-61", {}, None),
    ],
)
def test_numbering_over_whole_numbers(load, text, options, warning):
    gains = load(text, warning, **DB, **options)[:, 0]
    assert 10 * np.log10(gains) == pytest.approx(np.array([[-63, -62, -61], [-61, -66, -61]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n40,51,38\n44,47,52", 'first row rises.*columns="\\*"'),
        ("-3,-2,-1,1,2,3\n4,9,2,7,7,1", "first row rises"),
        ("2412,2417,2422\n0.5,0.7,0.2", "first row rises"),
        ("1,40,51\n2,44,47\n3,42,38", "first column rises"),
        ("100,.1,.2\n101,.2,.3\n102,.3,.4", "first column rises"),
        ("0.0,.4,.2\n0.1,.9,.3\n0.2,.3,.4\n0.3,.5,.8", "first column rises"),
        (f"{BARE}0.76,1.42", "line 4 is the sum or the mean"),
        (f"{BARE}0.253333,0.473333", "line 4 is the sum or the mean"),
        (f"time,a,b\n{BODY},0.76,1.42", "line 5 is the sum or the mean"),
        ("frame,a,b\n101,.1,.2\n103,.7,.3\n109,.3,.4", "first column rises"),
        (".1,.5,.2,.8\n.7,.1,.4,1.2", "last column is the sum"),
        (",0.5,0.7\n0.2,0.9,0.1", "line 1, column 1 is empty"),
        ("slot,h0,h1\n0,1,2\n1,1,2\n0,3,4", "lines 2 and 4 both give slot 0"),
        ("slot,h0,h1\n0,1,2\n,1,2\n2,3,4", "line 3 has slot ''"),
        ("slot,receiver,h0,h1\n0,0,1,2\n0,1,1,2\n1,0,3,4", "slot 1, receiver 1 is missing"),
        ("slot,receiver,size,angle\n0,0,1,2\n0,1,1,2", "differ in kind"),
        ("h0,h1\n4,2\nEND\nBEGIN\nh0,h1\n5,3", "line 6 has more data after the END"),
        ('a\n"[4, 2]"\n"[1, 2, 3]"', "line 3 has 3 values, but the first has 2"),
        ('n,a\n7,"[4, 2]"\n8,"[1, x]"', "lists in column 2, line 3, column 2 holds 'x'"),
        ('n,a\n7,"[4, 2]"\n8,"[1, 2', "line 3 .* no whole list"),
    ],
)
def test_doubts_are_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, **POWER)


@pytest.mark.parametrize(
    "options",
    [
        POWER,
        POWER | {"columns": "sc*"},
        {"values": "power"},
        POWER | {"axes": "receiver,subcarrier"},
    ],
)
@pytest.mark.parametrize(
    "text",
    [
        "slot,receiver,sc1,sc2\n1,1,7,8\n0,0,1,2\n1,0,5,6\n0,1,3,4",
        "Receiver,Slot,sc1,sc2\nIR,1,1,2\nIR,2,5,6\nER,1,3,4\nER,2,7,8",
        "slot_index,rx,sc1,sc2\n1,1,7,8\n0,0,1,2\n1,0,5,6\n0,1,3,4",
        "time,receiver,sc1,sc2\n0.1,0,1,2\n0.1,1,3,4\n0.2,0,5,6\n0.2,1,7,8",
    ],
)
def test_slot_and_receiver_columns_place_the_rows(load, text, options):
    assert load(text, **options).tolist() == [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]


def test_a_network_analysers_export(load, run, tmp_path):
    text = (
        "!CSV A.01.01\n!Maker,Model 5,SN 123,A.09\n\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)\n"
        "2400000000,-40.0,10.5\n2401000000,-50.0,20.5\n2402000000,-60.0,30.5\nEND\n\n"
    )
    gains = load(text, columns="S21(DB)", axes="subcarrier,slot", values="db")
    assert gains == pytest.approx(np.array([[[1e-4, 1e-5, 1e-6]]]))
    with pytest.raises(InputError, match="first column rises"):
        load(text, axes="subcarrier,slot", values="db")
    entries = run("channels --json", tmp_path / "a.csv").json["variables"]
    assert [entry["variable"] for entry in entries if entry["options"]] == ["S21(DB)"]


@pytest.mark.parametrize("header", ["type,mac,rssi,len,data\n", ""])
@pytest.mark.parametrize("cell", ['"[{},{},{},{}]"', '"[{}, {}, {}, {}]"', "[{} {} {} {} ]"])
def test_an_esp32s_lists(load, header, cell):
    packets = [(3, -4, 0, 2), (-6, 8, 1, -1)]
    text = header + "".join(f"CSI_DATA,1a:00:2b,-50,4,{cell.format(*p)}\n" for p in packets)
    gains = load(text, axes="slot,subcarrier,iq", columns="data" if header else None)
    assert gains[:, 0].tolist() == [[25, 4], [100, 2]]


def test_the_command_suggests_how_to_read_a_log(run, tmp_path):
    (tmp_path / "a.csv").write_text('rssi,data\n-50,"[3,-4,0,2]"\n-51,"[-6,8,1,-1]"\n')
    (entry,) = run("channels --json", tmp_path / "a.csv").json["variables"]
    assert entry["options"] == "--columns data --axes slot,subcarrier,iq"


def test_numbered_files(run, tmp_path):
    for number in range(1, 12):
        np.save(tmp_path / f"slot_{number}.npy", np.full((4, 8), number * 1e-4))
    paths, options = sorted(tmp_path.glob("*.npy")), POWER | {"axes": "receiver,subcarrier"}
    assert load_channels(paths, **options).gains[1, 0, 0] == 2 * 1e-4
    assert load_channels(paths, **POWER).gains[0, 1, 0] == 2 * 1e-4
    load_channels(paths[::-1], **POWER)  # Receivers in an order of the user's own are no slip.
    flags = "--axes receiver,subcarrier --values power --includes-path-loss --scenario small"
    line = f"evaluate equal-power --episodes 2 --json {flags}"
    result = run(line, *(part for path in paths for part in ("--channels", path)))
    assert str(result.json).index("slot_2.npy") < str(result.json).index("slot_10.npy")
