"""Folders, binary files and the limits on their size."""

import io
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from sklearn_nmqd.io import read_trajectories
from sklearn_nmqd.physics import trajectories_from_maps

TIMES = np.arange(20) / 4
# A precessing qubit, whose sense of rotation a transpose would reverse.
STATES = np.array([[[1, np.exp(-1j * t)], [np.exp(1j * t), 1]] for t in TIMES]) / 2
SIGNALS = np.c_[np.cos(TIMES), np.sin(2 * TIMES), np.cos(3 * TIMES)]


def save(path, **arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".mat":
        savemat(path, arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize(
    ("arrays", "expected"),
    [
        ({"rho": STATES}, [STATES]),
        ({"rho": np.array([STATES, STATES.conj()])}, [STATES, STATES.conj()]),
        ({"data": SIGNALS}, [SIGNALS]),
        ({"data": SIGNALS.T}, [SIGNALS]),
        ({"data": np.array([SIGNALS, -SIGNALS])}, [SIGNALS, -SIGNALS]),
        ({"data": np.array([SIGNALS.T, -SIGNALS.T])}, [SIGNALS, -SIGNALS]),
        (dict(zip("abc", SIGNALS.T, strict=True)), [SIGNALS]),
    ],
)
def test_arrays_beside_their_times(tmp_path, suffix, arrays, expected):
    result = read_trajectories(save(tmp_path / f"a{suffix}", t=TIMES, **arrays))
    assert_array_equal(result.data, expected)
    assert result.dt == 0.25


def test_npy(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.c_[TIMES, STATES.reshape(-1, 4)].astype(">c16"))
    assert_array_equal(read_trajectories(path).data, [STATES])
    np.save(path, np.rec.fromarrays([TIMES, *SIGNALS.T], names="time,a,b,c"))
    assert_array_equal(read_trajectories(path, columns=["c"]).data, [SIGNALS[:, 2:]])
    np.save(path, SIGNALS.T)
    with pytest.raises(ValueError, match="transpose="):
        read_trajectories(path)
    assert_array_equal(read_trajectories(path, transpose=True).data, [SIGNALS])


@pytest.mark.parametrize(
    ("array", "transpose"), [(STATES.T, True), (np.moveaxis(STATES, 0, -1), False)]
)
def test_the_order_of_reversed_matrices_is_never_guessed(tmp_path, array, transpose):
    path = save(tmp_path / "a.h5", rho=array)
    with pytest.raises(ValueError, match="sense of rotation"):
        read_trajectories(path)
    assert_array_equal(read_trajectories(path, transpose=transpose).data, [STATES])


def test_matlab_pages(tmp_path):
    pages = np.moveaxis(STATES, 0, -1)
    old = read_trajectories(save(tmp_path / "old.mat", rho=pages, dt=0.1))
    assert_array_equal(old.data, [STATES])
    assert old.dt == 0.1

    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["rho"] = np.rec.fromarrays([pages.T.real, pages.T.imag], names="real,imag")
    with (tmp_path / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(read_trajectories(tmp_path / "new.mat").data, [STATES])


def test_choosing_data_sets(tmp_path):
    arrays = {"x/a/rho": STATES, "x/a/time": TIMES, "x/b/rho": STATES.conj()}
    path = save(tmp_path / "a.h5", **arrays, **{"x/b/time": TIMES})
    for dataset in (None, "rho", "absent"):
        with pytest.raises(ValueError, match=r"Choose with dataset=.*'x/a/rho'"):
            read_trajectories(path, dataset=dataset)
    for dataset in ("/x/a/rho", "a/rho", "x/a"):
        assert_array_equal(read_trajectories(path, dataset=dataset).data, [STATES])
    assert read_trajectories(path, dataset="*/rho").data.shape == (2, 20, 2, 2)


def test_hdf5_column_names_and_a_repeated_column(tmp_path):
    path = save(tmp_path / "a.h5", data=np.c_[TIMES, SIGNALS[:, [0, 0]]], fit=np.eye(3))
    with h5py.File(path, "a") as file:
        file["data"].attrs["column_names"] = [b"t (s)", b"w (V)", b"w (V)"]
    result = read_trajectories(path)
    assert result.feature_names == ["w (V)"]
    assert_array_equal(result.data, [SIGNALS[:, :1]])


def test_other_matrices_are_not_taken_for_states(tmp_path):
    with pytest.raises(ValueError, match="not Hermitian with unit trace"):
        read_trajectories(save(tmp_path / "a.npz", maps=2 * STATES))


def test_square_runs_can_be_declared_observables(tmp_path):
    runs = np.random.default_rng(0).normal(size=(30, 20, 20))
    path = save(tmp_path / "a.npz", data=runs, t=TIMES)
    assert_array_equal(read_trajectories(path, kind="observables").data, runs)


def test_libraries_are_imported_only_for_their_formats():
    code = "import sys, sklearn_nmqd.io; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"h5py", "h5netcdf", "openpyxl", "xarray"} & set(loaded)


def test_folders(tmp_path):
    files = ["a/run2.csv", "a/run10.CSV", "b/run2.csv"]
    others = ["README.txt", "a/.lock.csv", "plot.png", "out/denoised.csv"]
    for index, name in enumerate(
        [*files, *others, "out/summary.json", "out/report.html"]
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"t,a\n0,{index}\n1,0\n")
    result = read_trajectories([tmp_path, tmp_path / files[0]])
    assert result.files == [tmp_path / name for name in files]
    assert result.run_names == ["a/run2", "a/run10", "b/run2"]
    assert_array_equal(result.data[:, 0, 0], [0, 1, 2])


def test_real_and_imaginary_parts_in_separate_files(tmp_path):
    table = np.c_[TIMES, STATES.reshape(-1, 4)]
    np.savetxt(tmp_path / "rho_real.dat", table.real)
    np.savetxt(tmp_path / "rho_imag.dat", np.c_[TIMES, table.imag[:, 1:]])
    assert_array_equal(read_trajectories(tmp_path).data, [STATES])
    np.savetxt(tmp_path / "rho_imag.dat", np.c_[2 * TIMES, table.imag[:, 1:]])
    with pytest.raises(ValueError, match="times or columns differ"):
        read_trajectories(tmp_path)


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_nothing_to_read(tmp_path, name):
    with pytest.raises(FileNotFoundError, match=tmp_path.name):
        read_trajectories(tmp_path / name)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
def test_truncated_files(tmp_path, suffix):
    path = save(tmp_path / f"a{suffix}", rho=STATES)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match=f"a{suffix}: the file is damaged"):
        read_trajectories(path)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(ValueError, match="never loaded"):
        read_trajectories(tmp_path)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".h5", ".csv"])
