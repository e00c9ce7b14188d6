"""Files as their programs write them, read as those programs mean them."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file, savemat

from sklearn_nmqd.io import read_traces, read_trajectories, write_trajectories

TIMES = 0.25 * np.arange(20)
DECAY = np.exp(-TIMES / 3)
COHERENCE = 0.4 * np.exp((1j - 0.1) * TIMES)
STATES = np.moveaxis([[DECAY / 2, COHERENCE], [COHERENCE.conj(), 1 - DECAY / 2]], 2, 0)


def test_qibocal_names_an_error_after_the_start_of_its_value(tmp_path):
    names = "delay,targ_prob,targ_error,spect_prob,spect_error"
    columns = [TIMES, DECAY, DECAY / 50, 1 - DECAY, DECAY / 20]
    np.savez(tmp_path / "a.npz", **{"[0, 1]": np.rec.fromarrays(columns, names=names)})
    result = read_trajectories(tmp_path)
    assert result.feature_names == ["targ_prob", "spect_prob"]
    assert_array_equal(result.std[0].T, columns[2::2])
    assert_array_equal(read_traces(tmp_path, columns="spect_prob")[0].std, DECAY / 20)


def test_errors_that_match_no_column_are_pointed_out():
    table = pd.DataFrame({"t": TIMES, "a": DECAY, "b": -DECAY, "c_err": DECAY / 9})
    assert [n.code for n in read_trajectories(table).notices] == ["unmatched_errors"]


@pytest.mark.parametrize(("name", "times"), [("x.txt", TIMES), ("time.txt", TIMES**2)])
def test_times_in_a_file_of_their_own(tmp_path, name, times):
    np.savetxt(tmp_path / name, times)
    np.savetxt(scan := tmp_path / "population.txt", DECAY)
    with pytest.raises(ValueError, match=f"give time='{name}'"):
        read_trajectories(tmp_path)
    for paths, time in (tmp_path, name), (scan, str(tmp_path / name)):
        (run,) = read_trajectories(paths, time=time, rows=slice(-2)).trajectories
        assert_allclose([run.times, run.values[:, 0]], [times[:-2], DECAY[:-2]])
    np.savetxt(scan, DECAY[1:])
    with pytest.raises(ValueError, match="the 19 times"):
        read_trajectories(tmp_path, time=name)


@pytest.mark.parametrize(
    "names", [("ReRDM", "ImRDM"), ("rhoReal", "rhoImag"), ("rerho", "imrho")]
)
def test_real_and_imaginary_parts_in_two_files(tmp_path, names):
    for name, part in zip(names, (STATES.real, STATES.imag), strict=True):
        np.savetxt(tmp_path / f"{name}.txt", np.c_[TIMES, part.reshape(20, 4)])
    assert_allclose(read_trajectories(tmp_path).data, [STATES])


@pytest.mark.parametrize("n_signals", [1, 2])
@pytest.mark.parametrize("has_errors", [False, True])
@pytest.mark.parametrize("label", ["Tau", "Tau<sub>pulse spacing</sub>"])
def test_qudi_names_the_signal_once_and_its_errors_alike(
    tmp_path, n_signals, has_errors, label
):
    values = np.c_[DECAY, -DECAY][:, :n_signals]
    names = ";;".join([f"{label} (s)", *["Signal ()"] * (1 + has_errors)])
    header = (
        f"[General]\ntimestamp=2024-04-18T11:24:49\ncolumn_headers='{names}'\n\n"
        "[Metadata]\nnumber of laser pulses=50\n---- END HEADER ----"
    )
    table = np.column_stack(
        [TIMES, values, *[abs(values) / [9, 5][:n_signals]] * has_errors]
    )
    np.savetxt(tmp_path / "a.dat", table, delimiter="\t", header=header)
    result = read_trajectories(tmp_path)
    assert_array_equal(result.data, [values])
    assert_array_equal(result.std, [table[:, -n_signals:]] if has_errors else None)
    assert (result.dt, result.time_unit) == (0.25, "s")
    assert result.feature_names == ["Signal", "Signal2"][:n_signals]
    when = read_traces(tmp_path)[0].labels["measured_at"]
    assert when == pd.Timestamp("2024-04-18 11:24:49")


def test_a_point_that_may_mark_thousands_is_asked_about(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "t;photons\n0;3.100\n1;1.450\n2;689\n3;320\n"
    )
    with pytest.raises(ValueError, match=r"'3\.100' may mark .* decimal=','"):
        read_trajectories(path)
    assert_array_equal(
        read_trajectories(path, decimal=",").data.flat, [3100, 1450, 689, 320]
    )
    path.write_text("t;volts\n0;3.100\n1;1.450\n2;0.689\n3;12\n")
    assert read_trajectories(path).data.flat[0] == 3.1


@pytest.mark.parametrize("arguments", [{}, {"dataset": "rho/value", "transpose": True}])
def test_octave_reverses_the_axes_in_hdf5(tmp_path, arguments):
    matrices = np.moveaxis(STATES, 0, 2).T  # Of size (2, 2, 20) in Octave.
    span = [(name, float) for name in ("base", "limit", "increment")]
    variables = {
        "rho": np.rec.fromarrays([matrices.real, matrices.imag], names="real,imag"),
        "t": np.array((0, 4.75, 0.25), span),
    }
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, value in variables.items():
            file.create_group(name).attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
            file.update({f"{name}/type": np.bytes_("matrix"), f"{name}/value": value})
    result = read_trajectories(tmp_path, **arguments)
    assert_array_equal(result.data, [STATES])
    assert_allclose(result.times, [TIMES])


def test_a_range_of_octave_has_the_length_that_it_states(tmp_path):
    span = [(name, float) for name in ("base", "limit", "increment")]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["t"], file["P"] = np.array((1e6, 1e6 + 0.7, 0.1), span), np.ones(8)
        file["t"].attrs["OCTAVE_RANGE_NELEM"] = 8
    assert_allclose(read_trajectories(tmp_path).times[0] - 1e6, np.arange(8) / 10)


def test_the_order_of_entries_from_matlab_is_asked_about(tmp_path):
    stacked = np.moveaxis(STATES, 0, 2).reshape(4, 20, order="F")
    savemat(path := tmp_path / "a.mat", {"t": TIMES, "rho": stacked})
    with pytest.raises(ValueError, match=r"columns=\[0, 2, 1, 3\] if .* by column"):
        read_trajectories(path)
    assert_array_equal(read_trajectories(path, columns=[0, 2, 1, 3]).data, [STATES])
    savemat(path, {"t": TIMES, "rho": stacked.T})
    assert [each.code for each in read_trajectories(path).notices] == ["entry_order"]


def test_octave_text_is_read_or_named(tmp_path):
    variable = (
        "# name: {}\n# type: matrix\n# rows: 3\n# columns: 2\n 0 1\n 2 .5\n 4 .3\n"
    )
    path, title = tmp_path / "a.mat", "# Created by Octave 8.4.0, Mon Jan 01 2024\n"
    path.write_text(title + variable.format("scan"))
    result = read_trajectories(path)
    assert_array_equal([result.times[0], result.data.flat], [[0, 2, 4], [1, 0.5, 0.3]])
    assert result.feature_names == ["column 1"]
    path.write_text(title + variable.format("a") + variable.format("b"))
    with pytest.raises(ValueError, match=r"Octave's text .* save -v7"):
        read_trajectories(path)


@pytest.mark.parametrize(
    "keys",
    [
        [0, 1, 2, 3],
        ["0x0", "0x1", "0x2", "0x3"],
        ["0 0", "0 1", "1 0", "1 1"],
        ["00", "01", "10", "11"],
    ],
)
@pytest.mark.parametrize("form", ["columns", "index", "text", "cells", "long"])
def test_qiskit_leaves_out_outcomes_that_never_came(tmp_path, keys, form):
    tallies = np.array([[100, 0, 0, 0], [70, 20, 0, 10], [40, 30, 20, 10], [25] * 4])
    counts = [{k: n for k, n in zip(keys, row, strict=True) if n} for row in tallies]
    wide = pd.DataFrame(counts, columns=keys).rename_axis("delay")
    wide.to_csv(tmp_path / "a.csv")
    rows = [(t, key, n) for t, own in enumerate(counts) for key, n in own.items()]
    sources = {
        "columns": wide.reset_index(),
        "index": wide,
        "text": tmp_path,
        "cells": pd.DataFrame({"delay": range(4), "counts": counts}),
        "long": pd.DataFrame(rows, columns=["delay", "outcome", "count"]),
    }
    result = read_trajectories(sources[form])
    assert result.feature_names == ["P01", "P10", "P11"]
    assert_allclose(result.data[0], tallies[:, 1:] / 100)


def test_an_outcome_left_out_of_a_basis_or_of_fewer_shots():
    bases = pd.DataFrame({"t": [0, 1], "X_0": [100, 70], "X_1": [None, 30]})
    assert_allclose(read_trajectories(bases).data.flat, [1, 0.4])
    fewer = pd.DataFrame({"t": [0, 1], "0x0": [50, 70], "0x1": [None, 30]})
    assert_allclose(read_trajectories(fewer).data.flat, [0, 0.3])


@pytest.mark.parametrize(
    ("kind", "attributes", "stored", "expected"),
    [
        ("f", {}, [1, 9.96921e36, 3], [1, np.nan, 3]),
        ("d", {"valid_range": [0.0, 2.0]}, [1, -999, 2], [1, np.nan, 2]),
        (
            "h",
            {"scale_factor": 0.5, "valid_max": 4},
            [4, 5, -32767],
            [2, np.nan, np.nan],
        ),
    ],
)
def test_netcdf_marks_what_is_not_known(tmp_path, kind, attributes, stored, expected):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("wait", 3)
        times = file.createVariable("wait", "d", ["wait"])
        times[:], times.units = [0, 2, 4], "1e-6 s"
        (signal := file.createVariable("P", kind, ["wait"]))[:] = stored
        for name, value in attributes.items():
            setattr(signal, name, value)
    result = read_trajectories(tmp_path)
    assert_array_equal(result.data.flat, expected)
    assert (result.dt, result.time_unit) == (2e-6, "s")


@pytest.mark.parametrize("is_stored", [False, True])
def test_qcodes_lists_points_that_lie_on_no_grid(tmp_path, is_stored):
    flux, delay = np.repeat([0.1, 0.2], 20), np.r_[TIMES, 1.1 * TIMES + 0.01]
    index = pd.MultiIndex.from_arrays([flux, delay], names=["flux", "delay"])
    values = {"P": ("multi_index", np.exp(-flux * delay))}
    source = xr.Dataset(
        values, xr.Coordinates.from_pandas_multiindex(index, "multi_index")
    )
    if is_stored:
        places = np.ravel_multi_index(index.codes, index.levshape)
        coords = dict(zip(index.names, map(np.array, index.levels), strict=True))
        coords["multi_index"] = ("multi_index", places, {"compress": "flux delay"})
        xr.Dataset(values, coords).to_netcdf(
            source := tmp_path / "a.nc", engine="h5netcdf"
        )
    first, second = read_traces(source)
    assert (first.labels["flux"], second.labels["flux"]) == (0.1, 0.2)
    assert_allclose(
        [second.times, second.values], [delay[20:], np.exp(-0.2 * delay[20:])]
    )
    with pytest.raises(ValueError, match="each value of 'flux'"):
        read_trajectories(source)
    assert_allclose(read_trajectories(source, where={"flux": 0.1}).times, [TIMES])


@pytest.mark.parametrize("signal", [DECAY, COHERENCE])
def test_labber_stores_an_uneven_axis_beside_the_trace(tmp_path, signal):
    text, times = h5py.string_dtype(), TIMES**2
    parts = [signal.real, *[signal.imag] * np.iscomplexobj(signal), times]
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["Channels"] = np.array([("S", "V")], [("name", text), ("unitPhys", text)])
        file["Log list"] = np.array([("S",)], [("channel_name", text)])
        file["Traces/S"] = np.transpose(parts)[..., None]
        file["Traces/S"].attrs.update({"x, name": "Time", "x, unit": "s"})
        file.update({"Traces/S_N": [18], "Traces/S_t0dt": [[0.0, 0.0]]})
        file.attrs["creation_time"] = 86400.0
    (trace,) = read_traces(tmp_path)
    assert_array_equal([trace.times, trace.values], [times[:18], signal[:18]])
    assert trace.labels["measured_at"] == pd.Timestamp("1970-01-02")


def test_a_flipped_bit_changes_nothing_or_is_called_damage(tmp_path):
    write_trajectories(path := tmp_path / "a.npz", [STATES], dt=0.25)
    whole, messages = path.read_bytes(), []
    # The directory of an archive, at its end, has no checksum.
    for place in [*range(0, len(whole), 37), *range(len(whole) - 130, len(whole))]:
        flipped = bytearray(whole)
        flipped[place] ^= 1 << place % 8
        path.write_bytes(flipped)
        try:
            assert_array_equal(read_trajectories(path).data, [STATES])
        except ValueError as error:
            messages.append(str(error))
    assert messages
    assert [message for message in messages if "damaged" not in message] == []


def test_an_overflow_hides_no_quadrature():
    table = pd.DataFrame({"t": TIMES, "I": COHERENCE.real, "Q": COHERENCE.imag})
    table.loc[16, "I"] = 9.9e37
    result = read_trajectories(table)
    assert_array_equal(result.data.imag.flat, COHERENCE.imag)
    assert result.notices == []
