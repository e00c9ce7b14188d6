"""Join a run whose times, parts or entries are in files of their own."""

import re
from dataclasses import replace

import numpy as np

from .._data.names import parse_name
from .._data.tables.readout import cartesian, complex_error
from .._data.tables.records import Run
from .._data.tables.states import looks_like_states
from .._data.units import time_unit
from .._data.wording import arg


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


def refuse_bare_times(run: Run, file: str) -> None:
    """Catch a file, among others, that holds their times and nothing else."""
    if run.times is None and len(run.values) == 1 and len(run.rows) > 3:
        (column,) = (column.real for column in run.values.values())
        is_named = re.search("time|delay|tlist|tau|^t\\.", file, re.IGNORECASE)
        steps = np.diff(column)
        if (steps > 0).all() and (is_named or np.ptp(steps) < 1e-3 * steps[0]):
            raise ValueError(
                f"{run.source}: its one column looks like times. If they are those of "
                f"the other files, give {arg('time', file)}; and if it is a "
                f"measurement, {arg('time', 'none')}."
            )


def join_times(run: Run, clock: Run) -> Run:
    """A run with the times in a file of their own."""
    (name, times), *others = clock.values.items()
    if (
        others
        or clock.times is not None
        or len(times) != len(run.rows)
        or not np.isfinite(times).all()
    ):
        raise ValueError(
            f"{clock.source}: expected one column with the {len(run.rows)} times of "
            f"{run.source}. Correct it, or change {arg('time')}."
        )
    unit = time_unit(clock.units.get(name) or name)
    return replace(run, times=times.real, time_name=clock.name, time_unit=unit)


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
