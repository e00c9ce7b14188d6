"""The sources, the scores and the commands of the broad and real-data benchmarks."""

import subprocess
import warnings
from io import StringIO

import numpy as np
import pandas as pd
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from joblib import Parallel, delayed
from reference import to_bloch

from benchmarks import real_data
from benchmarks.broad import __main__ as broad
from benchmarks.broad import scores, simulations
from benchmarks.release import side_by_side
from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd.datasets import make_random_lindblad

DIMER = np.array([[0.5, 1], [1, -0.5]])
STEP = scores.continuation(np.array([[[5.0], [0], [2], [2]]]), 2)


@pytest.mark.parametrize("family", broad.FAMILIES)
def test_sources_are_physical_and_leave_something_to_forecast(family):
    case = broad.FAMILIES[family](0)
    runs = np.concatenate([case.history, case.future], axis=1)
    assert 100 <= runs.shape[1] <= 600
    assert 0.29 < case.training.shape[1] / runs.shape[1] < 0.51
    assert abs(runs).max() <= 1
    assert scores.rms(case.history[:, -1:] - case.future) > 1e-3
    if runs.ndim == 4:
        assert np.einsum("rtii->rt", runs) == pytest.approx(1, abs=1e-3)
        assert np.linalg.eigvalsh(case.future).min() > -1e-3
    elif runs.shape[2] > 1 and family != "slow_signal":
        assert runs.sum(axis=2) == pytest.approx(1, abs=1e-3)


def test_tcl2_matches_the_hierarchy_at_weak_coupling():
    baths = [
        simulations.DrudeLorentzPadeBath(qutip.fock_dm(2, site), 0.005, 1, 2, Nk=0)
        for site in range(2)
    ]
    exact = simulations.heom(qutip.Qobj(DIMER), baths, 3, 10)[:, 0, 0].real
    times = np.linspace(0, 10, len(exact))
    populations = simulations.tcl2(DIMER, 0.005 * (1 / np.tan(0.25) - 1j), 1, times)
    assert populations[:, 0] == pytest.approx(exact, abs=1e-3)


def test_volterra_with_constant_terms_is_a_harmonic_oscillator():
    times, dt = np.linspace(0, 5, 500, retstep=True)
    values = simulations.volterra(np.full(500, 4), np.ones(500), dt)
    assert values == pytest.approx(np.cos(2 * times) + np.sin(2 * times) / 2, abs=1e-3)


def test_trajectories_with_a_fixed_shift_follow_rabi():
    means = simulations.mean_populations(DIMER, lambda _: np.array([1, 0]), 2, 0.005)
    rabi = np.sin(np.sqrt(2) * 0.005 * np.arange(len(means))) ** 2 / 2
    assert means[:, 1] == pytest.approx(rabi, abs=1e-4)


def test_scores_of_one_hit_and_one_miss():
    mean, std = np.array([[[2], [4]]]), np.full((1, 2, 1), 1 / 1.96)
    assert scores.score_forecast(STEP, mean, std) == pytest.approx(
        {"over_last_value": 0.5**0.5, "coverage": 0.5, "interval_score": (2 + 42) / 4}
    )


@given(st.floats(0, 0.8) | st.floats(1.25, 100))
def test_interval_score_is_best_for_an_honest_band(std):
    case = scores.continuation(np.random.default_rng(0).normal(size=(1, 5000, 1)), 1)
    honest, other = (scores.score_forecast(case, 0, width) for width in (1, std))
    assert honest["interval_score"] < other["interval_score"]


@pytest.mark.parametrize("category", [UserWarning, DeprecationWarning])
def test_only_warnings_to_the_user_count(category):
    class Model:
        def fit(self, X):
            warnings.warn("Doubtful.", category, stacklevel=2)

        def predict(self, X, n_steps, return_std):
            return np.ones((2, 1, n_steps, 1))

    assert scores.score_model(STEP, Model())["warned"] == (category is UserWarning)


def test_summary_is_geometric_and_hides_no_failure():
    table = pd.DataFrame(
        {"family": list("aabb"), "over_last_value": [0.5, 8, 0.1, np.nan]}
    ).assign(release="today", coverage=1, interval_score=1, warned=False)
    summary = scores.summarise(table, "family").set_index("family")
    ratios = summary[["over_last_value", "worst"]]
    assert list(ratios.loc["a"]) == pytest.approx([2, 8])
    assert ratios.loc[["b", "all"]].isna().all(axis=None)
    assert list(summary["n_worse"]) == [1, 1, 2]


def test_an_earlier_commit_runs_in_workers(tmp_path):
    (package := tmp_path / "sklearn_nmqd").mkdir()
    (package / "__init__.py").write_text("from ._fit import MarkovianEmbedding")
    (package / "_fit.py").write_text("MarkovianEmbedding = dict")
    for command in ("init", "add .", "-c user.name=test -c user.email= commit -m Add"):
        subprocess.run(["git", *command.split()], cwd=tmp_path, check=True)
    (package / "_fit.py").unlink()
    with side_by_side(["HEAD"], tmp_path) as releases:
        old, new = Parallel(2)(delayed(make)(rank=3) for make in releases.values())
    assert old == {"rank": 3}
    assert isinstance(new, MarkovianEmbedding)
    with pytest.raises(LookupError, match="history"), side_by_side(["v0"], tmp_path):
        pass


def test_broad(tmp_path):
    broad.main(["--quick", "--out", str(tmp_path)])
    for half, seed in {"tuning": 100, "reporting": 0}.items():
        cases = pd.read_csv(tmp_path / f"broad_{half}_cases.csv")
        summary = pd.read_csv(tmp_path / f"broad_{half}.csv").set_index("family")
        assert set(cases["seed"]) == {seed}
        assert summary.loc["all", "worst"] == cases["over_last_value"].max()
        assert summary.loc["memory_kernel", "over_last_value"] < 1


def test_real_data(tmp_path, capsys):
    runs = make_random_lindblad(4, 50, env_dim=1, shots=8192, random_state=0).data
    (folder := tmp_path / "ibm-brussels").mkdir()
    for index, run in enumerate(to_bloch(runs)):
        pd.DataFrame(run, columns=["X_mean", "Y_mean", "Z_mean"]).to_csv(
            folder / f"{index}.csv"
        )
    (folder := tmp_path / "pyrho-populations").mkdir()
    times = np.linspace(0, 10, 200)
    left = (1 + np.exp(-times / 5) * np.cos(2 * times)) / 2
    for name in ("frozen", "redfield"):
        np.savetxt(folder / f"{name}.dat", np.c_[times, left, 1 - left], fmt="%.6f")
    assert [case.training.shape for case in real_data.pyrho(folder).values()] == [
        (1, 80, 2),
        (1, 20, 2),
    ]

    real_data.main([str(tmp_path), "--against"])
    output = capsys.readouterr()
    tasks, populations = output.out.split("pyrho-populations")
    assert np.all(np.array(tasks.splitlines()[1].split()[2:5], float) < 0.05)
    table = pd.read_csv(StringIO(populations), sep=r"\s+", index_col="half")
    assert table["cases"].to_dict() == {"tuning": 1, "reporting": 1, "all": 2}
    assert table["worst"].max() < 0.1
    assert "Skipped heom-fmo" in output.err


def test_a_solvers_drift_in_trace_is_no_error_of_the_forecast():
    states = np.array([[np.diag([1, 0]), np.diag([0.6, 0.6])]])
    mixed = np.eye(2)[None, None] / 2
    case = scores.continuation(states, 1)
    assert scores.score_forecast(case, mixed, 0)["over_last_value"] == 0
