"""Find the columns of standard errors, and the values that they belong to."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._core import Array
from ..names import owners_of, parse_name, unit_ratio
from .numbers import PLUS_MINUS, as_text
from .records import Request, Run, Table, listing

_SPREAD = re.compile(r"^(sigma|\u03c3|delta|\u03b4|d)[ _]?", re.IGNORECASE)


def with_errors_named(table: Table) -> Table:
    """If each value has its own column called "error", name that after the value."""
    names = list(table.header or [])
    parsed = table.parsed[: len(names)]
    bare = [p for p, name in enumerate(parsed) if name.is_error and not name.words]
    measured = [p for p, name in enumerate(parsed) if not (name.is_error or name.role)]
    # The first column may be a time under another name.
    is_paired = len(measured) - len(bare) in (0, 1)
    if not is_paired or len({parsed[p] for p in bare}) == len(bare):
        return table
    values = measured[-len(bare) :]
    is_distinct = len({parsed[p] for p in values}) == len(values)
    for number, (error, value) in enumerate(zip(bare, values, strict=True), 1):
        name = parsed[value]
        tag = None if is_distinct else str(number)
        words = [word for word in (*name.words, name.part, tag) if word]
        names[error] = " ".join([*words, "error"])
        if not is_distinct:
            names[value] = " ".join(words if name.words else ["mean", *words])
    return replace(table, header=names)


def with_errors_apart(table: Table) -> Table:
    """Give the errors in cells such as ``0.95 ± 0.01`` a column of their own."""
    for position, name in enumerate(table.parsed):
        column = table.cells[position]
        sample = map(str, column.iloc[:20])
        if column.dtype.kind != "O" or not any(map(PLUS_MINUS.search, sample)):
            continue
        parts = as_text(column).str.split(PLUS_MINUS, n=1)
        cells, header, units = table.cells.copy(), table.header, table.units
        cells[position] = parts.str[0]
        if not name.role:
            label = " ".join(filter(None, [*name.words, name.part, "error"]))
            header = [*(header or [""] * cells.shape[1]), label]
            units = units and [*units, ""]
            cells[cells.shape[1]] = parts.str[1].fillna("")
        table = replace(table, cells=cells, header=header, units=units)
    return table


def errors_and_owners(
    columns: Mapping[str, Array], *, by_prefix: bool = True
) -> list[tuple[str, str]]:
    """Pairs of a column of errors and one that it serves; those for all come first."""
    parsed = {name: parse_name(name) for name in columns}
    for name, column in columns.items():
        # Only its sign tells dP, the error of P, from a difference or a derivative.
        owner = _SPREAD.sub("", name, count=1)
        is_spread = np.isrealobj(column) and not (column < 0).any()
        if owner != name and owner in parsed and is_spread and by_prefix:
            parsed[name] = replace(parsed[owner], is_error=True)
    names, meanings = [*parsed], [*parsed.values()]
    errors = [name for name in names if parsed[name].is_error]
    return [
        (name, names[position])
        for name in sorted(errors, key=lambda name: (parsed[name].words, name))
        for position in owners_of(parsed[name], meanings)
    ]


def separate_errors(run: Run, request: Request) -> Run:
    """Move each column of errors to the values that it belongs to."""
    values, errors = dict(run.values), {}
    for name, owner in errors_and_owners(run.values, by_prefix=not request.columns):
        column = run.values[name]
        unit, own_unit = run.units.get(name, ""), run.units.get(owner, "")
        if (is_bad := (column.real < 0) | (np.abs(column.imag) > 0)).any():
            raise ValueError(
                f"{run.source}, row {run.rows[is_bad.argmax()]}: the standard error in "
                f"{name!r} is negative or complex. Correct it, or rename the column."
            )
        if unit == "%" and "%" not in own_unit + owner:
            raise ValueError(
                f"{run.source}: {name!r} is in percent and {owner!r} is not, so the "
                "errors may be relative or absolute. Give them in the values' unit."
            )
        errors[owner] = column.real * unit_ratio(unit, own_unit)
        values.pop(name, None)
    if used := [name for name in run.values if name not in values]:
        request.note(f"Took {listing(used)} as standard errors.")
    orphans = [name for name in values if parse_name(name).is_error]
    if 0 < len(orphans) < len(values) and not request.columns:
        request.warn(
            "unmatched_errors",
            f"{listing(orphans)} is read as a signal, since no column has its name. If "
            "it holds errors, name it after its values, as in P and P_std.",
        )
    return replace(run, values=values, errors=errors)
