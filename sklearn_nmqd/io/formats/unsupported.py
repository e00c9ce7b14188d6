"""Files that are not read, each with what it is and what to do."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..._data.tables.records import CIRCUITS, Request, Table

SUFFIXES = ()

_EXPORT = "Export the times and the measurements as CSV, netCDF or HDF5."
_SAVE = "Save it as .xlsx or CSV."
_UNPACK = "Unpack it, and read the files in it."
_NO_DATA = "Read the file of measurements that goes with it."
# Each pattern is matched against the first bytes.
_KINDS = {
    rb"\x0e\x03\x13\x01": "HDF4, which is not HDF5. Convert it with h4toh5.",
    rb"CDF\x05": "netCDF in its CDF-5 form. Convert it with: nccopy -k netCDF-4",
    rb"\xd0\xcf\x11\xe0": f"an old .xls workbook, or one with a password. {_SAVE}",
    rb"PK.{28}mimetypeapplication/vnd\.oasis": f"an OpenDocument file. {_SAVE}",
    rb"\x80[\x02-\x05]": f"a Python pickle, which is never loaded. {_EXPORT}",
    rb"SQLite format 3\0": "an SQLite database. If it is from QCoDeS, export the run "
    "with dataset.export('netcdf'), and read that.",
    rb"PAR1\x15|ARROW1\0": "a Parquet or Arrow table. Load it with pandas, and pass "
    "the DataFrame or save it as CSV.",
    rb"Octave-1-[LB]": "Octave's binary format. Write it again with: save -v7",
    rb"TDSm": f"LabVIEW's TDMS. {_EXPORT}",
    rb"CPYU?A \d": f"a project of Origin. {_EXPORT}",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a": f"compressed. {_UNPACK}",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0": f"a picture or a PDF. {_NO_DATA}",
    rb"version https://git-lfs": "a pointer of Git LFS, not the data. Fetch them "
    "with: git lfs pull",
    rb"(?i:\s*<(!doctype html|html))": "a web page. Download the raw file instead.",
    rb"\s*<\?xml": f"XML. {_EXPORT}",
    rb"QISKIT[\0-\x1f]|(\s*//[^\n]*\n)*\s*OPENQASM \d": CIRCUITS,
}
_JSON = (
    "JSON, which has no standard layout for a table. Load it with json or pandas, and "
    "pass a DataFrame of times and measurements, or save one as CSV. If it lists gate "
    "sequences or circuits, describe each as an Experiment, and use LindbladRegressor."
)
# qudi saves these beside each pulsed measurement.
PHOTON_TRACES = re.compile(r".*_(laser_pulses|raw_timetrace)\.dat$")
# As pyGSTi writes them: GxGy, (Gx)^4 or Gxpi2:0@(0).
_CIRCUIT = re.compile(rb"^[(\[]?G[a-z][\w:]*(G[a-z]|[)\]]|\^\d|@\()", re.MULTILINE)


def recognises(path: Path, start: bytes) -> bool:
    return bool(_kind(path, start))


def read(path: Path, name: str, request: Request) -> Iterator[Table]:
    with path.open("rb") as file:
        raise ValueError(f"{path}: this is {_kind(path, file.read(4096))}")


def _kind(path: Path, start: bytes) -> str | None:
    start = start.removeprefix(b"\xef\xbb\xbf")
    for pattern, kind in _KINDS.items():
        if re.match(pattern, start, re.DOTALL):
            return kind
    if start.startswith(b"PK\x03\x04") and path.suffix.lower() != ".npz":
        return f"a zip archive. {_UNPACK}"
    if PHOTON_TRACES.match(path.name) and start.startswith(b"#"):
        return (
            "qudi's record of photon counts within each laser pulse, and not the scan. "
            "Read the file that ends in _pulsed_measurement.dat."
        )
    if len(_CIRCUIT.findall(start)) > 2:
        return CIRCUITS
    if re.match(rb'\s*(\{\s*["}]|\[\s*[-\d"\[\]{])', start):
        # A table may have a line of JSON above it.
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 64, 0))
            if file.read().rstrip().endswith((b"]", b"}")):
                return _JSON
    if path.suffix.lower() in (".h5", ".hdf5", ".hdf", ".jld2", ".nc", ".nc4"):
        return "not what its name says, or the file is damaged. Copy or save it again."
    return None
