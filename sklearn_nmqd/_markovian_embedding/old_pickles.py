"""What pickles of the first release refer to, under the names that it had."""

import sys
from types import SimpleNamespace
from typing import Any

from . import file


class _Record(tuple[Any, ...]):
    def __new__(cls, *fields: Any) -> "_Record":
        return super().__new__(cls, fields)


Fitted = Uncertainty = _Record
Model = Modes = SimpleNamespace


def register_modules() -> None:
    """Let `pickle` find the classes of modules that have since gone."""
    for name in "_model_file", "_core.model", "_core.modes":
        sys.modules[f"sklearn_nmqd.{name}"] = sys.modules[__name__]


def upgraded(fitted: _Record) -> file.Fitted:
    """An unpickled fit, by way of what a model file of version 1 would hold."""
    model, layout, singular_values, *numbers = fitted
    names = "threshold", "sigma", "memory_depth", "dt", "time_unit"
    header = {"layout": vars(layout), "params": {}}
    header |= zip(names, numbers, strict=True)
    arrays = {"singular_values": singular_values}
    errors = (
        "eigenvalue_errors",
        "amplitude_errors",
        "readout_errors",
        "eigenvalue_variances",
    )
    for prefix, own in {"": model, "rival_": model.rival}.items():
        if own is not None:
            parts = vars(own) | vars(own.modes)
            parts |= zip(errors, parts.pop("uncertainty"), strict=True)
            arrays |= {prefix + name: part for name, part in parts.items()}
    return file.read_version_1(header, arrays)[1]
