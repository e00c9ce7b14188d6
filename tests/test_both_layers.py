"""What the pipeline and MarkovianEmbedding must both get right."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import qutip
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import linear_runs, rotation, spectral_distance
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
    TransferTensorRegressor,
)
from sklearn_nmqd.datasets import make_random_lindblad
from sklearn_nmqd.metrics import effective_dimension

STATES = make_random_lindblad(4, 100, env_dim=2, random_state=0).data
KETS = [
    qutip.basis(2, 0),
    qutip.basis(2, 1),
    *(qutip.Qobj([1, phase]).unit() for phase in (1, 1j)),
]
pytestmark = pytest.mark.filterwarnings("ignore:The rank")


@pytest.fixture(params=["pipeline", "embedding"])
def fit(request):
    def fit(X, depth="auto", sigma="auto"):
        if request.param == "embedding":
            return MarkovianEmbedding(depth, sigma=sigma).fit(X)
        return make_pipeline(
            HankelEmbedder(depth), GavishDonohoPCA(sigma=sigma), DMDRegressor()
        ).fit(X, X)

    return fit


def eigenvalues(model):
    return (model[-1] if hasattr(model, "steps") else model).eigenvalues_


def assert_moving_modes(model, expected, tolerance=1e-8):
    found = eigenvalues(model)
    assert spectral_distance(expected, found) < tolerance
    assert spectral_distance(found, [1, *expected]) < tolerance


@pytest.mark.parametrize("lengths", list(permutations([20, 35, 50])))
def test_ragged_runs_in_any_order(fit, lengths):
    runs = linear_runs(0.95 * rotation(0.4), [[1, 0], [0, 2], [-1, 1]], 50)
    model = fit([run[:length] for run, length in zip(runs, lengths, strict=True)], 8, 0)
    assert_moving_modes(model, 0.95 * np.exp([0.4j, -0.4j]))


@pytest.mark.parametrize(
    ("operator", "tolerance"),
    [
        (np.diag([-0.9, 0.0]), 1e-8),
        (0.98 * rotation(2.0), 1e-8),
        (np.diag([0.9, 0.9]), 1e-8),
        (np.array([[0.9, 1], [0, 0.9]]), 1e-5),
    ],
    ids=["negative and zero", "fast rotation", "repeated", "defective"],
)
def test_awkward_eigenvalues(fit, operator, tolerance):
    X = linear_runs(operator, [[1, 0.5], [-0.3, 1], [0.4, 0.7]], 60)
    model = fit(X[:2, :40], 10, 0)
    assert_moving_modes(model, np.linalg.eigvals(operator), tolerance)
    assert_allclose(model.predict(X[2:, :12], n_steps=48), X[2:, 12:], atol=1e-5)


@pytest.mark.parametrize("dt", [0.1, 0.2])
def test_markovian_qubit_has_the_liouvillians_rates(fit, dt):
    hamiltonian, jumps = qutip.sigmaz() + 0.4 * qutip.sigmax(), [0.3 * qutip.sigmam()]
    generator = qutip.liouvillian(hamiltonian, jumps)
    maps = [(generator * dt * step).expm() for step in range(60)]
    found = eigenvalues(
        fit([[step(ket.proj()) for step in maps] for ket in KETS], 10, 0)
    )
    assert effective_dimension(len(found), 2) == 1
    assert spectral_distance(generator.eigenenergies(), np.log(found) / dt) < 1e-7


def test_one_real_channel(fit):
    X = np.cos(0.3 * np.arange(70))[None]
    model = fit(X[:, :50])
    assert_moving_modes(model, np.exp([0.3j, -0.3j]))
    assert_allclose(model.predict(X[:, :50], n_steps=20), X[:, 50:], atol=1e-8)


def test_complex_signal_keeps_its_sense(fit):
    X = np.exp((0.3j - 0.01) * np.arange(70))[None, :, None]
    model = fit(X[:, :50])
    assert_moving_modes(model, np.exp([0.3j - 0.01]))
    assert_allclose(model.predict(X[:, :50], n_steps=20), X[:, 50:], atol=1e-8)


def test_sense_of_rotation_matches_mesolve(fit):
    options = {"atol": 1e-12, "rtol": 1e-10}
    states = qutip.mesolve(
        qutip.sigmaz(), KETS[3], 0.1 * np.arange(60), options=options
    ).states
    forecast = fit([states[:40]], 10, 1e-8).predict([states[:40]], n_steps=20)
    assert_allclose(forecast[0], [ket.proj().full() for ket in states[40:]], atol=1e-6)


def test_qutip_results(fit):
    def solve(ket, **options):
        return qutip.mesolve(
            qutip.sigmax(), ket, 0.1 * np.arange(40), [0.2 * qutip.sigmam()], **options
        )

    results = [solve(ket) for ket in KETS]
    arrays = np.array([[state.full() for state in result.states] for result in results])
    assert_allclose(
        fit(results).predict(results[0], n_steps=3),
        fit(arrays).predict(arrays[:1], n_steps=3),
    )
    observed = [solve(ket, e_ops=[qutip.sigmaz(), qutip.sigmay()]) for ket in KETS]
    assert fit(observed).predict(observed, n_steps=3).shape == (4, 3, 2)


@pytest.mark.parametrize("system_dim", [3, 4])
def test_larger_systems(fit, system_dim):
    X = make_random_lindblad(
        3, 80, env_dim=1, system_dim=system_dim, sigma=0, random_state=0
    ).data
    model = fit(X[:2, :60], 25, 0)
    assert_allclose(model.predict(X[:2, :60], n_steps=20), X[:2, 60:], atol=1e-6)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.int64,
        np.float32,
        np.complex128,
        np.asfortranarray,
        read_only,
        np.ndarray.tolist,
    ],
)
def test_storage_makes_no_difference(fit, convert):
    X = np.round(1000 * reference.to_bloch(STATES))
    stored = convert(X)
    assert_allclose(
        fit(stored).predict(stored, n_steps=5), fit(X).predict(X, n_steps=5), atol=1e-6
    )
    assert_array_equal(stored, X)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_make_no_difference(fit, scale):
    X = reference.to_bloch(STATES)
    model, scaled = fit(X), fit(scale * X)
    assert_allclose(
        np.sort_complex(eigenvalues(scaled)),
        np.sort_complex(eigenvalues(model)),
        atol=1e-7,
    )
    assert_allclose(
        scaled.predict(scale * X, n_steps=5) / scale,
        model.predict(X, n_steps=5),
        atol=1e-7,
    )


@pytest.mark.parametrize(
    ("X", "sigma"),
    [
        (np.random.default_rng(0).normal(size=(4, 100, 3)), "auto"),
        (np.zeros((2, 50, 3)), "auto"),
        (np.zeros((2, 50, 3)), 0),
        (reference.to_bloch(STATES), 1.4),
    ],
    ids=["noise", "zeros", "exact zeros", "sigma too large"],
)
def test_no_signal(fit, X, sigma):
    with pytest.warns(UserWarning, match="No signal"):
        model = fit(X, sigma=sigma)
    assert abs(model.predict(X, n_steps=3)).max() < 1


def spoiled(value):
    X = STATES.copy()
    X[1, 7, 0, 0] = value
    return X


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (spoiled(np.inf), "infinity in trajectory 1 at time index 7"),
        (STATES[0], r"X\[None\]"),
        (np.ones(30), r"X\[None\]"),
        (np.ones((2, 30, 2, 3)), "square density matrices"),
        ([np.ones((30, 2)), np.ones((30, 3))], "channels must match"),
        (
            [STATES[0], STATES[1, :10]],
            "Trajectory 1 is too short: it has length 10.*at least 11",
        ),
        ([], "Reshape|empty"),
        ([["a", "b"]], "only numbers"),
        (np.ones((2, 30)) * 1j, "Complex data not supported"),
        (STATES * np.array([[1, 1], [0, 1]]), "not Hermitian"),
    ],
)
def test_bad_data_name_the_cause(fit, X, message):
    with pytest.raises(ValueError, match=message):
        fit(X, 10)


@pytest.mark.filterwarnings("ignore:No signal")
@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
def test_bare_table_warns(fit, wrap):
    with pytest.warns(UserWarning, match=r"X\[None\]"):
        fit(wrap(reference.to_bloch(STATES[0])))


def test_history_must_have_the_training_channels(fit):
    tables = [
        pd.DataFrame(run, columns=list("XYZ")) for run in reference.to_bloch(STATES)
    ]
    with pytest.raises(ValueError, match="same order"):
        fit(tables).predict([tables[0][list("ZYX")]])
    for history in STATES[0], reference.to_bloch(STATES):
        with pytest.raises(ValueError, match="do not match"):
            fit(STATES).predict(history)


@pytest.mark.parametrize("n_steps", [0, -1, 2.5, "3"])
def test_bad_n_steps(fit, n_steps):
    with pytest.raises(ValueError, match="n_steps must be"):
        fit(STATES).predict(STATES, n_steps=n_steps)


def test_what_cannot_fit_in_memory_is_refused(fit):
    with pytest.raises(MemoryError, match=r"GB.*Lower n_steps"):
        fit(STATES).predict(STATES, n_steps=10**12)


def test_pipeline_points_to_the_embedding_for_nan():
    with pytest.raises(ValueError, match=r"NaN in trajectory 1.*MarkovianEmbedding"):
        HankelEmbedder().fit(spoiled(np.nan))


@pytest.mark.parametrize(
    "estimator",
    [
        HankelEmbedder(0),
        HankelEmbedder(2.5),
        HankelEmbedder(basis="pauli"),
        GavishDonohoPCA(0),
        GavishDonohoPCA(sigma=-1),
        GavishDonohoPCA(sigma=np.nan),
        DMDRegressor(stabilize="no"),
        TransferTensorRegressor(-1),
        MarkovianEmbedding(0),
        MarkovianEmbedding(sigma="mad"),
        MarkovianEmbedding(rank=True),
        MarkovianEmbedding(dt=0),
    ],
    ids=repr,
)
def test_bad_parameters(estimator):
    X = np.random.default_rng(0).normal(size=(8, 8))
    with pytest.raises(ValueError, match="must be"):
        estimator.fit(X, X)


@pytest.mark.parametrize(
    ("n_times", "dt", "n_runs"), [(40, 0.05, 1), (100, 0.3, 4), (300, 0.3, 1)]
)
def test_solver_error_is_not_taken_for_modes(fit, n_times, dt, n_runs):
    hamiltonian, jumps = qutip.sigmaz() + 0.4 * qutip.sigmax(), [0.3 * qutip.sigmam()]
    results = [
        qutip.mesolve(hamiltonian, ket, dt * np.arange(n_times), jumps)
        for ket in KETS[-n_runs:]
    ]
    assert len(eigenvalues(fit(results))) == 4


def test_trace_is_not_signal(fit):
    with pytest.warns(UserWarning, match="No signal"):
        fit(STATES, sigma=1.0)
    with pytest.warns(UserWarning, match="No signal"):
        fit(reference.with_tomography_noise(0 * STATES, 0.01, 0))


def test_repeated_run_warns(fit):
    with pytest.warns(UserWarning, match="0 and 2 are identical"):
        fit(STATES[[0, 1, 0]], sigma=0.01)


def test_large_offset_hides_no_modes(fit):
    X = reference.to_bloch(STATES)
    assert abs(len(eigenvalues(fit(X + 1e6))) - len(eigenvalues(fit(X)))) <= 1
