import warnings

import numpy as np
import pytest

from swipt_gym import InputError, load_channels

H = np.random.default_rng(0).normal(size=(3, 2, 4, 2)) @ [1, 1j]
POWER = np.abs(H) ** 2
MATRIX = {"axes": "slot,subcarrier", "values": "power"}
COLUMNS = {
    "real,imag": (H.real, H.imag),
    "magnitude,phase": (np.abs(H), np.angle(H)),
    "power": (POWER,),
    "db": (10 * np.log10(POWER),),
}
STYLES = {
    "clean": lambda text: text.encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs, UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "BOM, CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "capitals, spaces": lambda text: text.upper().replace(",", " , ").encode(),
    "title, blanks": lambda text: (
        "Messung für Büro 3, Tag 2\n,,\n" + text.replace("\n", ",\n\n")
    ).encode("cp1252"),
    "quotes": lambda text: ('"' + text.replace(",", '","').replace("\n", '"\n"') + '"').encode(),
}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "channels.csv"

    def load(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_channels(path, **options).gains

    return load


def long_form(kind="power", origin=0):
    places = np.random.default_rng(1).permutation(list(np.ndindex(H.shape)))
    rows = (
        [*(place + origin), *(column[tuple(place)] for column in COLUMNS[kind])] for place in places
    )
    return "\n".join(
        [f"slot,receiver,subcarrier,{kind}", *(",".join(map(str, row)) for row in rows)]
    )


def matrix_form(cell=lambda h: f"{abs(h) ** 2}"):
    return "\n".join(",".join(map(cell, row)) for row in H[:, 0])


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(("kind", "origin"), list(zip(COLUMNS, [0, 1, 1, 0], strict=True)))
def test_one_row_per_value(load, kind, origin, style):
    assert load(STYLES[style](long_form(kind, origin))) == pytest.approx(POWER)


@pytest.mark.parametrize("style", STYLES)
def test_a_matrix(load, style):
    assert load(STYLES[style](matrix_form()), **MATRIX) == pytest.approx(POWER[:, :1])
    for cell in (lambda h: f"{h.real}{h.imag:+}i", str):
        assert load(STYLES[style](matrix_form(cell)), axes="slot,subcarrier") == pytest.approx(
            POWER[:, :1]
        )


def test_a_matrix_with_headers_and_row_numbers(load):
    numbered = "\n".join(f"{index},{row}" for index, row in enumerate(matrix_form().splitlines()))
    for text in (
        f",0,1,2,3\n{numbered}",
        f"Slot,a,b,c,d\n{numbered}",
        f"a,b,c,d\n{matrix_form()}",
        "# 4 bins\n" + matrix_form().replace(",", "  "),
    ):
        assert load(text, **MATRIX) == pytest.approx(POWER[:, :1])
    for text in (f"0,1,2,3\n{matrix_form()}", numbered):
        with pytest.warns(UserWarning, match="counts up"):
            assert load(text, **MATRIX) == pytest.approx(POWER[:, :1])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("slot,receiver,power\n1,1,2\n1,2,2\n2,2,2", {}, "row for slot 2, receiver 1 is missing"),
        ("slot,receiver,power\n0,0,2\n0,1,2\n1,0,2", {}, "row for slot 1, receiver 1 is missing"),
        ("slot,power\n0,2\n2000000000,2", {}, "row for slot 1 is missing"),
        ("slot,power\n0,2\n1,2\n0,3", {}, "lines 2 and 4 both give slot 0"),
        ("slot,power\n0,2\n1,NaN", {}, "line 3, column 2 holds 'NaN'"),
        ("slot,power\n0,2\n1", {}, "line 3, column 2 is empty"),
        ("slot,power\n0,2,5\n1,3,5", {}, "decimal commas"),
        ("slot,power\n0.5,2", {}, "line 2 has slot '0.5'"),
        ("slot,power\n#N/A,2", {}, "line 2 has slot '#N/A'"),
        ("slot,power,db\n0,2,3", {}, 'values="power" or values="db"'),
        ("slot,db\n0,2", {"values": "power"}, 'offers values="db"'),
        ("slot,receiver,power (dB)\n0,0,2", {}, "say what it is"),
        ("slot,real\n0,2", {}, "must name real and imag"),
        ("slot;power\n0;1.234,5\n1;2", {}, "line 2, column 2"),
        ("slot;power\n0;1.234\n1;2,5", {}, "one decimal mark"),
        ('slot,power\n0,"1,234"\n1,999', {}, "thousands"),
        ("1,2,x\n4,5,6\n7,8,9", MATRIX, "line 1, column 3"),
        ("1,2\n4,5,6\n7,8,9", MATRIX, "line 1 has 2 cells"),
        ("1,,3\n4,5,6", MATRIX, "line 1, column 2 is empty"),
        ("1,2\n4,5_0", MATRIX, "line 2, column 2"),
        ("1.5,2\n4,5", {"values": "power"}, "axes="),
        ("1.5,2\n4,5", {"axes": "slot,receiver"}, "values="),
        ("a,b,c\n1,2,\n4,5,", MATRIX, "column c has no number on line 2"),
        (";3,0.40.4,2.5\n1,2,3,4\n5,6,7,8", MATRIX, "line 1 has 3 cells"),  # found by fuzzing
        ("", {}, "no numbers"),
    ],
)
def test_faults_are_named_by_position(load, text, options, message):
    with pytest.raises(ValueError, match=message):
        load(text, **options)


@pytest.mark.parametrize("is_long", [False, True])
def test_fuzzed_text_is_read_whole_or_refused_with_a_cause(load, is_long):
    whole, expected = (long_form(), POWER) if is_long else (matrix_form(), POWER[:, :1])
    random, letters, n_read, refusals = np.random.default_rng(0), ',;"\n\t#.-e9ij\0 ', 0, []
    for n_edits in [1, 2, 3] * 150:
        text = whole
        for _ in range(n_edits):
            at, removed, added = random.integers([len(text), 4, 4])
            inserted = "".join(letters[n] for n in random.integers(len(letters), size=added))
            text = text[:at] + inserted + text[at + removed :]
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                gains = load(text, **({} if is_long else MATRIX))
        except InputError as error:
            refusals.append(str(error))
            continue
        n_read += text != whole
        assert np.isfinite(gains).all()
        if gains.shape != expected.shape:
            assert "#" in text, text  # which makes a comment of a row
        else:
            assert np.sum(~np.isclose(gains, expected)) <= 2 * n_edits, text  # an edit may span two
    assert min(n_read, len(refusals)) > 30
    assert [one for one in refusals if "damaged" in one] == []  # the mark of an unforeseen error
