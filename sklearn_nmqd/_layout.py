"""The map between the user's states and the channels that the numerical core sees."""

from dataclasses import dataclass
from math import isclose, prod

import numpy as np

from ._core import Array, adjoint
from ._core.coordinates import to_coordinates, to_matrices
from ._core.stats.whiteness import is_correlated_in_time
from ._data.runs import SINGLE_TRAJECTORY_FIX, Trajectories, is_tall_table
from ._data.wording import run_name
from ._warnings import warn

# Solvers keep the trace and Hermiticity to about this; a smaller defect is no signal.
_SOLVER_TOLERANCE = 1e-3
_TABLE_FIX = (
    "Give it the columns of the training runs. X, Y and Z, or I and Q, are joined only "
    "in a DataFrame that has a column of times or errors."
)


@dataclass(frozen=True)
class Layout:
    """What the training data looked like, so that results can take the same form.

    Attributes
    ----------
    shape : tuple of int
        Of the data at one time: (), (c,) or (d, d).
    is_complex : bool
        Whether the channels are complex. Matrices then keep their entries, and
        otherwise become Hermitian coordinates.
    unit_trace : bool
        Whether the coordinates are those of normalised states.
    names : tuple of str
        Of the channels, if the trajectories were DataFrames with named columns.
    step : float or None
        Of the times that the trajectories carried, if each row counted as one step.
    time_unit : str
        That of `step`, if it was stated.
    """

    shape: tuple[int, ...]
    is_complex: bool
    unit_trace: bool = False
    names: tuple[str, ...] = ()
    step: float | None = None
    time_unit: str = ""

    @classmethod
    def of(cls, data: Trajectories, *, keep_entries: bool = False) -> "Layout":
        """The layout that suits `data`."""
        shape = data.state_shape
        if 0 in shape:
            raise ValueError("The trajectories have no channels. Pass at least one.")
        clock = data.step, data.time_unit if data.step else ""
        if len(shape) < 2:
            return cls(shape, _has_imaginary_part(data), False, data.names, *clock)
        unit_trace = not keep_entries and _has_unit_trace(data.arrays)
        return cls(shape, keep_entries, unit_trace, (), *clock)

    @property
    def n_channels(self) -> int:
        return prod(self.shape)

    @property
    def is_hermitian(self) -> bool:
        return len(self.shape) == 2 and not self.is_complex

    def encode(self, data: Trajectories, name: str = "X") -> list[Array]:
        """Series of shape (n_times, n_channels), one per trajectory."""
        data = data.with_channels(self.names)
        if {data.state_shape, self.shape} not in ({self.shape}, {(), (1,)}):
            expected = ", ".join(["n_trajectories", "n_times", *map(str, self.shape)])
            fix = SINGLE_TRAJECTORY_FIX if data.source is None else _TABLE_FIX
            raise ValueError(
                f"The channels of {name} do not match those seen in fit: its shape is "
                f"{(len(data.arrays), *data.arrays[0].shape)}, and ({expected}) was "
                f"expected. {fix}"
            )
        if self.names and data.names and self.names != data.names:
            raise ValueError(
                f"{name} has the columns {list(data.names)}, but the fit was on "
                f"{list(self.names)}. Select the same channels, in the same order."
            )
        data = data.in_unit(self.time_unit)
        if self.step and data.step and not isclose(self.step, data.step, rel_tol=2e-3):
            raise ValueError(
                f"{name} has a time step of {data.step:g}{data.time_unit}, but the fit "
                f"was on one of {self.step:g}{self.time_unit}. Use the same step, or "
                "give MarkovianEmbedding each run as a Trajectory, which may have any "
                "times."
            )
        if self.is_hermitian:
            _require_hermitian(data.arrays, name)
            return [_coordinates_with_gaps(run) for run in data.arrays]
        series = [run.reshape(len(run), -1) for run in data.arrays]
        if self.is_complex:
            return [run.astype(complex, copy=False) for run in series]
        if _has_imaginary_part(data):
            raise ValueError(
                f"{name} is complex, but the data seen in fit were real. Pass its real "
                "part, or fit on complex data."
            )
        return [run.real for run in series]

    def decode(self, series: Array) -> Array:
        """States (..., *shape) from channels (..., n_channels)."""
        if not self.is_complex:
            series = series.real
        if not self.is_hermitian:
            return series.reshape(*series.shape[:-1], *self.shape)
        if self.unit_trace:
            series = series.copy()
            series[..., 0] = self.shape[0] ** -0.5
        return to_matrices(series)


