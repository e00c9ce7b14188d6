"""The demo finds what its qubit and defect are known to do."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose


def test_demo_runs_as_a_module_and_finds_the_dressed_lines(tmp_path):
    command = [sys.executable, "-X", "utf8", "-m", "sklearn_nmqd", "demo"]
    output = subprocess.check_output(command, encoding="utf-8", cwd=tmp_path)
    folder = tmp_path / "nmqd-demo"
    summary = json.loads((folder / "summary.json").read_text())
    lines = pd.DataFrame(summary["lines"]).sort_values("frequency")

    # One excitation, shared by the qubit and the defect, has these complex frequencies.
    widths = np.diag([1 / 120 + 1 / 120, 1 / 40])
    poles = np.linalg.eigvals(
        2j * np.pi * np.array([[0.1, 0.04], [0.04, 0.16]]) - widths
    )
    poles = poles[np.argsort(poles.imag)]
    t2 = lines[lines["name"] == "T2*"]
    assert_allclose(t2["frequency"], poles.imag / 2 / np.pi, atol=3e-4)
    assert (abs(t2["lifetime"] + 1 / poles.real) < 3 * t2["lifetime_stderr"]).all()
    assert_allclose(lines["frequency"], [0, 0.08, 0.1, 0.18], atol=3e-4)
    assert 20 < lines.set_index("name")["lifetime"]["T1"] < 60

    assert (summary["time_unit"], summary["effective_dimension"]) == ("us", 2)
    assert summary["warning_codes"] == []
    assert output.index("\nT1: ") < output.index("Memory: Yes") < output.index("back-t")
    assert len(list((folder / "simulated").iterdir())) == 4
    assert (folder / "report.html").exists()
