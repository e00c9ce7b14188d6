"""Columns become the right density matrices, observables and errors."""

from functools import reduce
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_nmqd.io import read_trajectories

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
TIMES = np.arange(6) / 4


def random_states(dim):
    roots = np.random.default_rng(dim).normal(size=(len(TIMES), dim, dim, 2)) @ [1, 1j]
    states = roots @ roots.conj().swapaxes(1, 2)
    return states / np.einsum("tii->t", states)[:, None, None]


def expect(states, label):
    operator = reduce(np.kron, [PAULI[letter] for letter in label])
    return np.einsum("tij,ji->t", states, operator).real


QUBIT = random_states(2)


def bloch(pattern="{}"):
    columns = {pattern.format(axis): expect(QUBIT, axis) for axis in "ZXY"}
    return pd.DataFrame({"t": TIMES, **columns})


@pytest.mark.parametrize(
    "pattern",
    ["{}", "<{}>", "sigma_{}", "s{}", "{}_mean", "Bloch {} (a.u.)", "{}(t)", "{}_3"],
)
def test_bloch_columns(pattern):
    assert_allclose(read_trajectories(bloch(pattern)).data, [QUBIT], atol=1e-15)


def test_two_qubit_paulis_and_their_errors():
    states = random_states(4)
    labels = ["".join(pair) for pair in product("ZYXI", repeat=2)]
    frame = pd.DataFrame({label: expect(states, label) for label in labels})
    result = read_trajectories(frame.assign(err=0.1))
    assert_allclose(result.data, [states], atol=1e-15)
    assert result.sigma == pytest.approx(0.05)


@pytest.mark.parametrize("pattern", ["{}_std", "{}err", "err_{}", "{} standard error"])
def test_errors_give_sigma(pattern):
    errors = {"X": 0.1, "Y": 0.2, "Z": 0.2}
    frame = bloch().assign(**{pattern.format(axis): errors[axis] for axis in errors})
    states = read_trajectories(frame)
    assert states.sigma == pytest.approx(np.sqrt(0.03 / 2))
    assert_allclose(states.std[0, 0, 0], [0.2 / 2, np.hypot(0.1, 0.2) / 2])
    assert read_trajectories(frame, columns=["x"]).sigma == pytest.approx(0.1)
    observables = read_trajectories(frame, kind="observables")
    assert observables.feature_names == ["Z", "X", "Y"]
    assert observables.sigma == pytest.approx(np.sqrt(0.03))


@pytest.mark.parametrize(
    ("axis", "spoiled"), [("X", [2, 4]), ("Y", [3, 5]), ("Z", [0, 6])]
)
def test_a_missing_pauli_spoils_only_its_own_parts(axis, spoiled):
    frame = bloch()
    frame.loc[1, axis] = np.nan
    expected = QUBIT.copy().view(float).reshape(-1, 8)
    expected[1, spoiled] = np.nan
    parts = read_trajectories(frame).data.view(float).reshape(-1, 8)
    assert_allclose(parts, expected, atol=1e-15)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("triangle", [False, True])
@pytest.mark.parametrize(
    "patterns",
    [
        ["rho{}{}"],
        ["Re(rho_{}_{})", "Im(rho_{}_{})"],
        ["rho[{},{}].real", "imag rho {} {}"],
    ],
)
def test_entries(dim, first, triangle, patterns):
    states = random_states(dim)
    parts = [np.asarray] if len(patterns) == 1 else [np.real, np.imag]
    frame = pd.DataFrame(
        {
            pattern.format(i + first, j + first): part(states[:, i, j])
            for j, i in product(range(dim), repeat=2)
            for pattern, part in zip(patterns, parts, strict=True)
            if i <= j or not triangle
        }
    )
    assert_allclose(read_trajectories(frame).data, [states], atol=1e-15)


def test_unnamed_columns():
    entries = pd.DataFrame(np.c_[TIMES, QUBIT.reshape(-1, 4)])
    assert_array_equal(read_trajectories(entries).data, [QUBIT])
    paulis = pd.DataFrame(bloch()[["t", "X", "Y", "Z"]].to_numpy())
    assert read_trajectories(paulis).data.shape == (1, 6, 3)
    assert_allclose(read_trajectories(paulis, kind="states").data, [QUBIT], atol=1e-15)


@pytest.mark.parametrize(
    "frame",
    [
        bloch().drop(columns="Z"),
        bloch().assign(X=40.0),
        pd.DataFrame({"rho00": [1, 0], "rho11": [0, 1], "rho01_re": [0, 0]}),
        pd.DataFrame({f"{axis}_{site}": [0.5, 1] for axis in "XYZ" for site in "01"}),
    ],
)
def test_what_is_not_a_state_stays_observables(frame):
    expected = frame.drop(columns="t", errors="ignore")
    assert_array_equal(read_trajectories(frame).data, [expected])


