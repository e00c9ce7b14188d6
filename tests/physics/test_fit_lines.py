"""Many traces in one table, and the chevron that they may form."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose
from reference import from_bloch
from scipy import optimize

from sklearn_nmqd import ReliabilityWarning, Trajectory, physics

TIMES = np.linspace(0, 40, 81)
TRUTH = {
    "offset": 0.5,
    "amplitude": 0.4,
    "frequency": 0.2,
    "lifetime": 15,
    "phase": 0.6,
}
TRUTH |= {"exponent": 1.5}


def fringe(t, offset, amplitude, frequency, lifetime, phase, exponent):
    envelope = np.exp(-((t / lifetime) ** exponent))
    return offset + amplitude * envelope * np.cos(2 * np.pi * frequency * t + phase)


def trace(seed=0, std=None, labels=None, times=TIMES, **changes):
    values = np.random.default_rng(seed).normal(fringe(times, **TRUTH | changes), 0.01)
    return Trajectory(values, times, std, labels=labels)


def decay(lifetime=12, seed=0, **labels):
    return trace(
        seed, None, labels, frequency=0, phase=0, exponent=1, lifetime=lifetime
    )


@pytest.mark.parametrize(
    "held", [[], *([name] for name in TRUTH), ["offset", "amplitude", "phase"]]
)
def test_values_and_errors_are_those_of_curve_fit_with_the_same_held(held):
    own, fixed = trace(std=0.01, times=3 + TIMES), {name: TRUTH[name] for name in held}
    free = [name for name in TRUTH if name not in held]
    best, covariance = optimize.curve_fit(
        lambda t, *values: fringe(t, **fixed, **dict(zip(free, values, strict=True))),
        own.times,
        own.values,
        [TRUTH[name] for name in free],
        np.full(81, 0.01),
        absolute_sigma=True,
    )
    (line,) = physics.fit_lines([own], shape="stretched", fixed=fixed).to_dict(
        "records"
    )
    for name, value, variance in zip(free, best, covariance.diagonal(), strict=True):
        assert line[name] == pytest.approx(value, abs=0.1 * variance**0.5)
        if name != "offset":
            assert line[f"{name}_stderr"] == pytest.approx(variance**0.5, rel=0.02)
    for name in held:
        assert (line[name], line.get(f"{name}_stderr", 0)) == (TRUTH[name], 0)
    assert line["chi_squared"] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("phase", [0, np.pi])
def test_known_contrast_and_offset_sharpen_the_lifetime(phase):
    own = trace(frequency=0, exponent=1, lifetime=25, phase=phase)
    free, held = (
        physics.fit_lines([own], fixed=fixed).iloc[0]
        for fixed in (None, {"offset": 0.5, "amplitude": 0.4})
    )
    assert abs(held["lifetime"] - 25) < 3 * held["lifetime_stderr"]
    assert held["lifetime_stderr"] < free["lifetime_stderr"] / 3
    assert held["phase"] == free["phase"] == pytest.approx(phase)


@settings(max_examples=25)
@given(
    st.floats(0.08, 0.9),
    st.floats(-3, 3),
    st.sampled_from([0.6, 1, 2, 3]),
    st.sampled_from([1e-9, 1, 1e4]),
    st.sampled_from([1e-7, 1e5]),
)
def test_fringe_is_found_in_any_unit(frequency, phase, exponent, second, volt):
    values = trace(frequency=frequency, phase=phase, exponent=exponent).values
    table = physics.fit_lines([Trajectory(volt * values, second * TIMES)])
    (line,) = table.to_dict("records")
    truth = {"frequency": frequency / second, "lifetime": 15 * second, "phase": phase}
    for name, value in (
        truth | {"amplitude": 0.4 * volt, "exponent": exponent}
    ).items():
        assert abs(line[name] - value) <= 4 * line[f"{name}_stderr"]


def test_number_and_shape_are_obeyed():
    beat = trace().values + trace(1, frequency=0.31, amplitude=0.2).values
    for count in 1, 2, 3:
        table = physics.fit_lines(
            [Trajectory(beat, TIMES)], n_lines=count, shape="gaussian"
        )
        assert list(table["shape"]) == ["gaussian"] * count
        assert table["frequency"][0] == pytest.approx(0.2, abs=0.02)


def test_five_equal_fringes_do_not_hide_each_other():
    frequencies = [0.1, 0.25, 0.4, 0.6, 0.8]
    times = np.linspace(0, 40, 121)
    values = sum(fringe(times, 0, 1, f, 15, 9 * f, 1) for f in frequencies)
    values = np.random.default_rng(0).normal(values, 0.02)
    table = physics.fit_lines([Trajectory(values, times)])
    assert_allclose(sorted(table["frequency"]), frequencies, atol=0.003)


def test_even_beat_with_an_early_node_is_two_fringes():
    t = np.linspace(0, 200, 50)
    beat = np.exp(-t / 43) * np.cos(0.3 * t) * np.cos(0.03 * t)
    table = physics.fit_lines(
        [Trajectory(np.random.default_rng(0).normal(beat, 0.01), t)]
    )
    assert_allclose(2 * np.pi * np.sort(table["frequency"]), [0.27, 0.33], rtol=0.01)


def test_fast_and_slow_decay_are_two_lines():
    values = decay(15).values + 0.4 * np.exp(-TIMES / 1.2)
    assert_allclose(
        physics.fit_lines([Trajectory(values, TIMES)])["lifetime"], [15, 1.2], 0.15
    )


def test_labels_come_first_and_never_hide_a_result():
    table = physics.fit_lines([decay(channel="yq3", amplitude=0.12), decay(20, flux=1)])
    assert list(table)[:4] == ["channel", "label_amplitude", "flux", "name"]
    assert list(table)[-3:] == ["offset", "chi_squared", "warnings"]
    assert list(table["channel"]) == ["yq3", 0]
    assert_allclose(table[["amplitude", "offset"]], [[0.4, 0.5]] * 2, atol=0.02)
    assert list(table["warnings"]) == ["", ""]


def test_group_shares_its_lines_but_not_its_noise_or_offset():
    traces = [decay(T, k, qubit=T, scan=k) for T in (8, 14) for k in range(4)]
    loud = decay(8, 9).values + np.random.default_rng(1).normal(3, 0.3, 81)
    traces.append(Trajectory(loud, TIMES, labels={"qubit": 8, "scan": 4}))
    traces.append(Trajectory([np.inf] * 81, TIMES, labels={"qubit": 14, "scan": 4}))
    table, alone = (
        physics.fit_lines(traces, by="qubit"),
        physics.fit_lines(traces[::4][:2]),
    )
    assert list(table["qubit"]) == [8, 14]
    assert "scan" not in table
    assert (abs(table["lifetime"] - [8, 14]) < 3 * table["lifetime_stderr"]).all()
    assert_allclose(table["lifetime_stderr"], alone["lifetime_stderr"] / 2, rtol=0.25)
    assert "'scan': 4" in table["warnings"][1]


@pytest.mark.parametrize(
    ("bad", "why"),
    [
        (Trajectory(np.full(81, np.nan), TIMES), "failed: .*NaN"),
        (Trajectory([1, 0.5], [0, 1]), "failed: .*2 different time"),
        (Trajectory(np.ones(9), np.zeros(9)), "failed: .*1 different time"),
        (Trajectory(np.ones(81), TIMES[::-1]), "failed: .*decrease"),
        (Trajectory(["a"] * 81, TIMES), "failed: .*only numbers"),
        (Trajectory(np.ones(81), TIMES), "no_signal"),
        (Trajectory(np.zeros(81, complex), TIMES, 0), "no_signal"),
        (trace(amplitude=0), "no_signal"),
    ],
)
def test_bad_trace_keeps_a_row_that_says_why(bad, why):
    table = physics.fit_lines([decay(), bad, decay()])
    assert list(table["lifetime"].isna()) == [False, True, False]
    assert table["warnings"].str.match(why)[1]


def test_wrong_error_bars_and_a_wrong_form_are_named():
    assert physics.fit_lines([trace(std=0.002)])["warnings"][0].startswith("error_bars")
    table = physics.fit_lines([trace()], n_lines=1, fixed={"offset": 0.45})
    assert table["warnings"][0].startswith("poor_fit")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": "lorentzian"}, "shape must be"),
        ({"n_lines": 0}, "n_lines must be"),
        ({"fixed": {"tau": 1}}, "fixed can hold"),
        ({"fixed": {"lifetime": -1}}, "finite positive"),
        ({"fixed": {"exponent": 3}, "shape": "gaussian"}, "its own exponent"),
        ({"by": "qubit"}, "No trace has the label 'qubit'"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        physics.fit_lines([decay()], **arguments)


def test_states_arrays_tables_and_units():
    turning = np.exp(-0.4j * np.pi * TIMES - TIMES / 15)
    bloch = np.column_stack([turning.real, turning.imag, 1 - np.exp(-TIMES / 30)])
    table = physics.fit_lines([Trajectory(from_bloch(bloch), TIMES)]).set_index("name")
    assert table["lifetime"].to_dict() == pytest.approx({"T1": 30, "T2*": 15}, rel=1e-4)
    assert table.loc["T2*", "frequency"] == pytest.approx(-0.2)

    values = decay().values
    lifetime = physics.fit_lines([decay()])["lifetime"][0]
    in_ns = Trajectory(values, 1e3 * TIMES, time_unit="ns")
    for X, expected in [
        (np.array([values] * 2), 2 * lifetime),
        (pd.Series(values, TIMES), lifetime),
        ([Trajectory(values, TIMES, time_unit="us"), in_ns], lifetime),
    ]:
        assert_allclose(physics.fit_lines(X)["lifetime"], expected, rtol=1e-6)


def test_offset_of_i_and_q_is_complex_and_can_be_held():
    values = (
        2
        - 1j
        + np.exp(2j)
        * (decay().values - 0.5 + 1j * trace(1, amplitude=0, offset=0).values)
    )
    for fixed in None, {"offset": 2 - 1j}:
        (line,) = physics.fit_lines(
            [Trajectory(values, TIMES)], fixed=fixed
        ).itertuples()
        assert line.offset == pytest.approx(2 - 1j, abs=0.01)
        assert abs(line.phase - 2) < 3 * line.phase_stderr < 0.05


def test_workers_give_the_same_table():
    traces = [decay(seed=k, scan=k) for k in range(3)]
    with parallel_config("threading"):
        table = physics.fit_lines(traces, n_jobs=2)
    pd.testing.assert_frame_equal(table, physics.fit_lines(traces))


def chevron(fluxes, times=TIMES[::2] / 4):
    rng = np.random.default_rng(0)
    for flux in fluxes:
        f = np.hypot(0.5, 2 * (flux - 0.15))
        swap = 1 - (0.5 / f * np.sin(np.pi * f * times)) ** 2
        values = rng.normal(swap * np.exp(-times / 20), 0.01)
        yield Trajectory(values, times, labels={"flux": flux})


def test_chevron_ignores_aliases_and_dead_traces():
    # The outer fringes lie beyond the Nyquist frequency, 2.
    traces = [
        *chevron(np.linspace(-1.2, 1.2, 17)),
        Trajectory([], [], labels={"flux": 0}),
    ]
    table = physics.fit_chevron(traces, "flux")
    assert (list(table.index), list(table)) == (
        ["centre", "gap", "slope"],
        ["value", "stderr"],
    )
    assert (abs(table["value"] - [0.15, 0.5, 2]) < 3 * table["stderr"]).all()
    assert (table["stderr"] < 0.01).all()


def test_chevron_says_what_it_lacks():
    with pytest.warns(ReliabilityWarning, match="centre"):
        physics.fit_chevron(list(chevron(np.linspace(0.3, 0.7, 5))), "flux")
    with pytest.raises(ValueError, match="3 or more"):
        physics.fit_chevron(list(chevron([0, 0.2])), "flux")
    with pytest.raises(ValueError, match="needs a number"):
        physics.fit_chevron([decay(flux="high")], "flux")
    with pytest.raises(ValueError, match=r"'flux'; they have \['flux \(V\)'\]"):
        physics.fit_chevron([decay(**{"flux (V)": 0.1})], "flux")
