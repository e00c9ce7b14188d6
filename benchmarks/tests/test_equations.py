"""The benchmarks of named equations and of designed gates run, on a sound simulator."""

import numpy as np
import pandas as pd
import pytest
from lindblad_reference import device, mesolve, random_experiment
from numpy.testing import assert_allclose

from benchmarks import design, equations
from benchmarks.devices import TYPICAL, Device, draw_values


@pytest.mark.parametrize("kind", TYPICAL)
def test_devices_agree_with_mesolve(kind):
    rng = np.random.default_rng(0)
    values, experiment = draw_values(kind, rng), random_experiment(2, rng, end=30)
    expected = mesolve(device(**values), experiment)
    assert_allclose(Device(values).states(experiment), expected, atol=1e-7)


def test_a_quick_choice(tmp_path):
    equations.main(["--quick", "--only", "choice", "--out", str(tmp_path)])
    assert list(pd.read_csv(tmp_path / "equations_choice.csv")["chosen"]) == ["none"]


def test_a_quick_design(tmp_path):
    design.main(["--quick", "--only", "gates", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "design_gates.csv")
    assert_allclose(table["predicted"], table["infidelity"], atol=1e-5)
