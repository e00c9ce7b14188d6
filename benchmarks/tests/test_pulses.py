"""The benchmark of pulses runs, and reads gate sequences as their source means them."""

from pathlib import Path

import numpy as np
import pandas as pd
from lindblad_reference import X, Y, Z
from numpy.testing import assert_allclose

from benchmarks import pulses

RESULTS = Path(pulses.__file__).parent / "results"


def test_a_quick_run_has_the_columns_that_are_kept(tmp_path):
    pulses.main(["--quick", "--only", "runs", "--out", str(tmp_path)])
    table, kept = (pd.read_csv(at / "pulses_runs.csv") for at in (tmp_path, RESULTS))
    assert list(table) == list(kept)
    assert table["distance"].max() < 0.012


def test_the_gates_are_the_24_cliffords_in_order():
    gates = np.array(pulses.cliffords())
    overlaps = abs(np.einsum("aij,bij->ab", gates, gates.conj()))
    assert np.count_nonzero(overlaps > 1.99) == 24
    for index, before, after in (1, X, Y), (1, Y, Z), (3, Z, -Z), (12, X, Z):
        gate = gates[index]
        assert_allclose(gate @ before @ gate.conj().T, after, atol=1e-12)
