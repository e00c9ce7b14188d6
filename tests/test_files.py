"""Files that were damaged, or left behind."""

import subprocess
import sys

import numpy as np

from sklearn_nmqd._cli.output import staged
from sklearn_nmqd._files import read_archive, scratch_name, write_archive


def test_a_flipped_bit_in_a_model_changes_nothing_or_is_called_damage(tmp_path):
    path, values = tmp_path / "a.npz", np.arange(9.0)
    write_archive(path, {"format": "model", "version": 1}, {"values": values})
    whole, outcomes = path.read_bytes(), set()
    for place in range(len(whole)):
        flipped = bytearray(whole)
        flipped[place] ^= 1 << place % 8
        path.write_bytes(flipped)
        try:
            found = read_archive(path, "model", {1: lambda _, a: a["values"]}, "save")
            outcomes.add("whole" if np.array_equal(found, values) else "changed")
        except ValueError as error:
            outcomes.add("damaged" if "damaged" in str(error) else str(error))
    assert outcomes == {"whole", "damaged"}


def test_only_the_scratch_of_a_command_that_has_ended_is_removed(tmp_path):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    kept = [scratch_name(), ".nmqd-notes.txt"]
    for name in *kept, f".nmqd-{ended.pid}-ab", ".nmqd-k3_x9a2b":
        (tmp_path / name).mkdir()
        (tmp_path / name / "model.npz").touch()
    with staged(tmp_path) as scratch:
        (scratch / "lines.csv").touch()
    assert {path.name for path in tmp_path.iterdir()} == {*kept, "lines.csv"}
