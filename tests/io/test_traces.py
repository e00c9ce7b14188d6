"""Each file, channel and setting is a trace of its own, with its labels."""

import argparse
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_nmqd import ReliabilityWarning, Trajectory
from sklearn_nmqd._cli.reading import add_input_arguments, read_input_traces
from sklearn_nmqd.io import read_traces, read_trajectories, write_trajectories

TIMES = 0.5 * np.arange(12)


def decay(lifetime, times=TIMES):
    return np.exp(-times / lifetime)


def scans(name="n_pulses", values=(1, 4, 16), own_times=False):
    frames = []
    for value in values:
        times = TIMES * (value**0.5 if own_times else 1) + 0.1 * value * own_times
        frames.append(
            pd.DataFrame({name: value, "t_us": times, "P": decay(value, times)})
        )
    return pd.concat(frames, ignore_index=True)


def labels_of(traces, *names):
    return [tuple(trace.labels[name] for name in names) for trace in traces]


def check_scans(traces, name="n_pulses", values=(1, 4, 16)):
    assert sorted(trace.labels[name] for trace in traces) == sorted(values)
    for trace in traces:
        assert len(trace) == len(TIMES)
        assert_allclose(trace.values, decay(trace.labels[name], trace.times))


@pytest.mark.parametrize("by", [None, "n_pulses", ["file", "n_pulses"], 0])
@pytest.mark.parametrize("own_times", [False, True])
def test_each_value_of_a_setting_is_a_trace(tmp_path, by, own_times):
    scans(own_times=own_times).to_csv(tmp_path / "cpmg.csv", index=False)
    traces = read_traces(tmp_path, by=by)
    check_scans(traces)
    assert traces[0].labels == {"file": "cpmg.csv", "channel": "P", "n_pulses": 1}
    assert (type(traces[0].labels["n_pulses"]), traces[0].time_unit) == (int, "us")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.permutations(range(36)), st.permutations(["n_pulses", "t_us", "P"]))
def test_the_order_of_rows_and_columns_does_not_matter(rows, columns):
    check_scans(read_traces(scans(own_times=True).iloc[rows][columns], by="n_pulses"))


def test_a_label_is_spelled_as_it_was_asked_for(tmp_path):
    table = scans("FLUX (V)", (1.5, 2.25, 3.0))
    table.to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    check_scans(read_traces(tmp_path, by="flux"), "flux", (1.5, 2.25, 3.0))
    with pytest.raises(ValueError, match=r"no column 'bias'\. Give by="):
        read_traces(tmp_path, by="bias")


def test_scans_with_their_own_times_are_not_merged_into_one_run():
    with pytest.raises(ValueError, match="each value of 'n_pulses'"):
        read_trajectories(scans(own_times=True))


@pytest.mark.parametrize("name", ["repeat", "rep", "trial"])
def test_repeats_stay_in_one_trace_unless_they_are_asked_for(name):
    table = pd.concat([scans().assign(**{name: number}) for number in range(2)])
    assert [len(trace) for trace in read_traces(table)] == [24] * 3
    assert len(read_traces(table, by=name)) == 6


def test_channels_are_apart_but_for_the_parts_of_one_signal():
    fringe = np.exp((1j - 0.1) * TIMES)
    table = pd.DataFrame({"t": TIMES, "P": decay(3), "P_err": 0.1, "I_q1": fringe.real})
    table = table.assign(Q_q1=fringe.imag, q2_X=fringe.real, q2_Y=fringe.imag, q2_Z=0.0)
    plain, readout, states = read_traces(table)
    assert labels_of([plain, readout, states], "channel") == [("P",), ("q1",), ("q2",)]
    assert_array_equal([plain.values, plain.std], [decay(3), np.full(12, 0.1)])
    assert_array_equal(readout.values, fringe)
    assert readout.std is None
    assert_allclose(states.values[:, 1, 0], fringe / 2)
    assert len(read_traces(table, kind="observables")) == 5