def test_every_ignored_column_is_noted():
    extras = {
        "purity": 1.0,
        "comment": "fine",
        "shots": 100,
        "field": 0.3,
        "empty": None,
    }
    result = read_trajectories(bloch().assign(**extras))
    assert result.data.shape == (1, 6, 2, 2)
    assert all(repr(name) in " ".join(result.notes) for name in extras)


def long_table():
    rows = [
        (run, time, axis, site, sign * value / site, 0.1)
        for run, sign in (("plus", 1), ("minus", -1))
        for site in (1, 2)
        for axis in "XYZ"
        for time, value in zip(TIMES, expect(QUBIT, axis), strict=True)
    ]
    return pd.DataFrame(
        rows, columns=["run", "time", "operator", "site", "value", "std"]
    )


def test_long_table():
    whole = read_trajectories(long_table().drop(index=1))
    assert whole.feature_names == ["X_1", "Y_1", "Z_1", "X_2", "Y_2", "Z_2"]
    assert whole.run_names == ["DataFrame 0/plus", "DataFrame 0/minus"]
    assert_allclose(whole.data[1, :, 4], -expect(QUBIT, "Y") / 2)
    assert np.argwhere(np.isnan(whole.data)).tolist() == [[0, 1, 0]]

    one = read_trajectories(long_table(), where={"site": "1.0"}, rows=slice(4))
    assert_allclose(one.data[0], QUBIT[:4], atol=1e-15)
    assert one.sigma == pytest.approx(0.1 / np.sqrt(2))


def test_a_shuffled_long_table_without_names():
    frame = pd.DataFrame(
        long_table().iloc[:36, 1:5].sample(frac=1, random_state=0).values
    )
    result = read_trajectories(frame, where={2: 1})
    assert_allclose(result.data, [QUBIT], atol=1e-15)


def test_an_unfamiliar_run_column_must_be_named():
    frame = pd.concat(
        [bloch().assign(qubit_state="a"), bloch()[:4].assign(qubit_state="b")]
    )
    with pytest.raises(ValueError, match="run="):
        read_trajectories(frame)
    data = read_trajectories(frame, run="qubit_state").data
    assert [len(run) for run in data] == [6, 4]


@pytest.mark.parametrize(
    "outcomes", [("0", "1"), ("plus", "minus"), ("+", "-"), ("1", "-1"), ("n0", "n1")]
)
def test_counts(outcomes):
    counts = {"X": (80, 20), "Y": (20, 80), "Z": (90, 10)}
    frame = pd.DataFrame(
        {
            f"{basis}_{outcome}": [count, count]
            for basis in counts
            for outcome, count in zip(outcomes, counts[basis], strict=True)
        }
    )
    result = read_trajectories(frame)
    assert_allclose(result.data[0, 0], [[0.9, 0.3 + 0.3j], [0.3 - 0.3j, 0.1]])
    assert result.sigma == pytest.approx(np.sqrt((0.64 + 0.64 + 0.36) / 300 / 2))


def test_counts_in_one_outcome_still_have_an_error():
    frame = pd.DataFrame({"t": [0, 1, 2], "Z_0": [100, 50, 0], "Z_1": [0, 50, 100]})
    (run,) = read_trajectories(frame).trajectories
    assert_allclose(run.std**2, (1 - run.values**2 + 4 / 100) / 100)


def test_channels_in_different_units_have_no_common_sigma():
    frame = pd.DataFrame({"a (V)": [1, 2], "a_std": 0.1, "b (K)": [3, 1], "b_std": 9})
    result = read_trajectories(frame, time="none")
    assert result.sigma is None
    assert_array_equal(result.trajectories[0].std, [[0.1, 9]] * 2)


def test_two_qubit_counts_in_a_long_table(tmp_path):
    ket = np.kron([1, 0], [1, 1j]) / np.sqrt(2)
    state = np.outer(ket, ket.conj())
    lines = ["t,basis,outcome,counts"]
    for time, a, b, i, j in product((0, 1), "XYZ", "XYZ", (0, 1), (0, 1)):
        first, second = (np.eye(2) + (-1) ** k * PAULI[p] for p, k in ((a, i), (b, j)))
        if count := round(100 * np.trace(state @ np.kron(first, second)).real):
            lines.append(f"{time},{a}{b},{i}{j},{count}")
    (tmp_path / "counts.csv").write_text("\n".join(lines))
    assert_allclose(read_trajectories(tmp_path).data, [[state, state]], atol=1e-15)


