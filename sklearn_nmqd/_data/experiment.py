"""What was done to a system: its preparation, its pulses and drives, its readings."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._core import Array, adjoint
from .._core.lindblad.schedule import Controls
from .objects import is_list, qutip_to_arrays
from .trajectory import real_numbers

# Lets through a matrix typed with four digits, which is then made exact.
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Experiment:
    """A preparation at time 0, what was applied after it, and when it was measured.

    A list of these is the `X` of `LindbladRegressor`, which checks them. States and
    operators are arrays or QuTiP objects, of the system alone.

    Parameters
    ----------
    initial_state : array-like of shape (d,) or (d, d)
        The ket or the density matrix that was meant to be prepared.
    times : array-like of shape (n_times,)
        Any times from 0 on, in any order. Each stands for its own repetitions of the
        experiment, so one measurement does not disturb the next.
    pulses : sequence of (time, unitary), default=()
        Instant gates. A pulse acts before a measurement at the same time, and pulses
        at one time act in the order given.
    drive : sequence of (start, stop, hamiltonian), default=()
        Added to the system's own Hamiltonian, in radians per unit of time. Pieces that
        overlap add up.

    See Also
    --------
    LindbladRegressor : Learns from experiments, and predicts new ones.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import Experiment
    >>> plus, sigma_x = np.array([1, 1]) / np.sqrt(2), np.array([[0, 1], [1, 0]])
    >>> echo_scan = [Experiment(plus, [t], pulses=[(t / 2, sigma_x)]) for t in (10, 20)]
    >>> rabi = Experiment([1, 0], np.arange(50), drive=[(0, 50, 0.1 * sigma_x)])
    >>> len(rabi.times), len(rabi.drive)
    (50, 1)
    """

    initial_state: Any
    times: Any
    _: KW_ONLY
    pulses: Any = ()
    drive: Any = ()

    def __post_init__(self) -> None:
        # A generator would be empty on its second use, and a list may be reused.
        for name in ("times", "pulses", "drive"):
            if isinstance(value := getattr(self, name), Iterator | list):
                object.__setattr__(self, name, list(value))


def as_controls(X: Any, dim: int | None = None) -> list[Controls]:
    """Check the experiments `X`, whose system has `dim` levels if that is given."""
    if isinstance(X, Experiment):
        raise TypeError("X must be a list of experiments. For a single one, pass [X].")
    if not np.iterable(X) or not (experiments := list(X)):
        raise ValueError("X holds no experiments. Pass a list of Experiment.")
    controls = []
    for index, experiment in enumerate(experiments):
        if not isinstance(experiment, Experiment):
            raise TypeError(
                f"Item {index} of X is of type {type(experiment).__name__}. Pass a "
                "list of Experiment as X, and what was measured as y."
            )
        try:
            controls.append(_controls(experiment, dim))
        except ValueError as error:
            raise ValueError(f"Experiment {index}: {error}") from None
        dim = len(controls[-1].state)
    return controls


def _controls(experiment: Experiment, dim: int | None) -> Controls:
    state = _state(experiment.initial_state)
    if dim is not None and len(state) != dim:
        raise ValueError(
            f"its initial state has {len(state)} levels, but the system has {dim}. "
            "Give the state of the system alone, with the same levels throughout."
        )
    times = np.atleast_1d(_times(experiment.times, "times"))
    if times.ndim > 1 or not times.size or np.isinf(times).any():
        raise ValueError(
            f"its times, of shape {times.shape}, are empty, nested or infinite. Give a "
            "flat list of the times at which it was measured."
        )
    pulse_times, unitaries = _timed(
        experiment.pulses, "pulses", ("time", "unitary"), len(state)
    )
    spans, hamiltonians = _timed(
        experiment.drive, "drive", ("start", "stop", "hamiltonian"), len(state)
    )
    if (is_reversed := spans[:, 1] < spans[:, 0]).any():
        raise ValueError(
            f"drive[{is_reversed.argmax()}] stops before it starts. Give (start, stop, "
            "hamiltonian), with a time and not a duration as stop."
        )
    hamiltonians = hermitian(hamiltonians, "drive")
    return Controls(
        state, times, pulse_times[:, 0], _unitary(unitaries), spans, hamiltonians
    )


def _state(state: Any) -> Array:
    matrix = numbers(state, "its initial state")
    if matrix.ndim == 1 or (matrix.ndim == 2 and matrix.shape[1] == 1):
        matrix = np.outer(matrix, matrix.conj())
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or len(matrix) < 2:
        raise ValueError(
            f"its initial state has shape {np.shape(state)}. Give a ket of shape (d,) "
            "or a density matrix of shape (d, d), with d at least 2."
        )
    if abs(matrix - adjoint(matrix)).max() > _TOLERANCE:
        raise ValueError(
            "its initial state is not Hermitian. Give a ket or a density matrix."
        )
    if abs((trace := matrix.trace().real) - 1) > _TOLERANCE:
        raise ValueError(
            f"its initial state has a trace, or squared norm, of {trace:.4g}. "
            "Normalise it to 1."
        )
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -_TOLERANCE:
        raise ValueError(
            f"its initial state has a negative eigenvalue, {lowest:.3g}. Give the "
            "state that was meant to be prepared; errors of preparation are fitted."
        )
    return matrix / trace


def _times(times: Any, name: str) -> Array:
    array = real_numbers(times, f"its {name}")
    if not (array >= 0).all():
        raise ValueError(
            f"its {name} include {array[~(array >= 0)].flat[0]}. Count time from the "
            "preparation, which is at 0."
        )
    return array.copy()


def _timed(
    items: Any, name: str, fields: tuple[str, ...], dim: int
) -> tuple[Array, Array]:
    """The times (n, len(fields) - 1) and the operators (n, dim, dim) of `items`."""
    try:
        rows = [(moments, operator) for *moments, operator in items]
        moments = np.array([row[0] for row in rows]).reshape(len(rows), len(fields) - 1)
    except (TypeError, ValueError):
        raise ValueError(
            f"its {name} must be a list of ({', '.join(fields)}), even if there is one."
        ) from None
    if any(np.isscalar(operator) for _, operator in rows):
        raise ValueError(
            f"each item of its {name} must be ({', '.join(fields)}), in that order, "
            f"with a matrix as the {fields[-1]}."
        )
    moments = _times(moments, f"times in {name}")
    return moments, operators([row[1] for row in rows], name, dim)


def operators(items: Any, name: str, dim: int) -> Array:
    """The `items`, which are arrays or QuTiP objects, as an array (n, dim, dim)."""
    arrays = [item.full() if hasattr(item, "full") else item for item in items]
    for index, array in enumerate(arrays):
        if callable(array) or (is_list(array) and any(map(callable, array))):
            raise ValueError(
                f"{name}[{index}] is not a constant matrix. Give an array or a Qobj; a "
                "shaped drive is many short pieces, each with its own Hamiltonian."
            )
        if np.shape(array) != (dim, dim):
            raise ValueError(
                f"{name}[{index}] has a matrix of shape {np.shape(array)}, but the "
                f"system has {dim} levels. Give a {dim} x {dim} operator on the "
                "system alone."
            )
    return numbers(np.array(arrays), name).reshape(-1, dim, dim)


def numbers(values: Any, name: str) -> Array:
    """`values` as finite complex numbers."""
    array = np.asarray(qutip_to_arrays(values))
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must hold finite numbers. Give arrays or QuTiP objects."
        )
    return array.astype(complex)


def hermitian(matrices: Array, name: str) -> Array:
    """The Hermitian part of `matrices` (n, d, d), which must be nearly all of them."""
    skew = abs(matrices - adjoint(matrices)).max(axis=(1, 2))
    if (is_skew := skew > _TOLERANCE * abs(matrices).max(axis=(1, 2))).any():
        raise ValueError(
            f"{name}[{is_skew.argmax()}] is not Hermitian. For an operator A that is "
            "not, give A + A^+ or i (A - A^+)."
        )
    return (matrices + adjoint(matrices)) / 2


def _unitary(matrices: Array) -> Array:
    defects = adjoint(matrices) @ matrices - np.eye(matrices.shape[-1])
    if (is_off := abs(defects).max(axis=(1, 2)) > _TOLERANCE).any():
        raise ValueError(
            f"pulses[{is_off.argmax()}] is not unitary. Give the gate itself, such as "
            "expm(-1j * angle / 2 * sigma_x), and put a Hamiltonian in drive."
        )
    return matrices - matrices @ defects / 2
