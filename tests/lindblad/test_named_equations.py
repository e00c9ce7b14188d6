"""Equations find the values of simulated devices, or say that they cannot."""

import warnings

import numpy as np
import pytest
import qutip
from lindblad_reference import X, Y, Z, bloch_scan, device, with_shots
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from sklearn_nmqd import LindbladRegressor, MasterEquation, sequences

TIMES = np.linspace(2, 80, 30)
RELAXATION, RAMSEY, ECHO = (
    scan(TIMES) for scan in (sequences.relaxation, sequences.ramsey, sequences.echo)
)
SCANS = RELAXATION + RAMSEY + ECHO
QUBIT = {"frequency": 0.04, "relaxation_rate": 0.004, "dephasing_rate": 0.006}
DEFECT = {"defect_frequency": -0.01, "coupling": 0.02, "defect_relaxation_rate": 0.02}
FLUCTUATOR = {"shift": 0.025, "switching_rate": 0.015}
LOWER = np.eye(2, k=1)


def fit(equation, scans, y, observables=(X, Y, Z), **arguments):
    """The model, and its warnings by their codes."""
    model = LindbladRegressor(
        equation=equation, observables=observables, random_state=0
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(scans, y, **arguments)
    return model, {one.message.code: str(one.message) for one in caught}


def measure(values, scans=SCANS):
    return with_shots(bloch_scan(device(**values), scans))


def assert_finds(model, truth, precision=0.3):
    value, stderr = model.parameters_.loc[list(truth)].T.to_numpy()
    expected = np.array(list(truth.values()))
    assert np.all(abs(value - expected) < 3.5 * stderr)
    assert np.all(stderr < precision * abs(expected))


def assert_is_saved_whole(model, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded = LindbladRegressor.load(tmp_path / "model.npz")
    assert loaded.equation == model.equation == clone(model).equation
    assert (loaded.equation_, loaded.drive_gain_) == (
        model.equation_,
        model.drive_gain_,
    )
    assert_frame_equal(loaded.parameters_, model.parameters_)
    assert_frame_equal(loaded.evidence_, model.evidence_)
    assert_array_equal(loaded.predict(RAMSEY, True), model.predict(RAMSEY, True))


@pytest.mark.parametrize(
    ("name", "own"), [("defect", DEFECT), ("fluctuator", FLUCTUATOR)]
)
def test_values_and_unseen_sequences(name, own):
    model, found = fit(name, SCANS, measure(QUBIT | own))
    assert (model.equation_, found) == (name, {})
    assert_finds(model, QUBIT | own)
    unseen = sequences.cpmg(TIMES, 4) + sequences.rabi(TIMES, 0.03)
    mean, std = model.predict(unseen, return_std=True)
    errors = abs(mean - bloch_scan(device(**QUBIT | own), unseen))
    assert errors.mean() < 0.005
    assert np.mean(errors < 1.96 * std) > 0.85


def test_an_nv_centre_beside_one_carbon():
    spin = {
        "larmor_frequency": 0.428,
        "parallel_coupling": 0.1,
        "transverse_coupling": 0.2,
    }
    times = np.linspace(0.4, 16, 40)
    scans = sequences.ramsey(times) + sequences.echo(times)
    y = measure({"frequency": 0.2, "dephasing_rate": 0.02} | spin, scans)
    model, found = fit("spin", scans, y)
    assert_finds(model, spin, precision=0.02)
    assert found == {}


def test_a_spectator_seen_in_one_quadrature():
    own = {
        "shift": 0.02,
        "spectator_relaxation_rate": 0.02,
        "spectator_population": 0.4,
    }
    y = measure(QUBIT | own | {"frequency": -0.04, "shift": -0.02}, RAMSEY + ECHO)
    model, found = fit("spectator", RAMSEY + ECHO, y[..., :1], [X])
    assert_finds(model, own | {"frequency": 0.04})
    assert "relaxation_rate, dephasing_rate" in found["undetermined"]
    assert np.isinf(model.parameters_["stderr"]).sum() == 2


@pytest.mark.parametrize("equation", ["none", None])
def test_a_drive_that_is_stronger_than_stated(equation, tmp_path):
    scans = RAMSEY + sequences.rabi(TIMES, 0.1)
    y = with_shots(bloch_scan(device(**QUBIT), scans, gain=1.01))
    model = LindbladRegressor(
        1, equation=equation, observables=[X, Y, Z], random_state=0
    )
    assert model.fit(scans, y).drive_gain_ == pytest.approx(1.01, abs=5e-4)
    unseen = sequences.rabi(TIMES, 0.2)
    expected = bloch_scan(device(**QUBIT), unseen, gain=1.01)
    assert_allclose(model.predict(unseen), expected, atol=0.03)
    assert_is_saved_whole(model, tmp_path)


def test_predictions_without_the_errors_of_read_out():
    clean = bloch_scan(device(**QUBIT | {"relaxation_rate": 0.03}), SCANS)
    model, _ = fit("none", SCANS, with_shots(0.9 * clean + 0.04))
    assert_allclose(model.predict(SCANS), 0.9 * clean + 0.04, atol=0.01)
    mean, std = model.predict(SCANS, return_std=True, readout=False)
    assert_allclose(mean, clean, atol=0.015)
    assert np.mean(abs(mean - clean) < 1.96 * std) > 0.85
    assert model.drive_gain_ == 1


def test_auto_says_when_two_equations_fit_alike(tmp_path):
    y = measure(QUBIT | {"shift": 0.025, "switching_rate": 0.001}, RAMSEY)
    model, found = fit("auto", RAMSEY, y)
    assert model.equation_ == model.evidence_.index[0] == "fluctuator"
    assert set(model.evidence_.index[~model.evidence_["fits"]]) == {"none", "defect"}
    assert "cannot tell the equation 'fluctuator' from" in found["ambiguous"]
    assert_is_saved_whole(model, tmp_path)


def test_the_experiment_that_would_decide_is_named():
    y = measure(QUBIT | {"shift": 0.015}, RAMSEY)[..., :1]
    _, found = fit("fluctuator", RAMSEY, y, [X])
    assert "measure Y after a Ramsey scan" in found["ambiguous"]


def test_auto_takes_a_warm_qubit_for_no_neighbour():
    scans = RELAXATION[::3] + RAMSEY[::3]
    y = measure(QUBIT | {"relaxation_rate": 0.03, "heating_rate": 0.015}, scans)
    model, _ = fit("auto", scans, y)
    assert model.env_dim_ == 1
    assert model.evidence_["probability"].sum() == pytest.approx(1)


def test_exact_data_of_a_lone_qubit_are_named_so():
    model, _ = fit("auto", SCANS[::4], bloch_scan(device(**QUBIT), SCANS[::4]))
    assert model.equation_ == "none"
    assert_allclose(model.parameters_["value"], list(QUBIT.values()), rtol=1e-3)


def test_a_neighbour_that_is_not_there_is_not_determined():
    model, found = fit("fluctuator", SCANS, measure(QUBIT))
    assert "switching_rate" in found["undetermined"]
    assert np.isinf(model.parameters_.loc["switching_rate", "stderr"])
    assert_finds(model, {"frequency": 0.04, "relaxation_rate": 0.004})


def test_a_wrong_equation_warns():
    assert "poor_fit" in fit("none", SCANS, measure(QUBIT | DEFECT))[1]


def test_outliers_and_error_bars_of_zero_do_no_harm():
    y = measure(QUBIT)
    std = np.sqrt((1 - y**2) / 2000)
    y[40, 0, 1], y[70, 0, 0], std[3, 0, 0] = -999, y[70, 0, 0] - 0.5, 1e-17
    model, found = fit("none", SCANS, y, std=std)
    assert list(found) == ["outliers"]
    assert "2 outliers" in found["outliers"]
    assert "experiment 70 at time 28.8966" in found["outliers"]
    assert_finds(model, QUBIT)


def test_known_values_are_held_and_tell_a_frequency_from_its_alias(tmp_path):
    truth = QUBIT | {"frequency": 0.04 + 1 / (TIMES[1] - TIMES[0])}
    equation = MasterEquation.named(
        "none", initial={"frequency": 0.4}, fixed={"relaxation_rate": 0.004}
    )
    model, _ = fit(equation, RAMSEY, measure(truth, RAMSEY))
    assert list(model.parameters_.loc["relaxation_rate"]) == [0.004, 0]
    assert_finds(model, {"frequency": truth["frequency"], "dephasing_rate": 0.006})
    assert_is_saved_whole(model, tmp_path)


def test_an_equation_that_is_all_fixed_is_a_simulator(tmp_path):
    equation = MasterEquation.named("defect", fixed=QUBIT | DEFECT)
    exact = bloch_scan(device(**QUBIT | DEFECT), SCANS)
    model, found = fit(equation, RAMSEY, exact[30:60])
    assert found == {}
    assert_allclose(model.predict(SCANS), exact, atol=1e-6)
    assert_is_saved_whole(model, tmp_path)


@pytest.mark.parametrize("state", [qutip.maximally_mixed_dm(2), None])
def test_a_users_own_equation(state, tmp_path):
    z, one = qutip.sigmaz(), qutip.qeye(2)
    equation = MasterEquation(
        {"omega": z / 2 & one, "zz": np.kron(Z, Z)},
        {"t1": np.kron(LOWER, np.eye(2)), "flips": one & qutip.sigmax()},
        state,
    )
    y = measure(FLUCTUATOR | QUBIT | {"dephasing_rate": 0})
    model, found = fit(equation, SCANS, y)
    assert (model.equation_, found) == (equation, {})
    assert_finds(model, {"omega": 0.08 * np.pi, "zz": 0.025 * np.pi, "flips": 0.015})
    assert_is_saved_whole(model, tmp_path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "defekt", "'defekt'. Did you mean 'defect'"),
        (lambda: 3, "equation must be"),
        (lambda: MasterEquation({"a": Z, "b": LOWER}, {}), r"\['b'\] is not Hermitian"),
        (
            lambda: MasterEquation({"a": Z, "b": X}, {"c": np.eye(3, k=1)}),
            r"jumps\['c'\] has",
        ),
        (lambda: MasterEquation({"a": np.diag([0, 1, 2])}, {}), "'a'.*has 2 levels"),
        (lambda: MasterEquation({"a": Z}, {}, [1, 0]), "environment_state has 2"),
        (lambda: MasterEquation({"a": Z}, {}, [1, 1]), "environment_state must"),
        (lambda: MasterEquation({"a": np.eye(2)}, {}), "'a'.*identity"),
        (lambda: MasterEquation({"a": Z}, {"a": Z}), "'a' is in both"),
        (lambda: MasterEquation([Z], {}), "hamiltonian must be a dict"),
        (lambda: MasterEquation({}, {}), "no parameter"),
        (lambda: MasterEquation.named("spin", fixed={"larmor": 1}), "fixed.*'larmor'"),
        (lambda: MasterEquation({}, {"r": Z}, initial={"r": -1}), "not negative"),
        (lambda: MasterEquation({"a": Z}, {}, fixed={"a": np.nan}), "finite"),
    ],
)
def test_a_bad_equation_names_its_fault(make, message):
    with pytest.raises(ValueError, match=message):
        fit(make(), RAMSEY, np.zeros((30, 1, 3)))
