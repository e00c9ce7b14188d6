"""A file that cannot be used gets a message that says what it is."""

import gzip
import io
import json
import pickle
import zipfile

import pytest

from sklearn_nmqd.io import read_trajectories


def archive(name, text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as file:
        file.writestr(name, text)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "data", "kind"),
    [
        ("a.json", json.dumps({"t": [0, 1], "P": [1, 0.5]}, indent=1).encode(), "JSON"),
        ("a.txt", json.dumps([[[10, 5], 0.99]] * 3).encode(), "JSON.*gate sequences"),
        ("a.hdf", b"\x0e\x03\x13\x01" + bytes(60), "HDF4"),
        ("a.txt", b"{} 99 1\nGxGy 50 50\n(Gx)^4 98 2\nGxpi2:0@(0) 4 96", "circuits"),
        ("a.csv", b"circuit,p0\nX Y,0.5\nX X,0.1\nY H,0.7\n", "circuits"),
        ("a.qasm", b"// Bell\nOPENQASM 2.0;\nqreg q[2];", "circuits"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(60), r"\.xls workbook.*Save it as"),
        ("a.ods", archive("mimetype", "application/vnd.oasis.x"), "OpenDocument"),
        ("a.zip", archive("a.csv", "1"), "zip archive"),
        ("a.csv.gz", gzip.compress(b"1", mtime=0), "compressed"),
        ("a.npy", pickle.dumps([1]), "pickle, which is never loaded"),
        ("a.db", b"SQLite format 3\0", "SQLite.*QCoDeS"),
        ("a.h5", b"version https://git-lfs", "Git LFS"),
        ("a.csv", b"\n<!DOCTYPE html>\n<html>", "web page"),
        ("a.csv", b"Frequency (GHz),S21\n4.0,1\n4.1,0.2\n4.2,1\n", "not a time series"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_the_message_names_the_kind(tmp_path, name, data, kind):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ValueError, match=f"{name}: this is .*{kind}"):
        read_trajectories(tmp_path / name)


@pytest.mark.parametrize("title", ['{"shots": 100}', "[Data]", "Gain: 3\nGate\nGround"])
def test_a_title_does_not_make_a_table_something_else(tmp_path, title):
    (tmp_path / "a.csv").write_text(f"{title}\nt,a\n0,1\n1,0.5\n")
    assert read_trajectories(tmp_path).data.ravel().tolist() == [1, 0.5]
