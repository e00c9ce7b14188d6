"""Work out which axes of a bare array are the runs, the times and the channels."""

from math import isqrt

import numpy as np

from ..._core import Array
from ..._data.names import entry_names
from ..._data.tables.records import Request
from ..._data.tables.states import looks_like_states
from ..._data.wording import arg
from ._datasets import Dataset


def as_runs(
    arrays: list[Array], dataset: Dataset, n_times: int | None, request: Request
) -> tuple[list[Array], list[str] | None]:
    """Arrays as (n_runs, n_times, n_columns), and the names of the columns.

    The first array, which is that of `dataset`, decides for all.
    """
    if request.transpose:
        arrays = [array.T for array in arrays]
    shape = arrays[0].shape
    if axes := _matrix_axes(arrays[0], dataset, request):
        arrays = [array.transpose(axes) for array in arrays]
        length, dim = arrays[0].shape[-3:-1]
        return [a.reshape(-1, length, dim**2) for a in arrays], entry_names(dim)
    if len(shape) > 3:
        raise ValueError(
            f"{dataset.source}: an array of shape {shape} is not understood. "
            "Save it as (runs, times, channels) or (runs, times, d, d)."
        )
    runs = [array.reshape(-1, *shape[-2:]) for array in arrays]
    n_rows, n_columns = shape[-2:]
    if request.transpose is None and n_times != n_rows:
        # MATLAB's vectors are rows, and so are the channels that are stacked from them.
        is_wide = n_columns > max(n_rows, 16) and (
            len(shape) == 3 or dataset.from_matlab
        )
        if n_times == n_columns or is_wide:
            runs = [array.swapaxes(1, 2) for array in runs]
    n_runs, n_rows, n_columns = runs[0].shape
    if (n_rows, n_columns) != shape:
        request.note(
            f"Read an array of shape {shape} as {n_runs} run(s) of {n_rows} times and "
            f"{n_columns} column(s)."
        )
    if dataset.from_matlab and not request.columns and request.kind != "observables":
        _ask_for_order(runs, dataset.source, request, is_reshaped=n_rows != shape[-2])
    names = dataset.column_names
    return runs, names if len(names) == n_columns else None


def _ask_for_order(
    runs: list[Array], source: str, request: Request, *, is_reshaped: bool
) -> None:
    """MATLAB's reshape stacks a matrix by column, but others stack it by row."""
    n_columns = runs[0].shape[-1]
    dim, has_phase = isqrt(n_columns), len(runs) > 1 or np.iscomplexobj(runs[0])
    first = n_columns - dim**2  # The times may come first.
    if dim < 2 or first > 1 or not has_phase:
        return
    if looks_like_states(runs[0][..., first:].reshape(-1, dim, dim)):
        by_row = first + np.arange(dim**2).reshape(dim, dim)
        question = (
            f"{source}: the order of the {dim**2} entries sets the sense of rotation. "
            f"Give {arg('columns', by_row.T.ravel().tolist())} if they are stacked by "
            f"column, as by reshape, or {arg('columns', by_row.ravel().tolist())} if "
            "by row."
        )
        if is_reshaped:
            raise ValueError(question)
        request.warn("entry_order", f"took the entries row by row in {question}")


def _matrix_axes(array: Array, dataset: Dataset, request: Request) -> tuple[int, ...]:
    """The axes in the order ([runs,] times, d, d); none unless it holds matrices."""
    if array.ndim not in (3, 4):
        return ()
    time_first = tuple(range(array.ndim))
    time_last = (*time_first[:1:-1], 0, 1)
    square = [
        axes
        for axes in (time_first, time_last)
        if array.shape[axes[-1]] == array.shape[axes[-2]] > 1
    ]
    square.sort(key=lambda axes: array.shape[axes[-1]])
    found = [axes for axes in square if looks_like_states(array.transpose(axes))]
    if square and not found:
        matrices = array.transpose(square[0])
        if request.kind != "observables" and _looks_like_choi(matrices):
            dim = isqrt(matrices.shape[-1])
            raise ValueError(
                f"{dataset.source}: these Hermitian matrices of trace {dim} are "
                "dynamical maps, as Choi matrices, and not states. To make runs of "
                "them, pass each to physics.trajectories_from_maps as "
                f"qutip.Qobj(matrix, [[[{dim}], [{dim}]]] * 2, superrep='choi'); or, "
                "to find only the spectrum of the entries, give "
                f"{arg('kind', 'observables')}."
            )
        is_series = matrices.shape[-3] > matrices.shape[-1]
        if request.kind == "auto" and is_series:
            raise ValueError(
                f"{dataset.source}: the array of shape {array.shape} holds square "
                "matrices that are not Hermitian with unit trace, and so may be maps "
                "but not states. Turn maps into runs with "
                "physics.trajectories_from_maps; or, to find only the spectrum of the "
                f"entries, give {arg('kind', 'observables')}. For another array, give "
                f"{arg('dataset')}."
            )
        # Large squares are more likely runs with as many channels as times.
        if request.kind == "states" or (is_series and matrices.shape[-1] <= 16):
            found = square
    if not found:
        return ()
    is_last = found[0] == time_last
    if is_last and request.transpose is None and not dataset.from_matlab:
        raise ValueError(
            f"{dataset.source}: in the array of shape {array.shape} the matrices come "
            "first, and their order sets the sense of rotation. Set "
            f"{arg('transpose')} to true if Julia, MATLAB or Fortran wrote it, or to "
            "false if Python or C did."
        )
    request.note(
        f"Took the axes of the array{', once reversed,' * bool(request.transpose)} as "
        f"{'row, column, time' if is_last else 'time, row, column'}. If the sense of "
        f"rotation is wrong, change {arg('transpose')}."
    )
    return found[0]


def _looks_like_choi(matrices: Array) -> bool:
    dim = isqrt(matrices.shape[-1])
    return dim**2 == matrices.shape[-1] and looks_like_states(np.divide(matrices, dim))
