import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from lindblad_reference import PLUS, X, Z
from numpy.testing import assert_array_equal
from reference import to_bloch
from sklearn.base import clone

from sklearn_nmqd import (
    Experiment,
    LindbladRegressor,
    MarkovianEmbedding,
    ReliabilityWarning,
)

FREE = {"equation": None, "n_joint_jumps": 0, "has_faulty_gates": False}
ECHO = [Experiment(PLUS, [5, 20], pulses=[(10, X)])]


def test_a_loaded_model_is_the_same(defect_model, tmp_path):
    defect_model.save(tmp_path / "model.npz")
    loaded = LindbladRegressor.load(tmp_path / "model.npz")
    assert loaded.get_params() == defect_model.get_params()
    assert_array_equal(loaded.jump_operators_, defect_model.jump_operators_)
    assert_array_equal(loaded.predict(ECHO, True), defect_model.predict(ECHO, True))


def test_observables_and_the_lack_of_pulses_are_kept(lone_qubit, tmp_path):
    model = LindbladRegressor(1, observables=[X, Z], random_state=0)
    model.fit(lone_qubit.experiments[:4], to_bloch(lone_qubit.data)[:4, :, ::2])
    model.save(tmp_path / "model.npz")
    loaded = LindbladRegressor.load(tmp_path / "model.npz")
    assert_array_equal(loaded.observables, [X, Z])
    with pytest.warns(ReliabilityWarning, match="without pulses"):
        assert loaded.predict(ECHO).shape == (1, 2, 2)


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 3}, {}, "Upgrade"),
        ({"models": [FREE | {"env_dim": 3}]}, {}, "damaged"),
        ({"models": [FREE | {"env_dim": 10**6}]}, {}, "larger than any"),
        ({"time_unit": 0}, {}, "damaged"),
        ({}, {"excess_variance": np.full(3, np.nan)}, "damaged"),
        ({}, {"parameters_0": np.array([None])}, "damaged"),
    ],
)
def test_a_changed_file_is_refused(defect_model, tmp_path, header, arrays, message):
    defect_model.save(path := tmp_path / "model.npz")
    with np.load(path, allow_pickle=False) as file:
        contents = dict(file)
    contents["header"] = json.dumps(json.loads(contents["header"].item()) | header)
    np.savez(path, **contents | arrays)
    with pytest.raises(ValueError, match=message):
        LindbladRegressor.load(path)


def test_the_other_estimator_refuses_the_file(defect_model, tmp_path):
    defect_model.save(tmp_path / "model.npz")
    with pytest.raises(ValueError, match="Lindblad model"):
        MarkovianEmbedding.load(tmp_path / "model.npz")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_released_model_has_every_method():
    folder = Path(__file__).parents[1] / "released" / "a88049c"
    pickled = pickle.loads((folder / "objects.pickle").read_bytes())["lindblad"]
    for model in pickled, LindbladRegressor.load(folder / "lindblad.npz"):
        assert clone(model).equation is model.equation_ is None
        assert (model.drive_gain_, len(model.parameters_)) == (1, 0)
        assert (
            abs(model.predict(ECHO, readout=False) - model.predict(ECHO)).max() < 0.01
        )
        pulse = model.optimize_drive(X, 1, [X / 2], n_pieces=1)
        assert pulse.infidelity + pulse.infidelity_stderr < 0.02
