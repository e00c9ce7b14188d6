import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import to_bloch

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd._cli import analyze, main, report
from sklearn_nmqd._cli.page import Report, picture
from sklearn_nmqd.datasets import make_random_lindblad
from sklearn_nmqd.io import read_trajectories

RUNS = make_random_lindblad(3, 80, env_dim=2, shots=20_000, random_state=0)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def _lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    for index, run in enumerate(to_bloch(RUNS.data)):
        table = pd.DataFrame(
            run, columns=list("XYZ"), index=pd.Index(5 + 0.2 * np.arange(80), name="t")
        )
        table.to_csv(f"data/run{index}.csv")


@pytest.fixture
def _quick_analysis(monkeypatch):
    """Plain decays and no drawing, for the tests that are only about files."""
    monkeypatch.setattr(analyze, "evidence", lambda *_: [])
    for index in range(3):
        decay = (1 + index) * np.exp(-np.arange(20) / 9)
        pd.DataFrame({"p": decay}).to_csv(f"data/run{index}.csv", index_label="t")


def nmqd(line):
    try:
        return main(line.split())
    except SystemExit as stop:
        return stop.code


def contents(folder):
    return {
        path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def test_analyze_then_predict():
    assert nmqd("analyze data --out results --forecast 7") == 0
    summary = json.loads(Path("results/summary.json").read_text())
    model = MarkovianEmbedding.load("results/model.npz")
    assert (
        summary["format_version"],
        summary["effective_dimension"],
        summary["rank"],
    ) == (3, 2, model.rank_)
    assert (summary["sigma"], summary["dt"]) == (
        pytest.approx(RUNS.sigma, rel=0.1),
        pytest.approx(0.2),
    )
    assert_allclose(
        pd.read_csv("results/spectrum.csv", index_col="mode"), model.spectrum()
    )
    assert_allclose(
        read_trajectories("results/denoised.csv").data,
        model.denoise(RUNS.data),
        atol=1e-9,
    )

    assert nmqd("predict results/model.npz data --forecast 7 --out again.npz") == 0
    mean, std = model.predict(RUNS.data, 7, return_std=True)
    for path in "results/forecast.csv", "again.npz":
        forecast = read_trajectories(path)
        assert_allclose([forecast.data, forecast.std], [mean, std], atol=1e-9)
        assert_allclose(forecast.times[2], 21 + 0.2 * np.arange(7))

    Path("start.csv").write_text("t,X,Y,Z\n0,1,0,0\n")
    assert nmqd("predict results/model.npz start.csv") == 0
    assert_allclose(
        read_trajectories("nmqd-forecast.csv").times[0], 0.2 * np.arange(1, 81)
    )


def test_flags_reach_the_reader_and_the_model():
    assert (
        nmqd(
            "analyze data --out out --columns X 2 --rows :-20 --stride 2 --rank 5 "
            "--memory-depth 9 --sigma 0.01"
        )
        == 0
    )
    summary, denoised = (
        json.loads(Path("out/summary.json").read_text()),
        read_trajectories("out/denoised.csv"),
    )
    assert [
        summary[key] for key in ("rank", "memory_depth", "sigma", "effective_dimension")
    ] == [5, 9, 0.01, None]
    assert (denoised.data.shape, denoised.feature_names) == ((3, 30, 2), ["X", "Y"])
    assert nmqd("predict out/model.npz data --stride 2 --columns Y Z") == 1
    assert nmqd("predict out/model.npz data --columns X Y") == 1
    assert nmqd("predict out/model.npz data --stride 2 --columns X Y") == 0


def test_report_is_self_contained_and_names_stay_text(monkeypatch):
    monkeypatch.setattr(report, "picture", picture)
    name = "=1+<script>alert(1)</script>"
    table = pd.read_csv("data/run0.csv").drop(index=[9, 30]).rename(columns={"X": name})
    table.to_csv("=<b>.csv", index=False)
    assert nmqd("analyze =<b>.csv --out out") == 0
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(
        (tag, dict(attributes))
    )
    parser.feed(Path("out/report.html").read_text("utf-8"))
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert [attributes["src"][:15] for tag, attributes in tags if tag == "img"] == [
        "data:image/svg+"
    ] * 5
    assert "=&lt;b&gt;.csv" in Path("out/report.html").read_text("utf-8")
    for file in "out/forecast.csv", "out/lines.csv":
        cells = pd.read_csv(file, header=None, dtype=str).fillna("").to_numpy().ravel()
        assert any(name in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
    assert read_trajectories("out/denoised.csv").feature_names[0] == name


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("analyze data", "--out"),
        ("analyze missing.csv --out out", "missing.csv"),
        ("analyze data --out out --forecast 0", "from 1 up"),
        ("analyze data --out out --forecast 999999999999", "GB"),
        ("analyze data --out out --rows 4", "START:STOP"),
        ("analyze data --out out --columns W", "'W'"),
        ("analyze data --out out --dt -1", "--dt must be"),
        ("analyze data --out out --sigma -1", "sigma must be"),
        ("analyze data --out out --memory-depth 500", "Lower --memory-depth"),
        ("analyze data --out data/run0.csv", "is a file"),
        ("predict data/run0.csv data", "not a model file"),
        ("sweep --sigma -1", "sigma must be"),
    ],
)
def test_mistake_ends_in_one_line(line, message, capsys):
    assert nmqd(line) in (1, 2)
    (error,) = capsys.readouterr().err.splitlines()
    assert error.startswith("nmqd: error: ")
    assert message in error
    assert not Path("out").exists()


