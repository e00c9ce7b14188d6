"""Between the user's results and the core's channels, whose values lie in [-1, 1]."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core import Array, adjoint
from .._core.coordinates import hermitian_basis, to_coordinates, tomography_variance
from .._core.lindblad.readings import Readings
from .._core.lindblad.schedule import Controls, make_schedule
from .._core.stats.noise import complete_variances
from .._data.experiment import hermitian, operators
from .._data.objects import Contents, is_list, unpack
from .._data.runs import stack_if_even
from .._data.trajectory import Trajectory, check_std


@dataclass(frozen=True, eq=False)
class Measurement:
    """Tomography of `dim` levels, or the expectation values of `observables`."""

    dim: int
    observables: Array | None = None
    is_flat: bool = False  # The values of a single observable came without its axis.

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the result at one time."""
        if self.observables is None:
            return self.dim, self.dim
        return () if self.is_flat else (len(self.observables),)

    @cached_property
    def _operators(self) -> Array:
        if self.observables is None:
            return hermitian_basis(self.dim)[1:]
        return self.observables

    @cached_property
    def _ranges(self) -> tuple[Array, Array]:
        """The middle and the half-width of each operator's spectrum."""
        lowest, highest = np.linalg.eigvalsh(self._operators)[:, [0, -1]].T
        return (highest + lowest) / 2, (highest - lowest) / 2

    @cached_property
    def channels(self) -> Array:
        """The coordinates (c, d**2) of the operators, shifted and scaled."""
        middle, width = self._ranges
        shifted = self._operators - middle[:, None, None] * np.eye(self.dim)
        return to_coordinates(shifted) / width[:, None]

    @cached_property
    def mixing(self) -> Array:
        """What each channel adds to each entry of a result: (c, n_entries)."""
        width = self._ranges[1]
        if self.observables is None:
            return width[:, None] * self._operators.reshape(len(width), -1)
        return np.diag(width)

    def decode(self, values: Array) -> Array:
        """Results (n, *shape) from the values (n, c) of the channels."""
        middle, width = self._ranges
        results = ((values + middle / width) @ self.mixing).reshape(-1, *self.shape)
        if self.observables is None:
            return results + np.eye(self.dim) / self.dim
        return results

    def encode(self, results: Array) -> Array:
        """The values (n, c) of the channels; NaN where an entry in one is missing."""
        middle, width = self._ranges
        if self.observables is None:
            values = to_coordinates(np.nan_to_num(results))[:, 1:]
            is_missing = np.isnan(results).reshape(len(results), -1)
            values[is_missing @ (self.mixing.T != 0)] = np.nan
        else:
            values = results.real.reshape(len(results), -1)
        return (values - middle) / width

    def encode_errors(self, std: Array, results: Array) -> Array:
        """The variances (n, c) of the channels, from the `std` of `results`."""
        if self.observables is None:
            variances = tomography_variance(results, _mirrored(std) ** 2)[:, 1:]
        else:
            variances = std.reshape(len(std), -1) ** 2
        return variances / self._ranges[1] ** 2


def check_observables(observables: Any, dim: int) -> Array | None:
    """The `observables` as Hermitian matrices (c, dim, dim), if there are any."""
    if observables is None:
        return None
    return check_hermitian_list(observables, "observables", dim)


def check_hermitian_list(items: Any, name: str, dim: int) -> Array:
    """One or more operators that tell states apart, as matrices (n, dim, dim)."""
    is_list = isinstance(items, Sequence | np.ndarray) and np.iterable(items)
    if not is_list or not len(items) or len(np.shape(items[0])) < 2:
        raise ValueError(f"{name} must be a list of operators, even if there is one.")
    matrices = hermitian(operators(items, name, dim), name)
    spectra = np.linalg.eigvalsh(matrices)
    is_trivial = np.ptp(spectra, axis=1) <= 1e-12 * abs(spectra).max(axis=1)
    if is_trivial.any():
        raise ValueError(
            f"{name}[{is_trivial.argmax()}] is a multiple of the identity, which "
            "neither reads nor changes the state. Remove it."
        )
    return matrices


