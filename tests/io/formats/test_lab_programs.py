"""The native files of lab programs are read by their own metadata."""

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from sklearn_nmqd import MarkovianEmbedding, physics
from sklearn_nmqd.io import read_trajectories

DELAYS = 2e-7 * np.arange(1, 51)
FRINGE = (3 - 1j) + (1 + 0.5j) * np.exp(-DELAYS / 9e-6) * np.cos(2e6 * DELAYS)
TEXT = h5py.string_dtype()


def quantify(settings, signal=FRINGE, quote=""):
    def variables(letter, columns):
        return {
            f"{letter}{index}": (
                "dim_0",
                values,
                {"long_name": quote + name + quote, "units": quote + unit + quote},
            )
            for index, (name, unit, values) in enumerate(columns)
        }

    measured = [
        ("Magnitude", "V", abs(signal)),
        ("Phase", "deg", np.angle(signal, deg=True)),
        (r"$\Delta T$", "s", np.random.default_rng(0).normal(1.4, 0.1, len(signal))),
    ]
    return xr.Dataset(variables("y", measured), variables("x", settings), {"tuid": "1"})


def save(dataset, path, engine="h5netcdf", **options):
    dataset.to_netcdf(path, engine=engine, **options)
    return path


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("has_coordinates", [True, False])
def test_quantify(tmp_path, quote, has_coordinates):
    dataset = quantify([("Pulse spacing", "s", DELAYS)], quote=quote)
    dataset = dataset if has_coordinates else dataset.reset_coords()
    for source in dataset, save(dataset, tmp_path / "dataset.hdf5"), tmp_path:
        result = read_trajectories(source)
        assert_allclose(result.data.ravel(), FRINGE)
        assert (result.dt, result.time_unit) == (2e-7, "s")
    for arguments in {"columns": ["y0"], "time": "x0"}, {"dataset": "y0"}:
        magnitude = read_trajectories(tmp_path, **arguments)
        assert_array_equal(magnitude.data.ravel(), abs(FRINGE))
        assert magnitude.feature_names == ["y0"]


def test_a_fringe_in_magnitude_and_phase_has_one_line(tmp_path):
    noisy = FRINGE + np.random.default_rng(0).normal(0, 0.01, (50, 2)) @ [1, 1j]
    path = save(quantify([("Delay", "s", DELAYS)], noisy), tmp_path / "a.hdf5")
    result = read_trajectories(path)
    model = MarkovianEmbedding().fit(result.trajectories)
    (line,) = physics.lines(model, result.trajectories).itertuples()
    assert 2 * np.pi * line.frequency == pytest.approx(2e6, rel=0.01)
    assert line.lifetime == pytest.approx(9e-6, rel=0.05)


def test_quantify_without_long_names():
    dataset = quantify([("Delay", "s", DELAYS)])
    for variable in dataset.variables.values():
        variable.attrs.update(name=variable.attrs["long_name"], long_name="")
    assert_allclose(read_trajectories(dataset).data.ravel(), FRINGE)


def test_quantify_with_two_settings():
    settings = [("Flux", "V", np.tile([0.1, 0.2], 50)), ("Wait", "s", DELAYS.repeat(2))]
    dataset = quantify(settings, np.c_[FRINGE, -FRINGE].ravel())
    with pytest.raises(ValueError, match=r"each value of 'Flux'.*where="):
        read_trajectories(dataset)
    assert_allclose(read_trajectories(dataset, where={"x0": 0.2}).data.ravel(), -FRINGE)
    assert_allclose(
        read_trajectories(dataset, run="Flux").data[..., 0], [FRINGE, -FRINGE]
    )


def test_a_sweep_of_something_else_is_no_time_series():
    with pytest.raises(ValueError, match="sweep of 'Drive' in Hz, and not a time"):
        read_trajectories(quantify([("Drive", "Hz", DELAYS)]))
    notes = read_trajectories(quantify([("Element", "", DELAYS)])).notes
    assert any(note.startswith("Warning: 'Element' was swept") for note in notes)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_packed_netcdf(tmp_path, engine):
    values = [0.5, np.nan, 0.25, 0.75]
    time = ("time", [0, 2, 4, 6], {"units": "microseconds"})
    dataset = xr.Dataset({"P": ("time", values)}, {"time": time})
    packing = {"dtype": "i2", "scale_factor": 0.25, "_FillValue": -32768}
    save(dataset, tmp_path / "a.nc", engine, encoding={"P": packing})
    result = read_trajectories(tmp_path)
    assert_array_equal(result.data.ravel(), values)
    assert (result.dt, result.time_unit) == (2, "us")


