import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from reference import to_bloch

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd.datasets import make_random_lindblad

RUNS = make_random_lindblad(3, 60, env_dim=2, random_state=0)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def write_version_1(path, version=1, **changes):
    """The documented format, for 0.5 + 0.9**t in one channel."""
    header = {
        "format": "sklearn_nmqd model",
        "version": version,
        "params": {"memory_depth": "auto", "sigma": "auto", "rank": "auto", "dt": 2.0},
        "layout": {"shape": [], "is_complex": False, "unit_trace": False, "names": []},
        "threshold": 0.01,
        "sigma": 0.001,
        "memory_depth": 10,
        "time_unit": "us",
        "dt": 2.0,
    }
    arrays = {
        "eigenvalues": [1, 0.9 + 0j],
        "amplitudes": [[1, 1 + 0j]],
        "readout": [[0.5, 1 + 0j]],
        "mirror": [0, 0],
        "eigenvalue_errors": np.zeros((1, 2), complex),
        "amplitude_errors": np.zeros((1, 1, 2), complex),
        "readout_errors": np.zeros((1, 1, 2), complex),
        "eigenvalue_variances": [0, 1e-8],
        "scales": [1.0],
        "noise": 1e-6,
        "power": 1.0,
        "n_times": 20,
        "singular_values": [9, 2, 0.005],
    }
    np.savez(path, header=json.dumps(header), **arrays | changes)


@pytest.mark.parametrize(
    "X",
    [
        RUNS.data,
        RUNS.clean,
        RUNS.data[..., 0, 1:],
        to_bloch(RUNS.data)[..., 0],
        [pd.DataFrame(run, columns=list("abc")) for run in to_bloch(RUNS.data)],
        np.zeros((2, 9)),
    ],
    ids=["states", "clean", "complex", "one channel", "named", "no signal"],
)
def test_round_trip(tmp_path, X):
    model = MarkovianEmbedding(np.int64(8), dt=0.2).fit(X)
    model.save(tmp_path / "model")
    loaded = MarkovianEmbedding.load(tmp_path / "model")
    assert (loaded.get_params(), loaded._result.layout) == (
        model.get_params(),
        model._result.layout,
    )
    for name in (
        "rank_",
        "effective_dimension_",
        "eigenvalues_",
        "sigma_",
        "memory_depth_",
    ):
        assert_array_equal(getattr(loaded, name), getattr(model, name))
    assert_frame_equal(loaded.spectrum(), model.spectrum())
    assert_allclose(loaded.predict(X, 9, True), model.predict(X, 9, True), atol=1e-12)


def test_version_1_opens(tmp_path):
    write_version_1(tmp_path / "model.npz")
    model = MarkovianEmbedding.load(tmp_path / "model.npz")
    signal = 0.5 + 0.9 ** np.arange(9)[None]
    assert_allclose(model.predict(signal[:, :4], 5), signal[:, 4:], atol=1e-4)
    assert model.spectrum()["decay_rate"][1] == pytest.approx(-np.log(0.9) / 2)


def test_later_version_is_refused(tmp_path):
    write_version_1(tmp_path / "model.npz", version=4)
    with pytest.raises(ValueError, match=r"version 4.*Upgrade"):
        MarkovianEmbedding.load(tmp_path / "model.npz")


@pytest.mark.parametrize(
    "changes",
    [
        {"eigenvalues": [1, 1.5]},
        {"readout": [[np.nan, 1]]},
        {"scales": [1, 1]},
        {"mirror": [0, 1]},
        {"noise": -1.0},
        {"scales": np.array([{}])},
    ],
)
def test_damaged_file_is_refused(tmp_path, changes):
    write_version_1(tmp_path / "model.npz", **changes)
    with pytest.raises(ValueError, match="damaged"):
        MarkovianEmbedding.load(tmp_path / "model.npz")


@pytest.mark.parametrize(
    "contents", [b"", b"t,X\n0,1\n", pickle.dumps(MarkovianEmbedding())]
)
def test_other_file_is_refused(tmp_path, contents):
    (tmp_path / "model.npz").write_bytes(contents)
    with pytest.raises(ValueError, match="not a model file"):
        MarkovianEmbedding.load(tmp_path / "model.npz")


def test_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **_):
        file.write(b"half")
        raise OSError("disk full")

    (path := tmp_path / "model.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        MarkovianEmbedding().fit(RUNS.data).save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