def test_huge_input_is_refused_by_its_declared_size(tmp_path, suffix):
    path, shape = tmp_path / f"a{suffix}", (10**9, 1000)
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    if suffix == ".npy":
        path.write_bytes(header.getvalue())
    elif suffix == ".npz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("data.npy", header.getvalue())
    elif suffix == ".mat":
        old, new = (np.array(s, "i4").tobytes() for s in (SIGNALS.shape, shape))
        path.write_bytes(save(path, data=SIGNALS).read_bytes().replace(old, new))
    elif suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("data", shape, "f8", chunks=(10, 10))
    else:
        with path.open("wb") as file:
            file.truncate(100_000_001)
    with pytest.raises(ValueError, match="over the limit"):
        read_trajectories(path)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize("values", [SIGNALS[:, 0], SIGNALS, SIGNALS.T, STATES])
@pytest.mark.parametrize("dataset", [None, "a_mean"])
def test_arrays_of_means_and_errors(tmp_path, suffix, values, dataset):
    path = save(tmp_path / f"a{suffix}", t=TIMES, a_mean=values, a_std=abs(values) / 9)
    result = read_trajectories(path, dataset=dataset)
    assert_array_equal(
        result.data.ravel(), (SIGNALS if values.ndim == 2 else values).ravel()
    )
    assert_array_equal(result.std, abs(result.data) / 9)


