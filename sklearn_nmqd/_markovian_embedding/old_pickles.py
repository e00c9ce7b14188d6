"""The private names to which pickles of the first release refer."""

import sys

from .._core.modal import fitted_model, modes
from . import file


def register_modules() -> None:
    """Let `pickle` find the classes of modules that have since moved."""
    moved = {"_model_file": file, "_core.model": fitted_model, "_core.modes": modes}
    for name, module in moved.items():
        sys.modules[f"sklearn_nmqd.{name}"] = module
