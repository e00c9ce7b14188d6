"""Run the MarkovianEmbedding of earlier commits beside today's, in one process."""

import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import module_from_spec, spec_from_file_location
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

from sklearn_nmqd import MarkovianEmbedding

LAST_RELEASE = "a88049c"
REPOSITORY = Path(__file__).parents[1]

Releases = dict[str, Callable[..., Any]]


@contextmanager
def side_by_side(
    commits: Iterable[str], repository: Path = REPOSITORY
) -> Iterator[Releases]:
    """What makes a MarkovianEmbedding, for each of `commits` and then for "today".

    The makers can be sent to joblib's workers, and last until the block ends. An
    earlier commit's estimators cannot: make them in the process that uses them.
    """
    with ExitStack() as stack:
        releases: Releases = {}
        for commit in commits:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="nmqd_")))
            _unpack(commit, repository, folder)
            releases[commit] = partial(_make_embedding, folder)
        yield releases | {"today": MarkovianEmbedding}


def _unpack(commit: str, repository: Path, folder: Path) -> None:
    archive = subprocess.run(
        ["git", "archive", "--format=zip", f"{commit}:sklearn_nmqd"],
        cwd=repository,
        capture_output=True,
    )
    if archive.returncode:
        raise LookupError(
            f"Cannot read commit {commit} of {repository}. Run the benchmark in a "
            f"clone with the full history. Git says: {archive.stderr.decode().strip()}"
        )
    ZipFile(BytesIO(archive.stdout)).extractall(folder)


def _make_embedding(folder: Path, **parameters: Any) -> Any:
    # The package's own imports are all relative, so it runs under any name.
    if folder.name not in sys.modules:
        spec = spec_from_file_location(folder.name, folder / "__init__.py")
        sys.modules[folder.name] = package = module_from_spec(spec)
        spec.loader.exec_module(package)
    return sys.modules[folder.name].MarkovianEmbedding(**parameters)
