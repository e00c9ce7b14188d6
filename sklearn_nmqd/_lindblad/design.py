"""`optimize_drive`: its arguments, and its result in the user's units."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from .._core import Array
from .._core.lindblad.control import Task, optimize, predicted_infidelity
from .._core.memory import require_memory
from .._data.arguments import check_count, check_number
from .._data.experiment import numbers
from .._warnings import emit
from .file import Fitted
from .measurement import check_hermitian_list
from .warnings import about_pulse


def design_pulse(
    fitted: Fitted,
    target: Any,
    duration: float,
    controls: Any,
    n_pieces: int,
    max_amplitude: Any,
) -> Bunch:
    dim, unit, model = fitted.measurement.dim, fitted.time_unit, fitted.predictor.model
    duration = check_number(duration, "duration", positive=True)
    n_pieces = check_count(n_pieces, "n_pieces")
    require_memory(
        128 * n_pieces * model.generator.size,
        f"A pulse of {n_pieces:,} pieces",
        "Lower n_pieces.",
    )
    controls = check_hermitian_list(controls, "controls", dim)
    task = Task(_gate(target, dim), unit * controls, duration / unit)
    limits = _limits(max_amplitude, len(controls))
    with threadpool_limits(1):
        amplitudes = optimize(model, task, n_pieces, limits)
        infidelity, stderr = predicted_infidelity(fitted.predictor, task, amplitudes)
    emit([about_pulse(fitted, duration, infidelity, stderr)])
    times = np.linspace(0, duration, n_pieces + 1)
    hamiltonians = np.tensordot(amplitudes.T, controls, axes=1)
    return Bunch(
        drive=list(zip(times.tolist(), times[1:].tolist(), hamiltonians, strict=False)),
        infidelity=infidelity,
        infidelity_stderr=stderr,
        times=times,
        amplitudes=amplitudes,
    )


def _gate(target: Any, dim: int) -> Array:
    gate = numbers(target, "target")
    if gate.shape != (dim, dim):
        raise ValueError(
            f"target has shape {gate.shape}, but the system has {dim} levels. Give a "
            f"{dim} x {dim} unitary on the system alone."
        )
    left, sizes, right = np.linalg.svd(gate)
    if abs(sizes - 1).max() > 1e-3:
        raise ValueError(
            "target is not unitary. Give the gate itself; for an idle, the identity."
        )
    return left @ right


def _limits(max_amplitude: Any, count: int) -> Array:
    limits = list(max_amplitude) if np.ndim(max_amplitude) else [max_amplitude] * count
    if len(limits) != count:
        raise ValueError(
            f"max_amplitude has {len(limits)} items, for {count} controls. Give one "
            "number, or one for each control."
        )
    return np.array(
        [
            np.inf
            if limit is None
            else check_number(limit, "max_amplitude", positive=True, other="None or ")
            for limit in limits
        ]
    )