@pytest.mark.parametrize(
    ("names", "values"), [("IQ", SIGNALS + 1j), (["re", "im"], STATES)]
)
def test_arrays_of_parts(tmp_path, names, values):
    parts = dict(zip(names, [values.real, values.imag], strict=True))
    result = read_trajectories(save(tmp_path / "a.h5", t=TIMES, **parts))
    assert_array_equal(result.data, [values])


@pytest.mark.parametrize("is_soft", [False, True])
def test_times_behind_a_link(tmp_path, is_soft):
    path = save(tmp_path / "a.h5", **{"axes/x": TIMES, "scan/data": SIGNALS})
    with h5py.File(path, "a") as file:
        file["axes/x"].attrs["units"] = "ns"
        file["scan/time"] = h5py.SoftLink("/axes/x") if is_soft else file["axes/x"]
        file["scan/again"], file["scan/loop"] = file["scan/data"], file["scan"]
    result = read_trajectories(path)
    assert_array_equal(result.data, [SIGNALS])
    assert (result.dt, result.time_unit) == (0.25, "ns")


def test_times_in_a_group_above(tmp_path):
    path = save(tmp_path / "a.h5", t=TIMES, **{"a/rho": STATES, "b/rho": STATES})
    assert read_trajectories(path, dataset="*/rho").dt == 0.25


def test_links_out_of_the_file_are_not_followed(tmp_path):
    other, path = (
        save(tmp_path / "b.h5", t=TIMES),
        save(tmp_path / "a.h5", data=SIGNALS),
    )
    with h5py.File(path, "a") as file:
        file["there"] = h5py.ExternalLink(str(other), "/")
        file["time"], file["t"] = h5py.SoftLink("/there/t"), h5py.SoftLink("/t")
    result = read_trajectories(path)
    assert result.time_name is None
    assert "Warning: 't', 'there', 'time'" in " ".join(result.notes)


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_structs_and_cells(tmp_path, compress):
    def read(dataset=None, **variables):
        savemat(tmp_path / "a.mat", variables, do_compression=compress)
        return read_trajectories(tmp_path, dataset=dataset)

    scan = {"t": TIMES, "y": SIGNALS, "note": "cold", "gain": 3, "set": {"f": [1, 2]}}
    for result in read(s=scan), read(s={"inner": scan}):
        assert_array_equal(result.data, [SIGNALS])
        assert result.dt == 0.25
    cells = np.empty(2, object)
    cells[:] = SIGNALS, -SIGNALS
    assert_array_equal(read("c/*", c=cells, t=TIMES).data, [SIGNALS, -SIGNALS])
    fields = [("t", object), ("y", object)]
    scans = np.array([(TIMES, SIGNALS), (TIMES, -SIGNALS)], fields)
    assert_array_equal(read("s/*/y", s=scans).data, [SIGNALS, -SIGNALS])
    points = np.array(list(zip(TIMES, SIGNALS[:, 0], strict=True)), fields)
    assert_array_equal(read(s=points).data, [SIGNALS[:, :1]])


def test_matlab_arrays_beside_an_object(tmp_path):
    def element(kind, body):
        return (
            np.array([kind, len(body)], "u4").tobytes() + body + bytes(-len(body) % 8)
        )

    # An object has flags, three names and a matrix, but no dimensions.
    path = save(tmp_path / "a.mat", avgData=SIGNALS.T)
    header, variable = path.read_bytes()[:128], path.read_bytes()[128:]
    names = b"".join(element(1, name) for name in (b"sequence", b"MCOS", b"Pulses"))
    flags = element(6, np.array([17, 0], "u4").tobytes())
    path.write_bytes(header + element(14, flags + names + variable) + variable)
    assert_array_equal(read_trajectories(path).data, [SIGNALS])