def test_a_long_table_of_qubits_and_bases():
    rows = [
        (qubit, basis, time, size * decay(lifetime, time))
        for qubit, lifetime in [("q0", 2), ("q1", 5)]
        for basis, size in zip("XYZ", (0.6, 0, 0.8), strict=True)
        for time in TIMES
    ]
    traces = read_traces(pd.DataFrame(rows, columns=["qubit", "basis", "t", "value"]))
    assert labels_of(traces, "qubit", "channel") == [("q0", "state"), ("q1", "state")]
    assert_allclose(traces[1].values[:, 0, 1], 0.3 * decay(5))


def test_the_channels_of_a_long_table_may_have_their_own_times():
    table = scans("channel", own_times=True).astype({"channel": str})
    traces = read_traces(table)
    assert labels_of(traces, "channel") == [("1",), ("4",), ("16",)]
    assert_allclose(traces[2].values, decay(16, 4 * TIMES + 1.6))


def test_scans_that_stand_side_by_side(tmp_path):
    first = pd.DataFrame({"t1 (us)": TIMES, "a": decay(2)})
    second = pd.DataFrame({"t2 (ns)": 300 * TIMES[:8], "b": decay(3)[:8]})
    pd.concat([first, second], axis=1).to_csv(tmp_path / "a.csv", index=False)
    a, b = read_traces(tmp_path)
    assert_allclose([a.times[:8], b.times], [TIMES[:8], 0.3 * TIMES[:8]])
    assert_allclose(b.values, decay(3)[:8])


def chip(detunings):
    """As tergite writes it: each qubit has its own dimensions, named after it."""
    variables = {}
    for lifetime, qubit in enumerate(["q06", "q07"], 1):
        attrs = {"element_type": "qubit", "qubit": qubit, "units": "NA"}
        axes = {
            f"delays{qubit}": 1e-6 * lifetime * TIMES,
            f"detunings{qubit}": detunings,
        }
        signal = np.exp(np.outer(TIMES, 1j * detunings - 1 / lifetime))
        variables[f"y{qubit}"] = xr.DataArray(
            np.stack([signal.real, signal.imag], axis=-1),
            {name: (name, values, attrs) for name, values in axes.items()},
            [*axes, "ReIm"],
            attrs={"qubit": qubit, "units": "NA"},
        )
    return xr.Dataset(variables, attrs={"tuid": "20240826-164721-601"})


def test_a_chip_has_a_complex_trace_for_each_file_qubit_and_setting(tmp_path):
    for number in 10, 2:
        chip(np.linspace(0, 1, 15)).to_netcdf(
            tmp_path / f"T2_{number}.hdf5", engine="scipy"
        )
    traces = read_traces(str(tmp_path / "T2_*.hdf5"))
    assert len(traces) == 60
    assert traces[29].labels == {
        "file": "T2_2.hdf5",
        "channel": "yq07",
        "qubit": "q07",
        "detunings": 1.0,
        "measured_at": pd.Timestamp("2024-08-26 16:47:21"),
    }
    assert_allclose(traces[29].values, np.exp((1j - 0.5) * TIMES))
    assert_allclose(traces[29].times, 2e-6 * TIMES)
    assert traces[29].time_unit == "s"
    with pytest.raises(ValueError, match="read_traces"):
        read_trajectories(tmp_path)


@pytest.mark.parametrize("order", [("qubit", "n", "time"), ("time", "n", "qubit")])
def test_each_dimension_with_a_coordinate_is_a_setting(order):
    values = np.array([[decay(n + 1) for n in range(3)]] * 2)
    coords = {"qubit": ["a", "b"], "n": range(3), "time": TIMES}
    array = xr.DataArray(values, coords, name="P").assign_coords(fridge=0.01)
    traces = read_traces(array.transpose(*order))
    assert sorted(labels_of(traces, "qubit", "n", "fridge", "channel")) == [
        (qubit, n, 0.01, "P") for qubit in "ab" for n in range(3)
    ]
    for trace in traces:
        assert_array_equal(trace.values, decay(trace.labels["n"] + 1))


