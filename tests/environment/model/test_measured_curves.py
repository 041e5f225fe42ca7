"""Harvesters' curves as labs and plot digitisers save them."""

import ast
import contextlib
import re

import numpy as np
import pytest

from swipt_gym import Harvester, InputError


@pytest.fixture
def read(tmp_path):
    def read(text, warning=None, **options):
        (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
        with pytest.warns(UserWarning, match=warning) if warning else contextlib.nullcontext():
            return Harvester.from_file(tmp_path / "curve.csv", **options).to_dict()

    return read


WATTS_AT_TEN = {
    10.0: ["Pin (W)", "input_w", "Pin/W", "input [Watts]", "Pin in W", "Pin W", "P_in (W)"],
    1e-2: [
        *("Pin (mW)", "PIN (MW)", "Pin / mW", "input milliwatts", "Pin (in mW)", r"$P_{in}$ [mW]"),
        *("Pin (dBmW)", "Pin [dB(mW)]", "Pin (dB mW)", "Pin_dBm", "inputDbm", "RF in dBm"),
        *("Pin (dBm) @ 915 MHz", "Pin (915 MHz) (mW)", "Pin (mW; 50 Ω)", "Pin (milli-Watt)"),
        *("RF/IF input (mW)", "Pin at 1 m (mW)", "Pin (mW) RL=1000"),
    ],
    1e-5: [
        *("Pin (µW)", "Pin (μW)", "Pin (uW)", "Pin (µ W)", "Pin (ÂµW)", "Pin (Î¼W)", "Pin_µW"),
        *(r"Pin ($\mu$W)", r"Pin ($\mu W$)", r"Pin [$\mathrm{\mu W}$]", r"Pin (\textmu W)"),
        *("Pin (microwatts)", "Pin (micro W)", "input_microWatt", "Pin (muW)", "Pin (dBµW)"),
    ],
    1e-8: ["Pin (nW)", "Pin (nanowatt)"],
}
UNKNOWN = [
    *("10^-3 W", "10⁻³ W", "1e-3 W", "x1000 W", "0.001 W", "W x 1000", "100 mW"),
    *("m W", "k W", "kW", "MW", "мW", r"$\nu$W", "mWh", "mW h", "W s"),
    *("dB", "dBc", "dBµV", "dBkW", "dB re 1 mW", "dB nW", "log10 W"),
    *("mW/cm2", "µW/cm²", "W/m^2", "W m-2", "W·m⁻²", "dBm/Hz", "mW per cm2", "dBm/m2"),
]


@pytest.mark.parametrize(
    ("name", "watts"), [(name, watts) for watts, names in WATTS_AT_TEN.items() for name in names]
)
def test_the_usual_spellings(read, name, watts):
    curve = read(f'"{name}",efficiency (%)\n10,40')
    assert curve["input_w"] == pytest.approx([watts], rel=1e-9, abs=0)


@pytest.mark.parametrize("form", ["Pin ({})", "Pin [{}]", "Pin {}", "Pin / {}", "Pin,eff\n{}"])
@pytest.mark.parametrize("unit", UNKNOWN)
def test_a_unit_counts_only_if_all_of_it_is_known(read, form, unit):
    text = f"{form.format(unit)},efficiency (%)\n10,40"
    with pytest.raises(InputError, match=r"no unit that is known.*input_unit"):
        read(text)
    assert read(text, input_unit="mW")["input_w"] == [1e-2]


@pytest.mark.parametrize(
    "name", ["Pin (mW) x 10^3", "Pin (mW)/cm2", "log10 Pin (W)", "Pin ×1000 (W)"]
)
def test_a_factor_outside_the_brackets(read, name):
    with pytest.raises(InputError, match="input_unit"):
        read(f"{name},efficiency (%)\n10,40")


HEAD = "Pin (mW),Pout (mW)\n"


@pytest.mark.parametrize(
    ("text", "options", "warning", "outputs_mw"),
    [
        (f"Run,{HEAD}1,1,.4\n2,2,1\n3,4,2\nTotal,7,3.4", {}, "Line 5", [0.4, 1, 2]),
        (f"Run,{HEAD}1,1,.4\n2,2,1\n3,4,2\nMoyenne,2.3,1.1", {}, "Line 5", [0.4, 1, 2]),
        (
            "F,Pin,Pout\nMHz,mW,mW\n9,1,.4\n9,2,1\n9,4,2\n8,1,0",
            {"where": {"f": 9}},
            None,
            [0.4, 1, 2],
        ),
        (f"{HEAD}mW,[mW]\n1,.4\n2,1\n4,2", {}, None, [0.4, 1, 2]),
        (f"Run,{HEAD}1,1,.4\n,2,1\n,4,2", {}, None, [0.4, 1, 2]),
        (f"{HEAD}1,.4\n2,1\n4,.999", {}, r"1e-06 W, on line 4: 0.1%", [0.4, 1, 1]),
        (f"{HEAD}1,.4\n2,1\n4,.5", {"flatten": True}, "0.0005 W, on line 4", [0.4, 1, 1]),
        (f"{HEAD}1,-.001\n2,1\n4,2", {}, "below zero", [0, 1, 2]),
        (f"{HEAD}1,.4\n2,1\n4,2\n{HEAD}4,2\n2,1\n1,.4", {}, None, [0.4, 1, 2]),
        (f"{HEAD}1,.4\n2,1\n4,2\n2,1.02", {}, "averaged", [0.4, 1.01, 2]),
    ],
)
def test_noise_and_summaries_are_mended(read, text, options, warning, outputs_mw):
    curve = read(text, warning, **options)
    assert curve["input_w"] == [1e-3, 2e-3, 4e-3]
    assert curve["output_w"] == pytest.approx(1e-3 * np.array(outputs_mw))


@pytest.mark.parametrize("longer", [2, 9])
def test_digitised_curves_of_unequal_length(read, longer):
    rest = "".join(f"{5 + i},{40 + i},,\n" for i in range(longer))
    text = f"low band,,high band,\nX,Y,X,Y\n-20,10,-20,5\n-10,30,-10,20\n{rest}"
    units = {"input_unit": "dBm", "output_unit": "percent"}
    short = read(text, input_column=2, output_column=3, **units)
    assert short["output_w"] == pytest.approx([5e-7, 2e-5])
    assert len(read(text, input_column=0, output_column=1, **units)["input_w"]) == 2 + longer


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"{HEAD}1,.4\n2,1\n4,.9", {}, "line 4 gives.*flatten=True"),
        (f"{HEAD}1,.4\n2,1\n3,.98\n4,.96", {}, "line 5 gives.*of line 3"),
        (f"{HEAD}1,-8\n2,1", {}, "Is a column in dBm"),
        (f"{HEAD}1,.4\n2,\n4,2", {}, "line 3, column 2 is empty"),
        (f"{HEAD}1,.4\n2,1\n4,2\n7,3.4", {}, "line 5 is the sum"),
        (f"Run,{HEAD}A,1,.4\nB,2,1\nC,4,2\nSumme,7,3.4", {}, "line 5 is the sum"),
        (f"f,{HEAD}905,1,.4\n905,2,1\n920,1,.3", {}, "where={'f': 905}"),
        (f"f,{HEAD}905,1,.4\n920,1,.3", {"where": {"f": 915}}, "rows have 905, 920"),
        (f"f,{HEAD}905,1,.4\n,2,1", {"where": {"f": 905}}, "line 3 has f '', so it is unclear"),
        (f"f,{HEAD}905,1,.4\nNaN,2,1\n905,4,2", {"where": {"f": 905}}, "line 3 has f 'NaN'"),
        ("Pin (mW),eff (fraction)\n1,.3\n2,0.5%", {}, "line 3, column 2 holds '0.5%'"),
    ],
)
def test_what_is_more_than_noise_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def sweeps(*labels):
    """A curve for each label, with a measured voltage that comes back in each."""
    rows = (
        f"{label},{100 * given},{given},{given * (0.5 - 0.1 * i)}\n"
        for i, label in enumerate(labels)
        for given in (1, 2, 4)
    )
    return f"f,load,buffer_mv,{HEAD}{''.join(rows)}"


@pytest.mark.parametrize(
    ("labels", "where"),
    [
        (["905,1k", "920,1k"], None),
        (["2.4,1k", "2.4,2k", "5.8,1k", "5.8,2k"], None),
        (["905,1k", "905,2k", "920,1k"], {"f": 905}),
    ],
)
def test_a_suggested_where_keeps_one_whole_curve(read, labels, where):
    with pytest.raises(InputError, match="where=") as refusal:
        read(sweeps(*labels), where=where)
    suggested = ast.literal_eval(re.search(r"where=(\{.*\})", str(refusal.value))[1])
    assert read(sweeps(*labels), where=suggested)["output_w"] == pytest.approx([5e-4, 1e-3, 2e-3])


def test_a_measured_column_is_never_suggested(read):
    with pytest.raises(InputError, match="Keep one of the two") as refusal:
        read(sweeps("905,1k", "905,1k"))
    assert "buffer_mv" not in str(refusal.value)