def gather_results(
    y: Any, experiments: Sequence[Controls], dim: int, observables: Array | None
) -> tuple[Array, Measurement]:
    """The results of all experiments end to end, and what kind they are."""
    runs = [unpack(run) for run in _one_each(y, "y", len(experiments))]
    arrays = [_as_numbers(run.values, index) for index, run in enumerate(runs)]
    is_flat = observables is not None and len(observables) == 1 and arrays[0].ndim < 2
    measurement = Measurement(dim, observables, is_flat)
    for index, (array, experiment) in enumerate(zip(arrays, experiments, strict=True)):
        expected = (len(experiment.times), *measurement.shape)
        if array.shape != expected:
            fix = (
                "a density matrix for each time, or pass observables if y holds "
                "expectation values"
                if observables is None
                else "a row for each time, and a column for each observable"
            )
            raise ValueError(
                f"Experiment {index}: its results have shape {array.shape}, but "
                f"{expected} was expected. Give {fix}."
            )
    _check_labels(runs, experiments)
    results = np.concatenate(arrays)
    if observables is None:
        results = _mirrored(results)
    _check_values(results, measurement, experiments)
    return (results if observables is None else results.real), measurement


def read_results(
    y: Any, std: Any, experiments: Sequence[Controls], observables: Any
) -> tuple[Array, Array | None, Measurement]:
    """The values (n, c) of the channels, any stated variances, and what they are of."""
    dim = len(experiments[0].state)
    observables = check_observables(observables, dim)
    results, measurement = gather_results(y, experiments, dim, observables)
    values = measurement.encode(results)
    if (std := _carried_errors(y) if std is None else std) is None:
        return values, None, measurement
    if np.isscalar(std) or getattr(std, "ndim", 1) == 0:
        std = [std] * len(experiments)
    errors = [
        check_std(
            item, (len(experiments[k].times), *measurement.shape), f"experiment {k}"
        )
        for k, item in enumerate(_one_each(std, "std", len(experiments)))
    ]
    variances = measurement.encode_errors(np.concatenate(errors), results)
    variances[np.isnan(values)] = np.nan
    if not (variances > 0).any():
        raise ValueError(
            "std is zero or NaN throughout. Leave it out, and the noise is fitted."
        )
    return values, complete_variances(variances), measurement


def _carried_errors(y: Any) -> list[Any] | None:
    """The error bars that the items of `y` carry, if any do."""
    runs = y if is_list(y) else []
    errors = [run.std if isinstance(run, Trajectory) else None for run in runs]
    if all(error is None for error in errors):
        return None
    return [np.nan if error is None else error for error in errors]


def by_experiment(rows: Array, experiments: Sequence[Controls]) -> Array | list[Array]:
    """The `rows` of all times, in the form of `y`."""
    ends = np.cumsum([len(experiment.times) for experiment in experiments])
    return stack_if_even(np.split(rows, ends[:-1]))


def as_readings(
    experiments: Sequence[Controls], values: Array, stated: Array | None
) -> tuple[Readings, float]:
    """All readings, and the latest time at which one holds a value."""
    times = np.concatenate([experiment.times for experiment in experiments])
    if not (time_unit := float(times[~np.isnan(values).all(axis=1)].max(initial=0))):
        raise ValueError(
            "Nothing was measured after time 0, so there are no dynamics to fit. Check "
            "the times, and that y is not all NaN."
        )
    variances = np.ones_like(values) if stated is None else stated
    schedule = make_schedule(experiments, time_unit)
    return Readings(schedule, values, variances, stated is not None), time_unit


def pooled_score(
    results: Array, predicted: Array, experiments: Sequence[Controls], weights: Any
) -> float:
    """R**2 over all values that were measured, with `weights` for the experiments."""
    weights = (
        np.ones(len(experiments)) if weights is None else np.asarray(weights, float)
    )
    is_valid = weights.shape == (len(experiments),) and np.isfinite(weights).all()
    if not is_valid or weights.min() < 0:
        raise ValueError(
            f"sample_weight must be {len(experiments)} finite numbers that are not "
            "negative, one for each experiment."
        )
    measured = results.reshape(len(results), -1)
    weights = weights.repeat([len(one.times) for one in experiments])
    if not (weights := weights[:, None] * ~np.isnan(measured)).any():
        raise ValueError(
            "Every value of y is NaN or has a weight of zero, so there is nothing to "
            "score."
        )
    measured, totals = np.nan_to_num(measured), weights.sum(axis=0)
    means = (weights * measured).sum(axis=0) / np.where(totals, totals, 1)
    error, variance = (
        np.average(abs(measured - guess) ** 2, weights=weights)
        for guess in (predicted.reshape(measured.shape), means)
    )
    return float(1 - error / (variance or 1))


