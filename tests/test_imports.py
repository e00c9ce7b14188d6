"""Imports point one way: from the command down to the core."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "sklearn_nmqd"
LAYERS = [
    "_core",
    "_data _files _layout _scoring _warnings",
    "_dmd _forecaster _gavish_donoho _hankel_embedder _lindblad _markovian_embedding "
    "_noise_spectrum _transfer_tensor metrics sequences",
    "__init__ _old_pickles",
    "datasets io model_selection physics plotting",
    "_cli",
    "__main__",
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts.split()}


def imports_of(path):
    """Every name that a file imports, in full, and also within its functions."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imports_in(part):
    paths = [*PACKAGE.glob(f"{part}.py"), *(PACKAGE / part).rglob("*.py")]
    return {name for path in paths for name in imports_of(path)}


def parts_used_by(part):
    names = (name.split(".") for name in imports_in(part))
    used = {name[1] for name in names if name[0] == PACKAGE.name}
    return {name if name in LEVELS else "__init__" for name in used} - {part}


def test_every_part_has_a_layer():
    files = (path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    assert {file.parts[0].removesuffix(".py") for file in files} <= set(LEVELS)


@pytest.mark.parametrize("part", LEVELS)
def test_nothing_is_imported_from_above(part):
    assert {
        used for used in parts_used_by(part) if LEVELS[used] > LEVELS[part]
    } == set()


def test_parts_do_not_import_each_other():
    order = TopologicalSorter({part: parts_used_by(part) for part in LEVELS})
    assert set(order.static_order()) == set(LEVELS)  # A cycle raises.


def test_the_core_is_functions_on_arrays():
    libraries = {name.split(".")[0] for name in imports_in("_core")}
    others = libraries - sys.stdlib_module_names - {PACKAGE.name}
    assert others <= {"joblib", "numpy", "psutil", "scipy", "threadpoolctl"}


def test_heavy_libraries_are_loaded_only_when_needed():
    code = "import sys, sklearn_nmqd; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "qutip", "xarray"}.intersection(loaded)