@pytest.mark.usefixtures("_quick_analysis")
def test_nothing_is_overwritten_or_left_half_done(monkeypatch):
    assert nmqd("analyze data --out out") == 0
    Path("other").mkdir()
    Path("other/spectrum.csv").write_text("mine")
    before = contents(".")
    assert nmqd("analyze out/denoised.csv --out out") == 1
    assert nmqd("analyze data --out other") == 1
    assert nmqd("predict out/model.npz data --out data/run1.csv") == 1
    assert nmqd("predict out/model.npz data --out out/model.npz") == 1

    def fail(*_):
        raise OSError("disk full")

    monkeypatch.setattr(Report, "write", fail)
    assert nmqd("analyze data --out out --rank 3") == 1
    assert contents(".") == before


def test_sweep(capsys):
    grid = "--sigma 0.02 --n-times 40 --memory-depth 5 --dt 0.3 --env-dim 2"
    methods = "--methods dmd markovian_embedding"
    assert nmqd(f"sweep --n-iter 4 --n-jobs 1 {grid} {methods}") == 0
    results = pd.read_csv("nmqd-sweep/results.csv")
    assert (len(results), set(results["sigma"])) == (8, {0.02})
    assert "markovian_embedding" in capsys.readouterr().out
    assert Path("nmqd-sweep/marginals.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("_quick_analysis")
def test_results_beside_the_data_are_not_read_as_data(capsys):
    for _ in range(2):
        assert nmqd("analyze data --out data") == 0
        assert "Read 3 run(s)" in capsys.readouterr().out
    assert nmqd("predict data data --out data/next.csv") == 0
    assert nmqd("analyze data --out out") == 0
    summary = json.loads(Path("out/summary.json").read_text())
    assert "next.csv was written by this package" in summary["warnings"][0]
    assert len(summary["warning_codes"]) == len(summary["warnings"])
    assert all(summary["warning_codes"])


def test_predict_matches_units_and_names(capsys):
    table = pd.read_csv("data/run0.csv").rename(
        columns={"t": "t_ns", "X": "a", "Y": "b", "Z": "c"}
    )
    table.to_csv("ns.csv", index=False)
    table.rename(columns={"t_ns": "t_us"}).to_csv("us.csv", index=False)
    table[["t_ns", "c", "a", "b"]].to_csv("shuffled.csv", index=False)
    assert nmqd("analyze ns.csv --out out") == 0
    assert "MHz" in capsys.readouterr().out
    for line, message in [
        ("us.csv", "0.2us"),
        ("data", "density matrices"),
        ("ns.csv --out us.csv", "overwritten"),
    ]:
        assert nmqd(f"predict out {line}") == 1
        assert message in capsys.readouterr().err
    assert nmqd("predict out shuffled.csv --forecast 40") == 0
    assert_allclose(
        read_trajectories("nmqd-forecast.csv").data,
        read_trajectories("out/forecast.csv").data,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5,0,0,1\n", "'odd' is too short"),
        ("5,0,0,1\n5.2,0,-999,1\n", "odd.csv: unlike"),
    ],
)
def test_faulty_run_is_named(text, message, capsys):
    Path("data/odd.csv").write_text(f"t,X,Y,Z\n{text}")
    assert nmqd("analyze data --out out") == 1
    assert message in capsys.readouterr().err