def test_matlab_4_and_cells_of_7_3(tmp_path):
    savemat(tmp_path / "old.mat", {"t": TIMES, "y": SIGNALS}, format="4")
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file.update({"#refs#/a": SIGNALS.T, "t": TIMES[None]})
        file["c"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
    with (tmp_path / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(read_trajectories(tmp_path).data, [SIGNALS, SIGNALS])


def test_what_a_compressed_struct_declares_is_checked_first(tmp_path):
    cells = np.full((3, 7), 1.0, object)
    raw = save(path := tmp_path / "a.mat", s={"c": cells}).read_bytes()
    old, new = (np.array(s, "i4").tobytes() for s in (cells.shape, (10**5, 10**5)))
    packed = zlib.compress(raw[128:].replace(old, new))
    path.write_bytes(raw[:128] + np.array([15, len(packed)], "u4").tobytes() + packed)
    with pytest.raises(ValueError, match="cells and fields is over the limit"):
        read_trajectories(path)


@pytest.mark.parametrize("first", [0, 1])
def test_a_file_for_each_entry(tmp_path, first):
    def write(values):
        for i, j in np.ndindex(2, 2):
            table = np.c_[TIMES, values[:, i, j].real, values[:, i, j].imag]
            np.savetxt(tmp_path / f"sigma_{i + first}{j + first}_e1.txt", table)
        return read_trajectories(tmp_path).data

    assert_array_equal(write(STATES), [STATES])
    # Four preparations may be named in the same way.
    assert write(STATES + 0.5j).shape == (4, 20, 2)


@pytest.mark.parametrize("kind", ["auto", "states"])
def test_choi_matrices_are_called_maps(tmp_path, kind):
    vectors = np.c_[np.ones(20), np.zeros((20, 2)), np.exp(1j * TIMES)]
    choi = np.einsum("ti,tj->tij", vectors, vectors.conj())
    path = save(tmp_path / "a.npz", choi=choi, time_us=TIMES, fidelities=SIGNALS[:, 0])
    with pytest.raises(ValueError, match=r"dynamical maps.*'observables'") as caught:
        read_trajectories(path, kind=kind)
    assert "qutip.Qobj(matrix, [[[2], [2]]] * 2, superrep='choi')" in str(caught.value)
    maps = [qutip.Qobj(matrix, [[[2], [2]]] * 2, superrep="choi") for matrix in choi]
    plus = trajectories_from_maps(maps, TIMES - TIMES[0])[2]
    assert_allclose(plus.values[:, 1, 0], np.exp(1j * TIMES) / 2)
    entries = read_trajectories(path, kind="observables")
    assert_array_equal(entries.data, [choi.reshape(20, 16)])


def test_packed_hdf5(tmp_path):
    path = save(tmp_path / "a.h5", t=TIMES[:3], P=np.array([2, -32768, 6], "i2"))
    with h5py.File(path, "a") as file:
        file["P"].attrs.update(_FillValue=-32768, scale_factor=[0.25], add_offset=1.0)
    assert_array_equal(read_trajectories(path).data.ravel(), [1.5, np.nan, 2.5])


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
def test_shots_and_counts_in_arrays(tmp_path, suffix):
    shots = np.random.default_rng(0).random((50, 20)) < 0.5
    for arrays in {"bright": shots}, {"counts": shots.sum(axis=0), "n_shots": 50}:
        result = read_trajectories(save(tmp_path / f"a{suffix}", t=TIMES, **arrays))
        assert_array_equal(result.data.ravel(), shots.mean(axis=0))
        assert result.sigma == pytest.approx(0.5 / 50**0.5, rel=0.05)


def test_data_that_are_only_in_another_file_are_named(tmp_path):
    path = save(tmp_path / "a.h5", t=TIMES, P=h5py.ExternalLink("b.h5", "P"))
    save(tmp_path / "b.h5", P=SIGNALS)
    with pytest.raises(ValueError, match=r"'P' of 'a\.h5' lead.* out of the file"):
        read_trajectories(path)


def test_a_huge_header_of_an_array_is_not_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        size = 20_000_000
        archive.writestr(
            "a.npy", b"\x93NUMPY\2\0" + size.to_bytes(4, "little") + bytes(size)
        )
    tracemalloc.start()
    with pytest.raises(ValueError, match="damaged"):
        read_trajectories(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 10