def test_dimensions_say_what_they_count(tmp_path):
    values = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 50, 3))
    coordinates = {"state": ["+", "-"], "t": DELAYS, "kind": list("abc")}
    array = xr.DataArray(values, coordinates)
    dataset = xr.Dataset({"mean": array, "std": abs(array), "gain": ("state", [1, 2])})
    for source in dataset, save(dataset, tmp_path / "a.nc", group="scan/raw"):
        result = read_trajectories(source)
        assert_array_equal([result.data, result.std], [values, abs(values)])
        assert result.feature_names == list("abc")
        assert result.run_names[1].endswith("/-")
    assert_array_equal(read_trajectories(xr.DataArray(values)).data, values)
    one = read_trajectories(dataset, where={"kind": "b"})
    assert_array_equal(one.data, values[..., 1:2])
    paulis = array[0].assign_coords(kind=list("XYZ")).T
    assert_allclose(
        read_trajectories(paulis).data[0, :, 1, 0], values[0, :, :2] @ [0.5, 0.5j]
    )


def test_states_shots_and_dates_in_xarray():
    states = (
        np.array([[[1, np.exp(-1j * t)], [np.exp(1j * t), 1]] for t in range(5)]) / 2
    )
    dates = np.datetime64("2024-05-01T12:00") + np.arange(5)
    result = read_trajectories(xr.DataArray(states, {"at": dates}, ["at", "i", "j"]))
    assert_array_equal(result.data, [states])
    assert_array_equal(result.times, [60 * np.arange(5)])

    shots = np.random.default_rng(0).integers(0, 2, (200, 50))
    for dim in "shot", "shots", "repetition":
        result = read_trajectories(xr.DataArray(shots, {"t": DELAYS}, [dim, "t"]))
        assert_allclose(result.data.ravel(), shots.mean(axis=0))
    counts = np.c_[200 - shots.sum(axis=0), shots.sum(axis=0)]
    array = xr.DataArray(counts, {"t": DELAYS, "outcome": [0, 1]}, name="counts")
    assert_allclose(read_trajectories(array).data.ravel(), shots.mean(axis=0))


def test_netcdf_groups_are_chosen(tmp_path):
    for group, sign in ("a", 1), ("b", -1):
        dataset = xr.Dataset({"P": ("t", sign * FRINGE.real)}, {"t": DELAYS})
        path = save(
            dataset, tmp_path / "a.nc", group=group, mode="a" if sign < 0 else "w"
        )
    with pytest.raises(ValueError, match="dataset= from 'a', 'b'"):
        read_trajectories(path)
    for name in "b", "b/P":
        assert_array_equal(
            read_trajectories(path, dataset=name).data.ravel(), -FRINGE.real
        )


@pytest.mark.parametrize("shape", [(10**10,), (10**5, 10**5)])
def test_huge_netcdf_is_refused_before_it_is_loaded(tmp_path, shape):
    import h5netcdf

    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = dict(zip("tc", shape, strict=False))
        name = "P" if len(shape) > 1 else "t"
        chunks = (10,) * len(shape)
        file.create_variable(name, tuple(file.dimensions), float, chunks=chunks)
    with pytest.raises(ValueError, match="over the limit"):
        read_trajectories(tmp_path)


def test_netcdf_with_a_link_to_another_file_is_refused(tmp_path):
    path = save(quantify([("Delay", "s", DELAYS)]), tmp_path / "a.nc")
    with h5py.File(path, "a") as file:
        file["y3"] = h5py.ExternalLink("other.nc", "y0")
    with pytest.raises(ValueError, match=r"'y3' .* out of the file"):
        read_trajectories(path)


def labber_log(group, steps, signal=None):
    """`steps` has the unit and the values (points, sweeps) of each stepped channel."""
    channels = [(name, unit) for name, (unit, _) in steps.items()] + [("Readout", "V")]
    group["Channels"] = np.array(channels, [("name", TEXT), ("unitPhys", TEXT)])
    group["Log list"] = np.array([("Readout",)], [("channel_name", TEXT)])
    if not steps:
        return
    names, data = [(name, "") for name in steps], [v for _, v in steps.values()]
    if signal is not None:
        names += [("Readout", "Real"), ("Readout", "Imaginary")]
        data += [signal.real, signal.imag]
    group["Data/Channel names"] = np.array(names, [("name", TEXT), ("info", TEXT)])
    group["Data/Data"] = np.stack(np.broadcast_arrays(*data), axis=1)


def test_labber_logs_are_runs(tmp_path):
    steps = {"Buffer": ("", DELAYS[:, None]), "Period": ("s", DELAYS[:, None] + 3e-5)}
    stopped = np.where(DELAYS < 5.1e-6, FRINGE, np.nan)
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        labber_log(file, steps, FRINGE[:, None])
        labber_log(file.create_group("Log_2"), steps, -FRINGE[:, None])
        labber_log(file.create_group("Log_10"), steps, stopped[:, None])
    result = read_trajectories(path)
    assert_array_equal(
        np.concatenate(result.data).ravel(), [*FRINGE, *-FRINGE, *FRINGE[:25]]
    )
    assert (result.time_name, result.time_unit, result.dt) == ("Buffer", "s", 2e-7)
    assert_array_equal(read_trajectories(path, dataset="Log_2").data.ravel(), -FRINGE)
    with pytest.raises(ValueError, match="'Log_1', 'Log_2', 'Log_10'"):
        read_trajectories(path, dataset="absent")


