"""DataFrames and QuTiP results give what they gave in the second release."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from released.write_tables_a88049c import answers, tables

from sklearn_nmqd import MarkovianEmbedding

FOLDER = Path(__file__).parent / "a88049c"
RESULTS = dict(np.load(FOLDER / "table_results.npz"))
pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore::sklearn_nmqd.ReliabilityWarning"),
]


@pytest.mark.parametrize("name", tables())
def test_a_pickled_model_takes_the_table_that_it_was_fitted_on(name):
    models = pickle.loads((FOLDER / "tables.pickle").read_bytes())[name]
    forecasts = [model.predict([tables()[name]], n_steps=4) for model in models]
    assert_allclose(forecasts, RESULTS[f"stored {name}"], atol=1e-6)


def test_a_saved_model_takes_the_table_that_it_was_fitted_on():
    forecast = MarkovianEmbedding.load(FOLDER / "table.npz").predict(
        [tables()["paulis"]], 4
    )
    assert_allclose(forecast, RESULTS["stored paulis"][0], atol=1e-6)


def test_programs_that_fit_anew_keep_their_clock_and_their_channels():
    for key, answer in answers().items():
        # Two fits of noisy data may differ by a fraction of the noise.
        noise = 0.003 if key in tables() else 1e-4
        assert_allclose(answer, RESULTS[key], atol=noise, err_msg=key)