def check_not_bare(data: Trajectories) -> None:
    """Catch a single trajectory that was passed without its leading axis."""
    first, n_runs = data.arrays[0], len(data.arrays)
    if is_tall_table(data):
        warn(
            "axes",
            f"X has shape {(n_runs, len(first))}, and is read as {n_runs} trajectories "
            f"of {len(first)} times each. {SINGLE_TRAJECTORY_FIX} If it is meant as "
            "it stands, pass X[..., None].",
        )
    elif _has_time_last(first):
        warn(
            "axes",
            f"Each run of X is read as {len(first)} time(s) of {first.shape[1]} "
            "channels, but its axes look swapped. Time must come first: transpose each "
            "run, or pass QuTiP's results themselves and not their expect.",
        )
    elif first.ndim == 2 and all(
        run.shape == first.shape[1:] * 2 for run in data.arrays
    ):
        matrices = np.nan_to_num(data.arrays)
        skew = matrices - adjoint(matrices)
        traces = np.trace(matrices, axis1=1, axis2=2)
        if np.linalg.norm(skew) < 1e-3 * np.linalg.norm(matrices) or (
            abs(np.median(traces.real) - 1) < 0.1 and n_runs > len(first)
        ):
            raise ValueError(
                f"X has shape {matrices.shape}, and looks like one trajectory of "
                "density matrices. Axis 0 must count trajectories: pass X[None] or [X]."
            )


def check_independent(series: list[Array]) -> None:
    """Catch a run that was passed twice, whose noise would then pass for signal."""
    latest: dict[bytes, int] = {}
    for index, run in enumerate(series):
        key = run[:2].tobytes() + run[-2:].tobytes()
        earlier, latest[key] = latest.get(key), index
        if (
            earlier is not None
            and len(run) > 8
            and np.array_equal(run, series[earlier], equal_nan=True)
            and np.any(abs(np.diff(run, axis=0)) > 0)
        ):
            warn(
                "duplicate_runs",
                f"Trajectories {run_name(earlier)} and {run_name(index)} are "
                "identical, so noise in them will pass for signal. Pass each run once.",
            )
            return


def _has_time_last(run: Array) -> bool:
    """Whether a run has many more channels than times, and is smoother across them."""
    if run.ndim != 2 or run.shape[1] <= max(2 * len(run), 8):
        return False
    down, across = (abs(np.diff(np.nan_to_num(run), axis=axis)) for axis in (0, 1))
    return not down.size or bool(across.mean() < down.mean())


def _has_imaginary_part(data: Trajectories) -> bool:
    return any(
        np.iscomplexobj(run) and np.any(abs(run.imag) > 0) for run in data.arrays
    )


def _coordinates_with_gaps(matrices: Array) -> Array:
    """Coordinates, of which those that depend on a NaN entry are NaN."""
    coordinates = to_coordinates(matrices)
    gaps = np.isnan(coordinates[:, 0])
    if gaps.any():
        partial = np.ascontiguousarray(matrices[gaps], dtype=complex).view(float)
        known = to_coordinates(np.nan_to_num(partial).view(complex))
        # A coordinate depends on a missing number if it moves when that number does.
        fillers = 1 + np.sin(np.arange(partial[0].size)).reshape(partial[0].shape) / 2
        # A plain np.nan leaves the imaginary part zero, but stands for the whole entry.
        unknown = np.isnan(partial)
        unknown[..., 1::2] |= unknown[..., ::2] & (partial[..., 1::2] == 0)
        moved = to_coordinates((unknown * fillers).view(complex))
        coordinates[gaps] = np.where(abs(moved) > 1e-12, np.nan, known)
    return coordinates


def _has_unit_trace(arrays: list[Array]) -> bool:
    excess = [np.einsum("tii->t", run).real - 1 for run in arrays]
    excess = [run[~np.isnan(run)] for run in excess]
    values = np.concatenate(excess)
    if not values.size or abs(values).max() <= _SOLVER_TOLERANCE:
        return bool(values.size)
    # Steps measure the noise alone, where the spread would also count a slow leak.
    noise = np.sqrt(np.sum(np.diff(values) ** 2) / (2 * len(values)))
    is_centred = abs(values.mean()) <= 5 * noise / np.sqrt(len(values))
    return bool(is_centred) and not is_correlated_in_time(excess)


def _require_hermitian(arrays: list[Array], name: str) -> None:
    rows, columns = np.triu_indices(arrays[0].shape[1])
    skews, largest, scale = [], 0.0, 0.0
    for run in arrays:
        upper = run[:, rows, columns].astype(complex, order="C")
        skew = (upper - run[:, columns, rows].conj()).view(float)
        skew[np.isnan(skew)] = 0
        skews.append(skew)
        largest = max(largest, abs(skew).max())
        scale = np.fmax.reduce(abs(upper.view(float)), axis=None, initial=scale)
    if largest > _SOLVER_TOLERANCE * scale and is_correlated_in_time(skews):
        raise ValueError(
            f"The matrices in {name} are not Hermitian, and their anti-Hermitian part "
            "is signal, not noise. To keep it, use HankelEmbedder(basis='entries'), or "
            "pass the entries as observables of shape (n_trajectories, n_times, d * d)."
        )
