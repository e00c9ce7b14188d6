"""Read-out signals, shots and counts become values with errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_nmqd.io import read_trajectories

TIMES = np.arange(12) / 4
SIGNAL = np.exp((2j - 0.3) * TIMES - 1j)
SHOTS = np.random.default_rng(0).random((12, 40)) < np.linspace(0, 0.9, 12)[:, None]
MEANS = SHOTS.mean(axis=1)
ERRORS = np.sqrt((MEANS * (1 - MEANS) + 1 / 40) / 40)


def read(columns, /, times=TIMES, **arguments):
    return read_trajectories(pd.DataFrame({"t": times, **columns}), **arguments)


@pytest.mark.parametrize(
    "columns",
    [
        {"I": SIGNAL.real, "Q": SIGNAL.imag},
        {"Voltage Q (V)": SIGNAL.imag, "Voltage I (V)": SIGNAL.real},
        {"I_q1": SIGNAL.real, "Q_q1": SIGNAL.imag},
        {"I1": SIGNAL.real, "Q1": SIGNAL.imag},
        {"I": SIGNAL.real, "Q": SIGNAL.imag, "abs": abs(SIGNAL), "phase": TIMES**2},
        {"Magn (V)": abs(SIGNAL), "Phase (deg)": np.angle(SIGNAL, deg=True)},
        {"mag_V": abs(SIGNAL), "phase_rad": np.angle(SIGNAL)},
        {"amplitude": abs(SIGNAL), "phase": np.angle(SIGNAL)},
        {"amplitude": abs(SIGNAL), "phase": np.angle(SIGNAL, deg=True)},
        {"|S21| (V)": abs(SIGNAL), "Phase (rad)": np.angle(SIGNAL)},
        {"Transmission amplitude": abs(SIGNAL), "Phase": np.angle(SIGNAL)},
        {"|S21|": abs(SIGNAL), "∠S21": np.angle(SIGNAL)},
        {"Demodulated amplitude": abs(SIGNAL), "Transmission phi": np.angle(SIGNAL)},
        {"Ivals": SIGNAL.real, "Qvals": SIGNAL.imag},
        {"signalRe": SIGNAL.real, "signalIm": SIGNAL.imag},
        {"amps": abs(SIGNAL), "avgi": SIGNAL.real, "avgq": SIGNAL.imag},
        {"mag (dB)": 20 * np.log10(abs(SIGNAL)), "phase (rad)": 2 * TIMES - 1},
    ],
)
def test_one_complex_signal(columns):
    assert_allclose(read(columns).data, [SIGNAL[:, None]])


def test_errors_of_magnitude_and_phase():
    polar = {"mag": abs(SIGNAL), "phase (deg)": 40.0, "mag_err": 0.1, "phase_err": 9.0}
    assert_allclose(read(polar).std.ravel(), np.hypot(0.1, abs(SIGNAL) * np.pi / 20))


def test_an_unclear_phase_is_not_guessed():
    with pytest.raises(ValueError, match="degrees or in radians"):
        read({"mag": abs(SIGNAL), "phase": TIMES**2.5})


@pytest.mark.parametrize(
    "names", [("I (A)", "Q (C)"), ("q0", "q1"), ("amp", "phase"), ("P(s)", "P(t)")]
)
def test_what_is_no_pair_stays_apart(names):
    result = read(dict(zip(names, [SIGNAL.real, SIGNAL.imag], strict=True)))
    assert result.feature_names == list(names)


@pytest.mark.parametrize(
    "extra",
    [
        {"length": 1e3 * TIMES + 40},
        {"phase": 7 - TIMES},
        {"Elapsed (s)": 1 + SIGNAL.imag**2},
        {"fit": SIGNAL.imag, "fit_err": 0.1},
    ],
)
def test_a_function_of_the_time_is_no_measurement(extra):
    result, name = read({"P": SIGNAL.real, **extra}), next(iter(extra))
    assert result.feature_names == ["P"]
    assert repr(name) in " ".join(result.notes)
    assert read(extra | {"P": 0}, columns=[name]).feature_names == [name]


@pytest.mark.parametrize(
    "columns",
    [
        {"shot": np.tile(np.arange(40), 12), "outcome": SHOTS.ravel().astype(int)},
        {"outcome": SHOTS.ravel().astype(int), "temperature": np.sin(np.arange(480))},
        {"outcome": np.where(SHOTS.ravel(), "e", "g")},
        {"bitstring": np.where(SHOTS.ravel(), "1", "0")},
        {"result": SHOTS.ravel()},
        {"repetition": [*range(40)] * 12, "q0": SHOTS.ravel().astype(int)},
        {"state": SHOTS.ravel().astype(float)},
    ],
)
def test_a_row_for_each_shot(columns):
    result = read(columns, TIMES.repeat(40))
    assert_allclose([result.data.ravel(), result.std.ravel()], [MEANS, ERRORS])
    assert result.dt == 0.25


@pytest.mark.parametrize(
    "columns",
    [
        {"count_0": 40 - 40 * MEANS, "count_1": 40 * MEANS},
        {"n_e": 40 * MEANS, "n_g": 40 - 40 * MEANS},
        {"0": 40 - 40 * MEANS, "1": np.where(MEANS, 40 * MEANS, np.nan)},
        {"counts": 40 * MEANS, "shots": 40},
        {"P1": MEANS, "n_shots": 40},
        {f"shot_{index}": shots for index, shots in enumerate(SHOTS.T)},
    ],
)
def test_a_row_for_each_time(columns):
    result = read(columns)
    assert_allclose([result.data.ravel(), result.std.ravel()], [MEANS, ERRORS])


@pytest.mark.parametrize("name", ["counts", "shots"])
def test_a_row_for_each_outcome(name):
    counts = np.c_[40 - 40 * MEANS, 40 * MEANS].ravel()
    result = read({"outcome": [0, 1] * 12, name: counts}, TIMES.repeat(2))
    assert_allclose(result.data.ravel(), MEANS)


@pytest.mark.parametrize("dtype", ["u1", bool])
def test_an_array_of_shots(tmp_path, dtype):
    np.savez(tmp_path / "a.npz", t=TIMES, bits=SHOTS.T.astype(dtype))
    assert_allclose(read_trajectories(tmp_path).std.ravel(), ERRORS)


def test_counts_that_are_not_whole_are_pointed_out():
    notes = read({"count_0": 1.9, "count_1": 40 * MEANS}).notes
    assert any(note.startswith("Warning: 'count_0', 'count_1'") for note in notes)


def test_shots_that_all_agree():
    result = read({"outcome": 0}, TIMES.repeat(40))
    assert_array_equal(
        [result.data.ravel(), result.std.ravel()], [[0] * 12, [1 / 40] * 12]
    )


def test_two_detectors_are_not_outcomes():
    counts = {"counts_1": 40 * MEANS + 3, "counts_2": 9.0}
    assert read(counts).feature_names == list(counts)


def test_analogue_shots_get_the_error_of_their_mean():
    shots = SIGNAL[:, None] + np.random.default_rng(1).normal(size=(12, 40, 2)) @ [
        1,
        1j,
    ]
    columns = {
        "shot": [*range(40)] * 12,
        "I": shots.real.ravel(),
        "Q": shots.imag.ravel(),
    }
    result = read(columns, TIMES.repeat(40))
    assert_allclose(result.data.ravel(), shots.mean(axis=1))
    assert_allclose(result.std.ravel(), shots.std(axis=1, ddof=1) / np.sqrt(40))


@pytest.mark.parametrize("outcomes", [SHOTS.astype(int), 1 - 2 * SHOTS])
def test_shots_in_three_bases_are_states(outcomes):
    columns = {"basis": np.repeat(list("XYZ"), 480), "outcome": [*outcomes.ravel()] * 3}
    result = read(columns, np.tile(TIMES.repeat(40), 3))
    assert_allclose(result.data[0, :, 1, 1], MEANS, atol=1e-15)
    assert_allclose(result.data[0, :, 1, 0], (0.5 - MEANS) * (1 + 1j), atol=1e-15)


def test_shots_of_several_qubits():
    first, second = SHOTS.ravel().astype(int), SHOTS[::-1].ravel().astype(int)
    times, expected = TIMES.repeat(40), np.c_[MEANS, MEANS[::-1]]
    assert_allclose(read({"q0": first, "q1": second}, times).data[0], expected)
    sites = {"site": np.repeat([0, 1], 480), "outcome": np.r_[first, second]}
    assert_allclose(read(sites, np.r_[times, times]).data[0], expected)

    strings = [f"{a}{b}" for a, b in zip(first, second, strict=True)]
    pairs = read({"bitstring": strings}, times)
    assert pairs.feature_names == ["P01", "P10", "P11"]
    assert_allclose(pairs.data[0] @ [[0, 1], [1, 0], [1, 1]], expected)
    many = read({"bitstring": [text * 3 for text in strings]}, times)
    assert_allclose(many.data[0], np.tile(expected, 3))


def test_shots_at_different_settings_are_not_mixed():
    columns = {"outcome": SHOTS.ravel().astype(int), "detuning": [0.5, 1.5] * 240}
    with pytest.raises(ValueError, match="each value of 'detuning'"):
        read(columns, TIMES.repeat(40))
    result = read(columns, TIMES.repeat(40), where={"detuning": 1.5})
    assert_array_equal(result.data.ravel(), SHOTS[:, 1::2].mean(axis=1))


@pytest.mark.parametrize(
    "names", [("P", "dP"), ("P", "sigma_P"), ("Pe", "\u0394Pe"), ("yval", "yerr")]
)
def test_errors_that_are_named_after_their_values(names):
    result = read(dict(zip(names, [MEANS, ERRORS], strict=True)))
    assert_array_equal([result.data.ravel(), result.std.ravel()], [MEANS, ERRORS])


def test_a_derivative_is_no_error():
    assert read({"P": SIGNAL.real, "dP": SIGNAL.imag}).feature_names == ["P", "dP"]


def test_an_angle_that_has_no_magnitude_is_pointed_out():
    columns = {"amp_q0": abs(SIGNAL), "phase_q1 (deg)": np.angle(SIGNAL, deg=True)}
    result = read(columns)
    assert result.feature_names == list(columns)
    assert "Warning: 'phase_q1 (deg)' is an angle" in " ".join(result.notes)


@pytest.mark.parametrize(
    "names",
    [
        ("probExcited", "probExcitedErr"),
        ("ydata", "yerr"),
        ("Signal2(norm.)", "Error2(norm.)"),
        *(("P", error) for error in ["±", "s.e.m.", "errs", "errorbar"]),
    ],
)
def test_other_names_of_errors(names):
    result = read({names[0]: MEANS, names[1]: ERRORS, "ci_low": MEANS - ERRORS})
    assert_array_equal([result.data.ravel(), result.std.ravel()], [MEANS, ERRORS])
