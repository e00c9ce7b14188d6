"""Each script of the gallery draws one picture, and gives the answer that it claims."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


def qubit_from_files(lines, **_):
    assert lines["lifetime"].to_dict() == pytest.approx({"T1": 40, "T2*": 25}, rel=0.05)
    assert lines.loc["T2*", "frequency"] == pytest.approx(0.08, rel=0.01)


def extend_heom(error, known, rest, **_):
    assert error < 0.1 * abs(rest - known[:, -1:]).mean()


def memory(memories, **_):
    assert memories["defect"].is_significant
    assert not memories[None].is_significant


def echo(errors, **_):
    assert max(errors["Ramsey"], errors["echo"]) < 0.02


def paper_comparison(overall, **_):
    assert overall["distance"].idxmin() == "dmd"


def tune_pipeline(search, depths, **_):
    assert 0 < search.best_index_ < len(depths) - 1


@pytest.mark.filterwarnings("error::sklearn_nmqd.ReliabilityWarning")
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_example(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    plt.close("all")
    variables = runpy.run_path(str(script))
    assert len(plt.get_fignums()) == 1
    plt.close("all")
    check = globals()[script.stem.split("_", 2)[2]]
    check(**variables)
