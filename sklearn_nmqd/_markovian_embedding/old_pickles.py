"""Fits in pickles of earlier releases, by way of what their model files would hold."""

from types import SimpleNamespace
from typing import Any

from .result import Result
from .storage import ERRORS, read_version_1, read_version_2


class Record(tuple[Any, ...]):
    def __new__(cls, *fields: Any) -> "Record":
        return super().__new__(cls, fields)


Clock = Committee = Continuation = Fitted = Uncertainty = Record
Model = Modes = SimpleNamespace


def upgraded(fitted: Record) -> Result:
    is_first = hasattr(fitted[0], "rival")
    return _of_first_release(*fitted) if is_first else _of_second_release(*fitted)


def _of_first_release(model: Any, layout: Any, values: Any, *numbers: Any) -> Result:
    names = "threshold", "sigma", "memory_depth", "dt", "time_unit"
    header = {"layout": vars(layout), "params": {}} | _named(names, numbers)
    errors = ["eigenvalue_errors", *ERRORS[1:3], "eigenvalue_variances"]
    arrays = {"singular_values": values} | _arrays(model, errors)
    if model.rival is not None:
        arrays |= _arrays(model.rival, errors, "rival_")
    return read_version_1(header, arrays)[1]


def _of_second_release(
    model: Any, committee: Any, layout: Any, clock: Any, values: Any, *numbers: Any
) -> Result:
    names = "threshold sigma memory_depth chi_squared is_unitary populations time_unit"
    header = {"layout": vars(layout), "params": {}} | _named(names.split(), numbers)
    header["clock"] = _named(["origin", "dt", "is_own", "is_even"], clock)
    arrays = {"singular_values": values} | _arrays(model, ERRORS)
    if committee is not None:
        continuations, *parts = committee
        names = "width end units leads weights misses"
        arrays |= _named(names.split(), parts, "committee_")
        for index, parts in enumerate(continuations):
            names = "directions step readout ranks"
            arrays |= _named(names.split(), parts, f"committee_{index}_")
    return read_version_2(header, arrays)[1]


def _arrays(model: Any, errors: Any, prefix: str = "") -> dict[str, Any]:
    parts = vars(model) | vars(model.modes)
    parts |= _named(errors, parts.pop("uncertainty"))
    return _named(parts, parts.values(), prefix)


def _named(names: Any, values: Any, prefix: str = "") -> dict[str, Any]:
    return {prefix + name: value for name, value in zip(names, values, strict=True)}
