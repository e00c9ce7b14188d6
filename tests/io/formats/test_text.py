"""Text tables, as people save them, give the result of a clean one."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_nmqd.io import read_trajectories

HEADER = "délai,a,b\n"
BODY = "0.0,1.5,-2.25\n0.5,0.125,3.0\n1.0,-0.75,4.5\n1.5,2.0,0.001\n"
CLEAN = HEADER + BODY
VALUES = [[1.5, -2.25], [0.125, 3.0], [-0.75, 4.5], [2.0, 0.001]]
FORMS = {
    "clean": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: "  " + text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces, decimal commas": lambda text: text.replace(",", " ").replace(".", ","),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "title": lambda text: "Cooldown 7\nshots,8192,\n\n" + text,
    "comments": lambda text: "# a note\n" + text.replace("\n1.0", "\n% more\n1.0"),
    "blank rows": lambda text: text.replace("\n", "\n \n,,\n"),
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "fortran": lambda text: text.replace("0.125", "1.25D-01").replace("4.5", ".45+001"),
    "minus sign": lambda text: text.replace("-", "\u2212"),
    "unordered": lambda text: re.sub(r"(0\.5,.*\n)(.*\n)", r"\2\1", text),
}


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **arguments):
        path = tmp_path / "run [1], a.csv"
        path.write_bytes(text.encode(saved_as))
        return read_trajectories(path, **arguments)

    return read


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("header", [HEADER, ""])
def test_forms_of_a_table(read, form, header):
    result = read(FORMS[form](header + BODY))
    assert_array_equal(result.data, [VALUES])
    assert result.dt == 0.5
    if header:
        assert (result.time_name, result.feature_names) == ("délai", ["a", "b"])


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    result = read(CLEAN, encoding)
    assert_array_equal(result.data, [VALUES])
    assert result.time_name == "délai"


def test_a_given_encoding_is_used(read):
    result = read("t,ток,b\n" + BODY, "cp1251", encoding="cp1251")
    assert result.feature_names == ["ток", "b"]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("# t a b\n", ["a", "b"]),
        ("# t, a, b\n# more words than columns\n", ["a", "b"]),
        ("# (1)t\t(2)a\t(3)b\n", ["(2)a", "(3)b"]),
        ("Time (us) a (V) b\n", ["a (V)", "b"]),
        ("t a b\nus V mV\n", ["a", "b"]),
        ("t 1 2\n", ["1", "2"]),
        ("t 0.1 0.2\n", ["0.1", "0.2"]),
        ("0 1 2\n", ["1", "2"]),
    ],
)
def test_headers(read, header, names):
    result = read(header + BODY.replace(",", " "))
    assert result.feature_names == names
    assert_array_equal(result.data, [VALUES])


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize(
    "cell", ["1-2j", "1-2i", "(1-2j)", "(1,-2)", "( 1.0D0, -2.0D0)", "1.0 - 2.0im"]
)
def test_complex_cells(read, cell, delimiter):
    result = read("".join(f"{time}{delimiter}{cell}\n" for time in range(3)))
    assert_array_equal(result.data, np.full((1, 3, 1), 1 - 2j))


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A"])
def test_missing_cells(read, cell):
    expected = np.array([VALUES])
    expected[0, 0, 0] = np.nan
    assert_array_equal(read(BODY.replace("1.5,-", f"{cell},-")).data, expected)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes(read, header, index):
    frame = pd.DataFrame(np.c_[np.arange(4) / 2, VALUES], columns=["Zeit", "a", "b"])
    arguments = {"time": 1, "columns": [2, 3]} if index and not header else {}
    result = read(frame.to_csv(index=index, header=header), **arguments)
    assert_array_equal(result.data, [VALUES])
    assert result.dt == 0.5


def test_thousands_need_the_decimal_mark(read):
    text = "t;a\n0;1,250\n1;2,500\n2;3,750\n"
    with pytest.raises(ValueError, match="decimals or thousands"):
        read(text)
    assert_allclose(read(text, decimal=",").data.ravel(), [1.25, 2.5, 3.75])
    assert_allclose(read(text, decimal=".").data.ravel(), [1250, 2500, 3750])
    assert_allclose(read("t;a\n0;1.250,5\n1;2,5\n").data.ravel(), [1250.5, 2.5])


def test_a_space_in_a_date_is_no_delimiter(read):
    text = "t, a\n2024-01-01 10:00:00, 15\n2024-01-01 10:00:30, 7\n"
    assert read(text).dt == 30
    assert read(text.replace(",", ", 1,").replace("t, 1", "t, b")).dt == 30


def test_overrides(read):
    text = "x:y:z\n10:20:30\n" + BODY.replace(",", ":")
    result = read(text, delimiter=":", header=2)
    assert result.feature_names == ["20", "30"]
    assert read(CLEAN, header="none").feature_names == ["column 1", "column 2"]
    assert_array_equal(
        read("t,0,1,2\na,5,3,4\n", transpose=True).data, [[[5], [3], [4]]]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        (HEADER, "no rows of numbers"),
        (CLEAN.replace("0.125", "oops"), "row 3: 'oops' in column 'a' is not a number"),
        (CLEAN.replace("0.125", "1_0"), "row 3: '1_0'"),
        (CLEAN.replace("0.125", "inf"), "row 3: 'inf' in column 'a' is infinite"),
        (CLEAN.replace("-0.75", "(0.75)"), r"row 4: '\(0.75\)'"),
        ("t,a,b\nabout 0,1,2\n" + BODY, "row 2: 'about 0'"),
        ("t,a\n2024-01-01,oops\n2024-01-02,1\n2024-01-03,2\n", "row 2: 'oops'"),
        (BODY.replace("1.5,-", "oops,-"), "row 1: 'oops'"),
        (BODY.replace("0.5,", "#DIV/0!,"), "row 2: '#DIV/0!'"),
        (CLEAN + "2.0,1.0", "row 6: 2 cell"),
        (CLEAN.replace("3.0", "3.0,7"), "row 3: 4 cell"),
        ("t,a\n" + BODY, "row 1: 2 names for 3 columns"),
        ("t,a,b\n" + BODY.replace("0.5,", ","), "row 3: the time is missing"),
        ('t,a,note\n0,1,ok\n1,2,"oh\n2,3,ok\n', "row 3: a quote is never closed"),
        (f"t{',0.5' * 20}\na{',1.5' * 20}\n", "transpose="),
        (CLEAN + "\0", "row 6: a NUL byte"),
        (("0.5," * 30 + "1\n") * 2, "transpose="),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=message) as error:
        read(text)
    assert "run [1], a.csv" in str(error.value)
    assert "\n" not in str(error.value)