def test_groups_of_arrays_with_their_own_times(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for n in 1, 2:
            file.update({f"q{n}/time": n * TIMES, f"q{n}/P": decay(n)})
            file[f"q{n}/P_std"] = np.full(12, 0.1 * n)
    _, second = traces = read_traces(tmp_path)
    assert labels_of(traces, "dataset", "channel") == [("q1/P", "P"), ("q2/P", "P")]
    assert_allclose([second.times, second.values], [2 * TIMES, decay(2)])
    assert_allclose(second.std, 0.2)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_matrix_has_a_trace_for_each_value_of_its_other_axis(tmp_path, axis):
    matrix = np.stack([decay(n) for n in (1, 4, 16)], axis)
    np.savez(tmp_path / "a.npz", t=TIMES, flux=[1, 4, 16], P=matrix, P_std=matrix / 9)
    check_scans(traces := read_traces(tmp_path), "flux")
    assert_allclose(traces[1].std, decay(4) / 9)


def test_each_sheet_of_a_workbook_has_its_traces(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for sheet, name in ("T1", "P"), ("echo", "S"):
            table = pd.DataFrame({"t": TIMES, name: decay(2)})
            table.to_excel(book, sheet_name=sheet, index=False)
    traces = read_traces(tmp_path)
    assert labels_of(traces, "sheet", "channel") == [("T1", "P"), ("echo", "S")]


@pytest.fixture
def folder(tmp_path):
    for number, unit, scale in (2, "us", 1), (10, "ns", 1000):
        table = pd.DataFrame({f"t_{unit}": scale * TIMES, "P": decay(number)})
        table.to_csv(tmp_path / f"T1_{number}.csv", index=False)
    (tmp_path / "T1_3.csv").write_text("t,P\n0,1\n1,oops\n2,0.5\n3,0.2\n")
    return tmp_path


def test_a_bad_file_is_left_out_and_the_rest_are_in_one_unit(folder):
    with pytest.warns(ReliabilityWarning, match="T1_3.csv, row 3") as caught:
        traces = read_traces(folder)
    assert [warning.message.code for warning in caught] == ["unreadable_file"]
    assert labels_of(traces, "file") == [("T1_2.csv",), ("T1_10.csv",)]
    assert_allclose([trace.times for trace in traces], [TIMES, TIMES])
    with pytest.raises(ValueError, match="row 3"):
        read_traces(folder / "T1_3.csv")
    with pytest.raises(FileNotFoundError):
        read_traces(folder / "T2_*.csv")


def test_a_command_gets_the_reason_with_its_own_flags(folder):
    add_input_arguments(parser := argparse.ArgumentParser())
    batch = read_input_traces(parser.parse_args(sorted(map(str, folder.iterdir()))))
    assert labels_of(batch.traces, "file") == [("T1_2.csv",), ("T1_10.csv",)]
    assert "leave it out with --rows or --columns" in str(batch.failures["T1_3.csv"])
    assert batch.time_unit == "us"


def test_rows_that_stand_in_for_times_are_pointed_out():
    with pytest.warns(ReliabilityWarning, match="counts rows"):
        read_traces(pd.DataFrame({"P": decay(2)}))


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
def test_labels_are_written_and_read_back(tmp_path, suffix):
    traces = read_traces(chip(np.array([0.25, 1])))
    odd = {"=note": 'µ, "x"\n', "on": True, "n": np.int64(3), "none": None}
    traces.append(Trajectory(traces[0].values, TIMES, labels=odd, time_unit="s"))
    write_trajectories(
        path := tmp_path / f"a{suffix}", pickle.loads(pickle.dumps(traces))
    )
    expected = [trace.labels for trace in traces]
    assert [run.labels for run in read_trajectories(path).trajectories] == expected
    again = read_traces(path, by="qubit")
    assert [trace.labels for trace in again[:4]] == expected[:4]
    for trace, original in zip(again, traces, strict=True):
        assert_array_equal(
            [trace.values, trace.times], [original.values, original.times]
        )
        assert trace.time_unit == "s"


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %H:%M",
        "%d.%m.%Y %H:%M",
        "%d %b %Y %H:%M",
    ],
)
def test_a_column_of_dates_says_when_each_trace_was_measured(tmp_path, spelling):
    dates = list(pd.to_datetime(["2024-03-04 10:00", "2024-03-14 09:30"]))
    table = pd.concat(scans().assign(Timestamp=d.strftime(spelling)) for d in dates)
    table.rename(columns={"n_pulses": "N Pulses"}).to_csv(
        tmp_path / "a.csv", index=False
    )
    traces = read_traces(tmp_path, by="n_pulses")
    assert labels_of(traces, "measured_at", "n_pulses") == [
        (date, n) for date in dates for n in (1, 4, 16)
    ]


