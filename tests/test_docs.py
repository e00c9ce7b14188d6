"""The pages build and are complete, their links lead somewhere, and their code runs.

Their Python examples run as doctests.
"""

import importlib
import pkgutil
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from docutils import nodes
from docutils.core import publish_doctree
from docutils.parsers.rst import Directive, directives
from reference import to_bloch

import sklearn_nmqd
from sklearn_nmqd._cli import main, report
from sklearn_nmqd.datasets import make_random_lindblad

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.rst", *sorted(ROOT.glob("docs/*.rst"))]


class LeftToSphinx(Directive):
    has_content = True

    def run(self):
        return []


for name in "autosummary", "currentmodule", "minigallery", "toctree":
    directives.register_directive(name, LeftToSphinx)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_builds(page):
    tree = publish_doctree(
        page.read_text("utf-8"), settings_overrides={"halt_level": 2}
    )
    targets = [node.get("refuri", "") for node in tree.findall(nodes.reference)]
    targets += [node["uri"] for node in tree.findall(nodes.image)]
    assert [
        path
        for path in targets
        if "://" not in path and not (page.parent / path).exists()
    ] == []


def listed_in(page):
    """The entries of a page's tables of contents or of names."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    return set(re.findall(r"^   ([\w./]+)$", text, re.MULTILINE))


def test_the_index_has_every_page():
    assert {page.stem for page in PAGES[1:]} - listed_in("index.rst") == {"index"}


def test_the_reference_has_every_public_name():
    names = set(sklearn_nmqd.__all__)
    for _, name, _ in pkgutil.iter_modules(sklearn_nmqd.__path__):
        if not name.startswith("_"):
            module = importlib.import_module(f"sklearn_nmqd.{name}")
            names |= {f"{name}.{member}" for member in module.__all__}
    assert listed_in("reference.rst") == names


def test_the_page_of_warnings_has_every_code():
    source = "".join(
        path.read_text("utf-8") for path in ROOT.glob("sklearn_nmqd/**/*.py")
    )
    raised = re.findall(r'\b(?:warn|notice)\(\s*"(\w+)",', source)
    page = (ROOT / "docs/warnings.rst").read_text("utf-8")
    listed = re.findall(r"^``(\w+)``  ", page, re.MULTILINE)
    assert sorted(listed) == sorted(set(raised))


def write_lab_files():
    """Stand-ins for the files that the commands name."""
    h5py = pytest.importorskip("h5py")
    states = make_random_lindblad(2, 60, env_dim=1, shots=10_000, random_state=0).data
    t, bloch, entries = 0.2 * np.arange(60), to_bloch(states), states[0].reshape(60, 4)
    Path("tomography").mkdir()
    for index, run in enumerate(bloch):
        pd.DataFrame({"t": t, **dict(zip("XYZ", run.T, strict=True))}).to_csv(
            f"tomography/{index}.csv", index=False
        )
    np.save("spin_boson.npy", np.column_stack([t, entries]))
    np.savetxt("populations.dat", np.column_stack([t, entries[:, ::3].real]))
    np.savetxt("rho_real.dat", np.column_stack([t, entries.real]))
    np.savetxt("rho_imag.dat", np.column_stack([t, entries.imag]))
    rows = [
        (time, name, 3 + site, value)
        for site, run in enumerate(bloch)
        for time, vector in zip(t, run, strict=True)
        for name, value in zip("XYZ", vector, strict=True)
    ]
    pd.DataFrame(rows, columns=["time", "operator", "index", "value"]).to_csv(
        "chain.dat", sep="\t", index=False
    )
    with h5py.File("ramsey.hdf5", "w") as file:
        file["Data"] = np.column_stack([t, bloch[0, :, 0]])
    with h5py.File("output.hdf5", "w") as file:
        file["model/TEMPO/run/rho"] = states[0].T


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "picture", lambda *_, **__: "")  # As in tests/cli.
    write_lab_files()
    for script in sorted(ROOT.glob("tests/examples/files_*.py")):
        runpy.run_path(str(script))["write"]()
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    lines = re.findall(r"^ +\$ nmqd (.*)$", text, re.MULTILINE)
    commands = dict.fromkeys(tuple(shlex.split(line, comments=True)) for line in lines)
    assert len(commands) > 10
    assert [command for command in commands if main(command)] == []