def _one_each(items: Any, name: str, count: int) -> list[Any]:
    if hasattr(items, "to_numpy"):
        items = items.to_numpy()
    items = list(items) if np.iterable(items) else []
    if len(items) != count:
        raise ValueError(
            f"X has {count} experiments, but {name} has {len(items)} items. Give one "
            "item for each experiment."
        )
    return items


def _as_numbers(run: Any, index: int) -> Array:
    try:
        masked: Array = np.ma.asarray(run, complex)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Experiment {index}: its results must be numbers, of one shape at all "
            f"times ({error}). Use NaN for a missing value."
        ) from None
    return np.atleast_1d(np.ma.filled(masked, np.nan))


def _mirrored(matrices: Array) -> Array:
    """With each missing entry taken from the one across the diagonal."""
    return np.where(np.isnan(matrices), adjoint(matrices), matrices)


def _check_labels(runs: Sequence[Contents], experiments: Sequence[Controls]) -> None:
    """The times and names that results carry must agree with what is known."""
    names = next((run.names for run in runs if run.names), ())
    for index, (run, experiment) in enumerate(zip(runs, experiments, strict=True)):
        if run.names and run.names != names and set(run.names) == set(names):
            raise ValueError(
                f"Experiment {index}: its results have the columns {list(run.names)}, "
                f"and earlier ones {list(names)}. Put all in the order of observables."
            )
        if run.times is None or run.clock == "rows":
            continue
        own, times = np.asarray(run.times, float), experiment.times
        if own.shape != times.shape or abs(own - times).max() > 1e-3 * times.max():
            raise ValueError(
                f"Experiment {index}: its results carry the times {_start_of(own)}, "
                f"but it has {_start_of(times)}. Make them agree in order and unit, or "
                "pass the values alone."
            )


def _start_of(times: Array) -> str:
    first = ", ".join(f"{time:g}" for time in times.flat[:3])
    return f"{first}, ..." if times.size > 3 else first


def _check_values(
    results: Array, measurement: Measurement, experiments: Sequence[Controls]
) -> None:
    """Refuse what no noise explains, and name the first experiment that has it."""
    owners = np.repeat(np.arange(len(experiments)), [len(e.times) for e in experiments])

    def refuse(is_bad: Array, problem: str) -> None:
        if is_bad.any():
            first = is_bad.reshape(len(owners), -1).any(axis=1).argmax()
            raise ValueError(f"Experiment {owners[first]}: its results {problem}")

    refuse(np.isinf(results), "are infinite. Use NaN for a missing value.")
    if measurement.observables is None:
        is_off = abs(np.einsum("nii->n", results).real - 1) > 0.5
        if is_off.mean() > 0.25:
            refuse(is_off, "do not have a trace of 1. Normalise them.")
        rows, columns = np.triu_indices(measurement.dim, 1)
        is_filled = np.nan_to_num(abs(results)) > 1e-3
        upper, lower = is_filled[:, rows, columns], is_filled[:, columns, rows]
        if not (upper.any() and lower.any()):
            refuse(
                abs(results[:, rows, columns] - results[:, columns, rows]) > 0.05,
                "fill one triangle, and have zeros in the other. Put NaN there, or the "
                "complex conjugates.",
            )
    else:
        refuse(
            abs(results.imag) > 1e-6 * abs(measurement.observables).max(),
            "are complex. Give the real and the imaginary part an observable each.",
        )
    values = measurement.encode(results)
    if (is_outside := abs(values) > 2).sum() > 0.1 * np.sum(~np.isnan(values)):
        refuse(
            is_outside,
            "lie far outside the range of what is observed. Convert counts or volts to "
            "expectation values.",
        )
