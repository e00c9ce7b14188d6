"""Each script of the gallery draws one picture, and gives the answer that it claims."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.filterwarnings("error::sklearn_nmqd.ReliabilityWarning")
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_example(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    plt.close("all")
    variables = runpy.run_path(str(script))
    assert len(plt.get_fignums()) == 1
    plt.close("all")
    name = script.stem.split("_", 2)[2]
    checks = Path(__file__).parent / "examples" / f"check_{name}.py"
    runpy.run_path(str(checks))["check"](**variables)
