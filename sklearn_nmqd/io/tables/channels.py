"""Gather the columns that describe one quantity: its parts, and their errors."""

from dataclasses import replace

import numpy as np

from ..._core import Array
from .names import parse_name
from .numbers import to_complex
from .records import Request, Run, listing


def gather_channels(run: Run, request: Request) -> Run:
    """Move error columns to `errors`, and join real and imaginary parts."""
    values, errors = _separate_errors(run, request)
    names = {
        (parse_name(name).quantity, parse_name(name).part): name for name in values
    }
    pairs = {
        real: names[quantity, "im"]
        for (quantity, part), real in names.items()
        if part == "re" and (quantity, "im") in names
    }
    gathered = replace(run, values={}, errors={})
    for name, column in values.items():
        if name in pairs.values():
            continue
        error = errors.get(name)
        if other := pairs.get(name):
            request.note("Joined columns of real and imaginary parts.")
            column = _join(column, values[other], run.source)
            error = _combined(error, errors.get(other))
            name = "_".join(parse_name(name).words) or "signal"
            name = f"{name} (complex)" if name in values else name
        gathered.values[name] = column
        if error is not None:
            gathered.errors[name] = error
    return gathered


def join_files(real: Run, imaginary: Run) -> Run:
    """One run from those in a file of real parts and a file of imaginary parts."""
    same_times = np.array_equal(np.asarray(real.times), np.asarray(imaginary.times))
    if (
        not same_times
        or len(real.rows) != len(imaginary.rows)
        or _quantities(real) != _quantities(imaginary)
    ):
        raise ValueError(
            f"{imaginary.source}: its times or columns differ from those of the real "
            f"parts in {real.source}. Make them match, or read one file alone."
        )
    joined = replace(real, values={}, errors={})
    for name, other in zip(real.values, imaginary.values, strict=True):
        label = "_".join(parse_name(name).words) if parse_name(name).part else name
        parts = real.values[name], imaginary.values[other]
        joined.values[label] = _join(*parts, imaginary.source)
        error = _combined(real.errors.get(name), imaginary.errors.get(other))
        if error is not None:
            joined.errors[label] = error
    return joined


def _quantities(run: Run) -> list[str]:
    return [parse_name(name).quantity for name in run.values]


def _join(real: Array, imaginary: Array, source: str) -> Array:
    if real.imag.any() or imaginary.imag.any():
        raise ValueError(
            f"{source}: a real or imaginary part holds complex numbers. Read one of "
            "the two alone, or rename it."
        )
    return to_complex(real.real, imaginary.real)


def _combined(first: Array | None, second: Array | None) -> Array | None:
    return None if first is None or second is None else np.hypot(first, second)


def _separate_errors(
    run: Run, request: Request
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The columns of values, and the error column of each that has one."""
    parsed = {name: parse_name(name) for name in run.values}
    measured = [name for name in parsed if not parsed[name].is_error]
    errors: dict[str, Array] = {}
    values, used = dict(run.values), []
    # A bare "std" serves every column, unless that has errors of its own.
    for name in sorted(parsed, key=lambda name: bool(parsed[name].words)):
        error = parsed[name]
        owners = [
            owner
            for owner in (measured if error.is_error else [])
            if error.quantity in ("", parsed[owner].quantity)
            and error.part in (None, parsed[owner].part)
        ]
        if not owners:
            continue
        column = values.pop(name)
        if (is_bad := (column.real < 0) | (np.abs(column.imag) > 0)).any():
            raise ValueError(
                f"{run.source}, row {run.rows[is_bad.argmax()]}: the standard error in "
                f"{name!r} is negative or complex. Correct it, or rename the column."
            )
        errors |= dict.fromkeys(owners, column.real)
        used.append(name)
    if used:
        request.note(f"Took {listing(used)} as standard errors.")
    return values, errors
