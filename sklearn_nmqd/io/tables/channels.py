"""Gather what describes one quantity: its errors, and its parts in other files."""

import re
from dataclasses import replace

import numpy as np

from ..._core import Array
from .names import belongs_to, parse_name, unit_ratio
from .readout import cartesian, complex_error
from .records import Request, Run, listing
from .states import looks_like_states

_SPREAD = re.compile(r"^(sigma|\u03c3|delta|\u03b4|d)[ _]?", re.IGNORECASE)


def join_files(real: Run, imaginary: Run) -> Run:
    """One run from those in a file of real parts and a file of imaginary parts."""
    if not _share_times(real, imaginary) or _quantities(real) != _quantities(imaginary):
        raise ValueError(
            f"{imaginary.source}: its times or columns differ from those of the real "
            f"parts in {real.source}. Make them match, or read one file alone."
        )
    joined = replace(real, values={}, errors={})
    for name, other in zip(real.values, imaginary.values, strict=True):
        label = "_".join(parse_name(name).words) if parse_name(name).part else name
        parts = real.values[name], imaginary.values[other]
        joined.values[label] = cartesian(*parts, imaginary.source)
        error = complex_error(real.errors.get(name), imaginary.errors.get(other))
        if error is not None:
            joined.errors[label] = error
    return joined


def _quantities(run: Run) -> list[str]:
    return [parse_name(name).quantity for name in run.values]


def join_entries(entries: dict[tuple[int, int], Run]) -> Run | None:
    """One run of states from a run for each entry; None unless they are states."""
    first, dim = entries[0, 0], max(entries)[0] + 1
    joined = replace(first, values={}, errors={})
    for (row, column), run in sorted(entries.items()):
        parts = list(run.values.values())
        if len(parts) > 2 or not _share_times(run, first):
            return None
        errors = [run.errors.get(name) for name in run.values]
        if len(parts) == 2:
            if np.iscomplexobj(parts[0]) or np.iscomplexobj(parts[1]):
                return None
            parts = [cartesian(parts[0], parts[1], run.source)]
            errors = [complex_error(*errors)]
        joined.values[f"rho_{row}_{column}"] = parts[0]
        if errors[0] is not None:
            joined.errors[f"rho_{row}_{column}"] = errors[0]
    matrices = np.column_stack(list(joined.values.values())).reshape(-1, dim, dim)
    # Runs from the initial states 00 to 11 are named alike, so the test is strict.
    excess = np.nan_to_num(np.einsum("tii->t", matrices) - 1)
    is_state = looks_like_states(matrices, 0.05) and abs(excess).max() < 0.1
    return joined if is_state else None


def _share_times(first: Run, second: Run) -> bool:
    return len(first.rows) == len(second.rows) and np.array_equal(
        np.asarray(first.times), np.asarray(second.times)
    )


def separate_errors(run: Run, request: Request) -> Run:
    """Move each column of errors to the values that it belongs to."""
    parsed = {name: parse_name(name) for name in run.values}
    for name, column in run.values.items():
        # Only its sign tells dP, the error of P, from a difference or a derivative.
        owner = _SPREAD.sub("", name, count=1)
        is_spread = np.isrealobj(column) and not (column < 0).any()
        if owner != name and owner in parsed and is_spread and not request.columns:
            parsed[name] = replace(parsed[owner], is_error=True)
    measured = [name for name in parsed if not parsed[name].is_error]
    errors: dict[str, Array] = {}
    values, used = dict(run.values), []
    # A column's own errors come last, and so replace those that serve all.
    for name in sorted(parsed, key=lambda name: bool(parsed[name].words)):
        error = parsed[name]
        owners = [o for o in measured if belongs_to(error, parsed[o])]
        if not owners:
            continue
        column = values.pop(name)
        if (is_bad := (column.real < 0) | (np.abs(column.imag) > 0)).any():
            raise ValueError(
                f"{run.source}, row {run.rows[is_bad.argmax()]}: the standard error in "
                f"{name!r} is negative or complex. Correct it, or rename the column."
            )
        errors |= {o: column.real * _scale_of_error(run, name, o) for o in owners}
        used.append(name)
    if used:
        request.note(f"Took {listing(used)} as standard errors.")
    return replace(run, values=values, errors=errors)


def _scale_of_error(run: Run, error: str, value: str) -> float:
    """What puts a column of errors in the unit of its values."""
    unit, own = run.units.get(error, ""), run.units.get(value, "")
    if unit == "%" and "%" not in own + value:
        raise ValueError(
            f"{run.source}: {error!r} is in percent and {value!r} is not, so the "
            "errors may be relative or absolute. Give them in the values' unit."
        )
    return unit_ratio(unit, own)
