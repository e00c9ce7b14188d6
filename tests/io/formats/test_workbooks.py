"""A workbook, as people make it, gives the result of the clean table."""

import datetime
import zipfile

import pytest
from numpy.testing import assert_array_equal
from openpyxl import Workbook

from sklearn_nmqd.io import read_trajectories

HEADER = ["t_us", "a", "b"]
BODY = [[0, 1.5, -2.25], [0.5, 0.125, 3], [1, None, 4.5], [1.5, 2, 0.001]]
TABLE = [HEADER, *BODY]
MARGIN = [[None, *row] for row in TABLE]
FORMS = {
    "clean": {"data": TABLE},
    "title": {"data": [["Cooldown 7"], ["shots", 8192], [], *TABLE]},
    "empty first column": {"data": MARGIN},
    "title in the margin": {"data": [["Ramsey, 3 May"], [], *MARGIN]},
    "text": {"data": [[cell and str(cell) for cell in row] for row in TABLE]},
    "remark": {"data": [HEADER, [*BODY[0], None, "fridge warm"], *BODY[1:]]},
    "results beside it": {
        "data": [[*HEADER, None, "T1", 12.5], [*BODY[0], None, "T2", 4.5], *BODY[1:]]
    },
    "decimal commas in text": {
        "data": [HEADER, *([t, a, str(b).replace(".", ",")] for t, a, b in BODY)]
    },
    "comment": {"data": [HEADER, BODY[0], ["# retuned"], [], *BODY[1:]]},
    "other sheets": {
        "notes": [["about"], ["nothing"]],
        "settings": [["delay", 20], ["power", -3]],
        "data": TABLE,
        "blank": [],
    },
}


@pytest.fixture
def save(tmp_path):
    def save(**sheets):
        book = Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return save


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_workbook(save, tmp_path, form):
    result = read_trajectories(save(**FORMS[form]).parent)
    (tmp_path / "a.csv").write_text(
        "t_us,a,b\n0,1.5,-2.25\n.5,.125,3\n1,,4.5\n1.5,2,.001"
    )
    clean = read_trajectories(tmp_path)
    assert clean.files == [tmp_path / "a.csv"]
    for key in "data", "times", "feature_names", "time_unit", "run_names":
        assert_array_equal(result[key], clean[key])


def test_several_sheets(save):
    result = read_trajectories(save(plus=TABLE, minus=MARGIN[:4]))
    assert (result.run_names, list(map(len, result.data))) == (
        ["a/plus", "a/minus"],
        [4, 3],
    )
    path = save(T1=TABLE, echo=[["t_us", "c", "d"], *BODY])
    for dataset in None, "absent":
        with pytest.raises(ValueError, match=r"dataset= .* 'T1', 'echo'"):
            read_trajectories(path, dataset=dataset)
    assert read_trajectories(path, dataset="echo").feature_names == ["c", "d"]


@pytest.mark.parametrize(
    "start", [datetime.datetime(2024, 5, 1, 23, 59), datetime.timedelta(hours=23.99)]
)
def test_dates_and_durations(save, start):
    rows = [[start + datetime.timedelta(seconds=30 * n), (-1) ** n] for n in range(4)]
    result = read_trajectories(save(data=[["time", "a"], *rows]))
    assert (result.dt, result.time_unit) == (30, "s")


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=B2*2", "row 6: a formula has no stored result"),
        ("#DIV/0!", "row 6: '#DIV/0!'"),
    ],
)
def test_faults_are_named(save, cell, message):
    with pytest.raises(ValueError, match=f"sheet 'data', {message}"):
        read_trajectories(save(data=[*TABLE, [2, cell, 1]]))


def test_a_formula_gives_its_stored_result(save, tmp_path):
    with (
        zipfile.ZipFile(save(data=[*TABLE, [2, "=B2*2", 1]])) as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            text = (
                old.read(name)
                .replace(b"<v />", b"<v></v>")
                .replace(b"<v/>", b"<v></v>")
            )
            new.writestr(name, text.replace(b"<v></v>", b"<v>3</v>"))
    assert read_trajectories(tmp_path / "b.xlsx").data[0, -1, 0] == 3


def test_a_workbook_that_unpacks_to_too_much_is_refused(save, monkeypatch):
    path = save(data=TABLE * 500)
    limit = 2 * path.stat().st_size
    monkeypatch.setattr("sklearn_nmqd.io.formats.workbook.MAX_TEXT_BYTES", limit)
    with pytest.raises(ValueError, match="unpacked bytes is over the limit"):
        read_trajectories(path)


def test_a_given_decimal_mark_leaves_true_numbers_alone(save):
    path = save(data=[["t", "P"], [0, 1.234], [1, "2,5"]])
    assert_array_equal(read_trajectories(path, decimal=",").data.ravel(), [1.234, 2.5])


def test_a_header_in_two_levels(save):
    header = [[None, "Q1", None, "Q2"], ["t", "mean", "std", "mean", "std"]]
    result = read_trajectories(
        save(data=[*header, [0, 1, 0.1, 2, 0.2], [1, 3, 0.3, 4, 0.4]])
    )
    assert_array_equal([result.data[0], 10 * result.std[0]], [[[1, 2], [3, 4]]] * 2)


def test_tables_side_by_side(save):
    def beside(factor):
        rows = ([t, b, None, factor * t, -b] for t, _, b in BODY)
        return save(data=[["t", "P", None, "t", "R"], *rows])

    assert read_trajectories(beside(1)).feature_names == ["P", "R"]
    with pytest.raises(ValueError, match=r"time=.*\[0, 2\].*side by side"):
        read_trajectories(path := beside(2))
    assert read_trajectories(path, time=2, columns=["R"]).dt == 1


def test_a_long_fitted_curve_does_not_replace_the_scan_beside_it(save):
    scan = [[t, 0.5**t] for t in range(8)] + [[None, None]] * 32
    rows = [[*row, None, t / 5, 0.87**t] for t, row in enumerate(scan)]
    path = save(data=[["t", "P", None, "t", "fit"], *rows])
    with pytest.raises(ValueError, match="side by side"):
        read_trajectories(path)
    result = read_trajectories(path, time=0, columns=["P"])
    assert result.data.ravel().tolist() == [0.5**t for t in range(8)]


def test_tables_one_below_the_other(save):
    path = save(data=[*TABLE, [], *TABLE])
    with pytest.raises(ValueError, match=r"row 7: .* header of a second table.*rows="):
        read_trajectories(path)
    assert read_trajectories(path, rows=slice(4)).data.shape == (1, 4, 2)


def test_empty_cells_count_towards_the_limit(save, monkeypatch):
    monkeypatch.setattr("sklearn_nmqd.io.formats.workbook.MAX_CELLS", 100)
    with pytest.raises(ValueError, match="cells is over the limit"):
        read_trajectories(save(data=[[*[None] * 50, *row] for row in TABLE]))