def test_ambiguous_dates_stay_text():
    table = pd.concat(scans().assign(day=day) for day in ("01/02/2024", "03/02/2024"))
    assert labels_of(read_traces(table)[-1:], "day") == [("03/02/2024",)]


def test_a_faulty_or_empty_channel_keeps_its_trace_and_spares_the_others(tmp_path):
    table = pd.DataFrame(
        {"t": TIMES, "a": decay(2), "b": np.nan, "c": decay(3), "notes": ""}
    )
    table.loc[4, "c"] = np.inf
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(ReliabilityWarning, match="row 6: 'inf' in column 'c'"):
        a, b, c = read_traces(tmp_path)
    assert_allclose(a.values, decay(2))
    assert np.isnan([b.values, c.values]).all()


def test_variables_whose_axes_only_mention_a_time():
    flux, dead = np.linspace(1, 2, 14), np.full(12, np.nan)
    variables = {
        "a": (["flux", "pulse_durations_a"], [decay(x) for x in flux]),
        "b": ("delaysb", dead),
    }
    coords = {"flux": flux, "pulse_durations_a": TIMES, "delaysb": 2 * TIMES}
    *swept, last = read_traces(xr.Dataset(variables, coords))
    check_scans(swept, "flux", flux)
    assert_array_equal([last.times, last.values], [2 * TIMES, dead])


def test_scans_that_nothing_tells_apart_are_pointed_out():
    times = np.linspace(0, 9, 40)
    table = pd.DataFrame({"t": [*times] * 2, "P": [*decay(2, times), *decay(5, times)]})
    with pytest.warns(ReliabilityWarning, match="name it with by="):
        assert len(read_traces(table)) == 1


@pytest.mark.parametrize("length", [8, 12])
def test_vectors_that_share_a_tag_with_their_times(tmp_path, length):
    times = 3 * TIMES[:length]
    np.savez(
        tmp_path / "a.npz", q1=decay(1), q11=decay(2, times), t_q1=TIMES, t_q11=times
    )
    first, second = traces = read_traces(tmp_path)
    assert labels_of(traces, "channel") == [("q1",), ("q11",)]
    assert_allclose([first.times, first.values], [TIMES, decay(1)])
    assert_allclose([second.times, second.values], [times, decay(2, times)])


@pytest.mark.parametrize(
    ("setting", "time", "by"),
    [
        ("flux", "x", "flux"),
        ("amplitude", "pulse_duration", None),
        ("T (mK)", "t", None),
    ],
)
def test_times_and_settings_under_other_names(setting, time, by):
    table = scans(setting).rename(columns={"t_us": time})
    check_scans(read_traces(table, by=by), setting)


def test_a_setting_that_is_constant_in_its_file_is_a_label():
    check_scans(read_traces([scans("flux", [x]) for x in (1, 4, 16)]), "flux")


@pytest.mark.parametrize("names", ["XYZ", ["count_0", "count_1"]])
def test_a_faulty_part_of_a_state_or_of_counts_is_an_error(names):
    table = pd.DataFrame({"t": range(3)} | {name: ["1", "oops", "0"] for name in names})
    with pytest.raises(ValueError, match="'oops'"):
        read_traces(table)