def test_labber_with_the_delay_as_the_outer_step(tmp_path):
    steps = {"Power": ("dBm", np.array([[-20], [-10]])), "Gap": ("s", DELAYS)}
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        labber_log(file, steps, np.array([FRINGE, -FRINGE]))
    with pytest.raises(ValueError, match="each value of 'Power'"):
        read_trajectories(path)
    assert_array_equal(
        read_trajectories(path, where={"Power": -10}).data.ravel(), -FRINGE
    )


def test_labber_that_sweeps_an_amplitude_through_a_variable(tmp_path):
    volts = np.linspace(0, 1, 50)[:, None]
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        labber_log(file, {"Knob": ("", volts), "Pulse": ("V", volts)}, FRINGE[:, None])
    with pytest.raises(ValueError, match="sweep of 'Knob' in V"):
        read_trajectories(path)


def test_labber_traces(tmp_path):
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        labber_log(file, {"Repetition": ("", np.array([[1], [2]]))})
        parts = np.c_[FRINGE.real, FRINGE.imag]
        file["Traces/Readout"] = np.stack([parts, -parts], axis=-1)
        file["Traces/Readout"].attrs.update({"x, name": "Time", "x, unit": "s"})
        file.update({"Traces/Readout_N": [50], "Traces/Readout_t0dt": [[2e-7, 2e-7]]})
    result = read_trajectories(path)
    assert_array_equal(result.data[..., 0], [FRINGE, -FRINGE])
    assert_allclose(result.times, [DELAYS, DELAYS])


def test_labber_that_never_ran(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        labber_log(file, {})
    with pytest.raises(ValueError, match="holds no measurements"):
        read_trajectories(tmp_path)


@pytest.mark.parametrize(
    "header",
    [
        "Data:\n=====\nControlled variable(s)\tSignal\tSignal2\tError\tError2",
        "Tau(s)\tSignal(arb.u.)\tSignal2(arb.u.)\tError(arb.u.)\tError2(arb.u.)",
        "[General]\n"
        "column_headers='Tau (s);;Signal ();;Signal2 ();;Error ();;Error2 ()'"
        "\n\n[Metadata]\nnumber of laser pulses here=50\n---- END HEADER ----",
        "t (s)\tbright\tdark\terror\terror",
    ],
)
def test_qudi(tmp_path, header):
    values, errors = np.c_[FRINGE.real, FRINGE.imag], np.tile([0.01, 0.02], (50, 1))
    table = np.c_[DELAYS, values, errors]
    np.savetxt(tmp_path / "a.dat", table, delimiter="\t", header=header)
    result = read_trajectories(tmp_path)
    assert_array_equal([result.data[0], result.std[0]], [values, errors])
    assert result.time_unit == "s"
    assert_array_equal(read_trajectories(tmp_path, columns=[2]).std.ravel()[:1], [0.02])


def test_qudi_with_a_column_that_stayed_empty(tmp_path):
    header = "#gate: {'a': 1, 'b': 2, 'c': 3}\n#Tau(s)\tSignal\tError\tSignal2\n"
    (tmp_path / "a.dat").write_text(header + "0\t1\t.1\t\n2\t.5\t.1\t\n4\t.4\t.1\t\n")
    result = read_trajectories(tmp_path)
    assert (result.feature_names, result.sigma) == (["Signal"], pytest.approx(0.1))


def test_qudi_saves_photon_traces_beside_the_scan(tmp_path):
    scan = np.c_[DELAYS, FRINGE.real]
    np.savetxt(tmp_path / "a_pulsed_measurement.dat", scan, header="Tau(s) Signal")
    for name in "a_laser_pulses.dat", "a_raw_timetrace.dat":
        np.savetxt(tmp_path / name, np.ones((60, 50)), header="Signal (counts)")
        with pytest.raises(ValueError, match=r"qudi's .* _pulsed_measurement\.dat"):
            read_trajectories(tmp_path / name)
    assert_array_equal(read_trajectories(tmp_path).data.ravel(), FRINGE.real)


def test_a_second_sweep_across_the_columns_is_pointed_out(tmp_path):
    frequencies = np.array([4.7, 4.8, 4.9])
    chevron = np.cos(1e6 * np.outer(DELAYS, frequencies))
    savemat(tmp_path / "a.mat", {"tau": DELAYS, "freq": frequencies, "P": chevron.T})
    table = np.c_[DELAYS, chevron]
    np.savetxt(tmp_path / "a.txt", table, header="t 4.7 4.8 4.9", comments="")
    for name, column in ("a.mat", 1), ("a.txt", "4.8"):
        notes = read_trajectories(tmp_path / name).notes
        assert any(note.startswith("Warning") and "swept" in note for note in notes)
        one = read_trajectories(tmp_path / name, columns=[column])
        assert_array_equal(one.data.ravel(), chevron[:, 1])
        assert "Warning" not in " ".join(one.notes)