def test_channels_are_matched_by_name():
    first = pd.DataFrame({"a": [1, 2], "b": [3, 4]})
    second = pd.DataFrame({"B": [3, 4], "A": [1, 2]})
    assert_array_equal(read_trajectories([first, second]).data, [first, first])
    with pytest.raises(ValueError, match="Choose shared columns"):
        read_trajectories([first, first.rename(columns={"a": "c"})])


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (bloch(), {"columns": ["W"]}, "no column 'W'. Give columns= one of 't'"),
        (bloch(), {"time": 9}, "no column 9"),
        (bloch(), {"columns": ["X"], "kind": "states"}, "do not make up"),
        (bloch(), {"rows": slice(9, 12)}, "none of the 6 rows"),
        (bloch(), {"rows": slice(0, 6, 2)}, "no step"),
        (bloch(), {"stride": 0}, "stride= must be"),
        (bloch(), {"dt": np.nan}, "dt= must be"),
        (bloch(), {"kind": "bloch"}, "kind= must be"),
        (bloch(), {"header": 0}, "header= must be"),
        (bloch().assign(delay=2 * TIMES), {}, "Choose with time="),
        (bloch().assign(X_std=-1), {}, "row 0: the standard error"),
        (long_table().drop(columns="time"), {}, "no time matches them up"),
        (long_table(), {"where": {"site": 7}}, "no row has 7"),
        (bloch().assign(run=["a"] * 5 + ["a."]), {}, "row 5: .* on this row only"),
    ],
)
def test_mistakes_name_the_fix(frame, arguments, message):
    with pytest.raises(ValueError, match=message):
        read_trajectories(frame, **arguments)


DECAY = np.exp(-TIMES).round(3)


@pytest.mark.parametrize("name", ["error bar", "P error_bars", "\u03c3"])
def test_more_names_of_errors(name):
    result = read_trajectories(pd.DataFrame({"t": TIMES, "P": DECAY, name: 0.01}))
    assert result.feature_names == ["P"]
    assert_allclose(result.std, 0.01)


@pytest.mark.parametrize("name", ["variance", "P_var"])
def test_a_variance_is_no_signal(name):
    frame = pd.DataFrame({"t": TIMES, "P": DECAY, name: DECAY * (1 - DECAY)})
    assert read_trajectories(frame).feature_names == ["P"]


def test_errors_take_the_unit_of_their_values():
    frame = pd.DataFrame({"t": TIMES, "U (V)": DECAY})
    assert_allclose(read_trajectories(frame.assign(**{"U_err (mV)": 5})).std, 0.005)
    with pytest.raises(ValueError, match="relative or absolute"):
        read_trajectories(frame.assign(**{"error (%)": 5}))


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize("sign", [" ± ", "+/-"])
@pytest.mark.parametrize("header", [[], [("t", "P")]])
def test_errors_within_the_cells(tmp_path, delimiter, sign, header):
    rows = [(str(t), f"{p}{sign}0.01") for t, p in zip(TIMES, DECAY, strict=True)]
    path = tmp_path / "scan.txt"
    path.write_text("\n".join(map(delimiter.join, header + rows)), encoding="utf-8")
    result = read_trajectories(path)
    assert result.dt == 0.25
    assert_allclose(result.data, DECAY[None, :, None])
    assert_allclose(result.std, 0.01)


@pytest.mark.parametrize("names", [("time (us)", "time (us).1"), ("t1", "t2")])
def test_second_table_does_not_get_the_times_of_the_first(names):
    frame = pd.DataFrame({names[0]: TIMES, "a": DECAY, names[1]: 2 * TIMES, "b": DECAY})
    with pytest.raises(ValueError, match="times of different scans"):
        read_trajectories(frame)
    assert read_trajectories(frame, time=names[1], columns="b").dt == 0.5


def test_a_temperature_is_no_time():
    frame = pd.DataFrame({"T (mK)": 20 + TIMES, "P": DECAY})
    with pytest.raises(ValueError, match="a sweep of 'T"):
        read_trajectories(frame)
    assert read_trajectories(frame.assign(delay_us=2 * TIMES)).dt == 0.5


def test_probabilities_named_like_paulis_get_a_warning():
    frame = pd.DataFrame({"t": TIMES, "X": (1 + DECAY) / 2, "Y": 0.5, "Z": 0.5})
    assert "2 p - 1" in " ".join(read_trajectories(frame).notes)
    frame = pd.DataFrame({"t": TIMES, "X": DECAY, "Y": 0.0, "Z": 1 - DECAY})
    assert "Warning" not in " ".join(read_trajectories(frame).notes)


@pytest.mark.parametrize("words", [("False", "True"), ("g", "e")])
def test_shots_in_words(words):
    shots = np.take(words, [1, 1, 1, 0, 1, 1, 0, 0, 1, 0, 0, 0])
    frame = pd.DataFrame({"t": np.repeat([0, 1, 2], 4), "excited": shots})
    assert_allclose(read_trajectories(frame).data.ravel(), [0.75, 0.5, 0.25])
