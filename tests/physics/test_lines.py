"""Lines of signals that were made from known ones."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import from_bloch
from scipy import optimize

from sklearn_nmqd import MarkovianEmbedding, Trajectory, physics

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nmqd.ReliabilityWarning")
TIMES = np.linspace(0, 40, 101)


def noisy(values, size=0.01, seed=0):
    noise = np.random.default_rng(seed).normal(0, size, (2, *np.shape(values)))
    return values + noise[0] + (1j * noise[1] if np.iscomplexobj(values) else 0)


def wave(frequency, lifetime, power=1, times=TIMES):
    return np.exp(2j * np.pi * frequency * times - (times / lifetime) ** power)


def lines_of(*runs, times=TIMES):
    X = [Trajectory(run, times) for run in runs]
    return physics.lines(MarkovianEmbedding().fit(X), X)


def assert_lines(table, **truth):
    """Exactly these lines, within three errors that are no wider than a fifth."""
    for column, values in truth.items():
        if column in ("name", "shape", "channel"):
            assert list(table[column]) == values
            continue
        assert len(table) == len(values)
        errors = table[f"{column}_stderr"]
        assert (abs(table[column] - values) <= 3 * errors + 1e-9).all()
        assert (errors <= 0.2 * np.abs(values).max()).all()


def test_gaussian_ramsey_fringe_is_one_line():
    X = [noisy(0.5 + 0.45 * wave(0.23, 18, 2).real)]
    model = MarkovianEmbedding(dt=0.4).fit(X)
    assert model.rank_ > 3
    assert_lines(
        physics.lines(model, X),
        name=[""],
        shape=["gaussian"],
        frequency=[0.23],
        lifetime=[18],
        amplitude=[0.45],
    )


def test_values_and_errors_are_those_of_curve_fit():
    def fringe(t, frequency, lifetime, amplitude, phase, offset):
        turning = wave(frequency, lifetime, times=t) * np.exp(1j * phase)
        return offset + amplitude * turning.real

    truth = 0.23, 15, 0.8, 1.0, 0.3
    values = noisy(fringe(TIMES, *truth))
    best, covariance = optimize.curve_fit(fringe, TIMES, values, truth)
    line, names = lines_of(values).iloc[0], ["frequency", "lifetime", "amplitude"]
    assert list(line[names]) == pytest.approx(best[:3], rel=1e-3)
    errors = line[[f"{name}_stderr" for name in names]].to_numpy(float)
    ratios = errors / covariance.diagonal()[:3] ** 0.5
    assert_allclose(ratios, 1.04, atol=0.05)


@settings(max_examples=3)
@given(
    st.floats(-0.8, -0.05) | st.floats(0.05, 0.8),
    st.sampled_from([1, 2]),
    st.sampled_from([1e-7, 1, 1e3]),
    st.sampled_from([1e-6, 1e4]),
)
def test_complex_line_keeps_its_sign_in_any_unit(frequency, power, second, volt):
    signal = volt * noisy(3 - 2j + 1j * wave(frequency, 17, power))
    assert_lines(
        lines_of(signal, times=TIMES * second),
        shape=[["exponential", "gaussian"][power - 1]],
        frequency=[frequency / second],
        lifetime=[17 * second],
        amplitude=[volt],
    )


@pytest.mark.parametrize("detuning", [-0.2, 0.2])
def test_qutip_results_give_t1_and_t2_with_the_detunings_sign(detuning):
    # With H = π f Z, the Bloch vector turns from X towards Y.
    jumps = [qutip.sigmam() / 30**0.5, qutip.sigmaz() / 40**0.5]
    plus = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
    X = [qutip.mesolve(np.pi * detuning * qutip.sigmaz(), plus, TIMES, jumps)]
    table = physics.lines(MarkovianEmbedding(dt=0.4).fit(X), X).sort_values("name")
    assert list(table["name"]) == ["T1", "T2*"]
    assert_allclose(
        table[["frequency", "lifetime", "amplitude"]],
        [[0, 30, 1], [detuning, 15, 1]],
        rtol=1e-3,
    )


def test_unequal_errors_of_read_out_leave_the_lifetimes_alone():
    across = wave(0.1, 25)
    bloch = np.column_stack([across.real, across.imag, 1 - wave(0, 20).real])
    table = lines_of(from_bloch(noisy(0.91 * bloch + 0.07))).sort_values("name")
    assert_lines(table, name=["T1", "T2*"], lifetime=[20, 25])


def test_qubit_with_lines_on_both_sides_of_its_frame():
    across = 0.5 * wave(-0.1, 20) + 0.4 * wave(0.1, 20)
    bloch = np.column_stack([across.real, across.imag, 0 * TIMES])
    assert_lines(
        lines_of(from_bloch(noisy(bloch))),
        name=["T2*", "T2*"],
        frequency=[-0.1, 0.1],
        amplitude=[0.5, 0.4],
    )


@pytest.mark.parametrize(
    ("frequency", "power"), [(0, 0.6), (0.3, 1.3), (0, 1.7), (0.3, 3)]
)
def test_stretched_envelope_is_one_line(frequency, power):
    table = lines_of(noisy(wave(frequency, 15, power).real))
    assert_lines(table, shape=["stretched"], lifetime=[15], exponent=[power])


def test_relaxation_and_slow_noise_make_one_line():
    # Each of the two gives half of the exponent at t = 15.
    table = lines_of((wave(0.3, 30) * wave(0, 15 * 2**0.5, 2)).real)
    assert_allclose(table[["frequency", "lifetime"]], [[0.3, 15]], rtol=1e-4)


def test_close_fringes_keep_one_shape():
    beat = 0.45 * (wave(0.23, 30) + wave(0.255, 30)).real
    for seed in range(2):
        assert list(lines_of(noisy(beat, 0.03, seed))["shape"]) == ["exponential"] * 2


def test_rabi_oscillation_has_no_name():
    turning = wave(0.2, 25)
    bloch = np.column_stack([0 * TIMES, -turning.imag, turning.real])
    assert_lines(lines_of(from_bloch(noisy(bloch))), name=[""], frequency=[0.2])


def test_log_spaced_recovery_with_an_outlier():
    times = np.geomspace(0.01, 900, 40)
    values = noisy(1 - 2 * np.exp(-times / 190))
    values[25] += 0.5
    assert_lines(lines_of(values, times=times), frequency=[0], lifetime=[190])


def test_runs_share_a_line_but_not_their_offsets():
    runs = noisy(np.outer([1, -0.7, 0.4], wave(0, 12).real) + np.c_[[0.1, 0.3, -0.2]])
    assert_lines(lines_of(*runs), lifetime=[12], amplitude=[0.55**0.5])


def test_read_out_that_moves_on_a_straight_path_has_one_line():
    signal = noisy(2 + 1j + np.exp(0.7j) * wave(0.23, 15).real)
    assert_lines(lines_of(signal), frequency=[0.23], lifetime=[15], amplitude=[1])


def test_noise_has_no_lines():
    table = lines_of(noisy(np.ones(101)))
    assert table.empty
    assert list(table) == [
        *("name", "frequency", "lifetime", "shape", "amplitude"),
        *("frequency_stderr", "lifetime_stderr", "amplitude_stderr"),
        *("channel", "phase", "exponent", "phase_stderr", "exponent_stderr"),
    ]


def test_undamped_fringe_has_no_confident_lifetime():
    (line,) = lines_of(noisy(wave(0.23, np.inf).real)).itertuples()
    assert line.lifetime > 20 * TIMES[-1]
    assert line.lifetime_stderr > line.lifetime / 3


@pytest.mark.parametrize("lifetimes", [(10, 14), (10, 10, 20)])
@pytest.mark.parametrize("readout", [1, np.exp(0.7j)])
def test_qubits_side_by_side_keep_their_own_lifetimes(lifetimes, readout):
    decays = np.column_stack([wave(0, each).real for each in (*lifetimes, np.inf)])
    table = lines_of(noisy(readout * decays)).sort_values("channel")
    assert_lines(table, lifetime=list(lifetimes), channel=list(range(len(lifetimes))))
    assert (table["lifetime_stderr"] < 0.05 * table["lifetime"]).all()


def test_populations_of_a_cascade_share_their_lines():
    top, middle = wave(0, 6).real, 2 * (wave(0, 12) - wave(0, 6)).real
    table = lines_of(noisy(np.column_stack([top, middle, 1 - top - middle])))
    assert_lines(table.sort_values("lifetime"), lifetime=[6, 12])


@pytest.mark.parametrize("seed", [0, 3])
def test_two_close_decays_are_no_sharp_line_between_them(seed):
    times = np.linspace(0, 40, 81)
    rise = 2 * (np.exp(-times / 12) - np.exp(-times / 6))
    table = lines_of(noisy(rise, seed=seed), times=times)
    for lifetime in 6, 12:
        assert (abs(table["lifetime"] - lifetime) < 2 * table["lifetime_stderr"]).any()
