"""Pulses that make a gate on a model, by GRAPE.

N. Khaneja et al., J. Magn. Reson. 172, 296 (2005); here with the exact derivative of
each piece's exponential, and with L-BFGS-B to keep the amplitudes within their limits.
"""

from dataclasses import replace
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from .. import Array
from ..coordinates import to_matrices
from .generators import commutators, conjugations, on_system
from .model import Model
from .prediction import Predictor, total_variance
from .schedule import Controls, make_schedule

# The landscape has many maxima. So many starts take so many steps, and the best go on.
_HEATS = (16, 15), (5, 40), (2, 300)
_TINY = 1e-20


class Task(NamedTuple):
    """The `target` gate (d, d), to be made by the `controls` (k, d, d)."""

    target: Array
    controls: Array
    duration: float


class Infidelity:
    """One less the average gate fidelity, as a function of amplitudes (k, n_pieces)."""

    def __init__(self, model: Model, task: Task) -> None:
        dim, env_dim = model.family.system_dim, model.family.env_dim
        self._drift = task.duration * model.generator
        self._controls = on_system(commutators(task.controls), env_dim**2)
        self._controls *= task.duration * model.drive_gain
        self._states = np.kron(np.eye(dim**2), model.environment[0][:, None])
        # F = (d + Tr[target^T channel]) / (d (d + 1)): Nielsen, Phys. Lett. A 303, 249.
        trace = np.sqrt(env_dim) * np.eye(env_dim**2, 1) / (dim * (dim + 1))
        self._effects = np.kron(conjugations(task.target, task.target), trace)
        self._ceiling = dim / (dim + 1)

    def __call__(self, amplitudes: Array) -> tuple[float, Array]:
        """Its value, and its slope."""
        n_pieces = amplitudes.shape[1]
        exponents = (
            self._drift + np.tensordot(amplitudes.T, self._controls, 1)
        ) / n_pieces
        steps, states, effects = _exp(exponents), [self._states], [self._effects]
        for forward, backward in zip(steps, steps[::-1], strict=True):
            states.append(forward @ states[-1])
            effects.append(backward.T @ effects[-1])
        # The derivative of exp at A along E is Im exp(A + i h E) / h, to rounding.
        outer = states[:-1] @ np.swapaxes(effects[-2::-1], 1, 2)
        pulled = _exp(exponents + 1j * _TINY * outer).imag / _TINY
        slope = np.tensordot(self._controls, pulled, ([1, 2], [2, 1])) / n_pieces
        return self._ceiling - np.vdot(self._effects, states[-1]), -slope


def _exp(matrices: Array) -> Array:
    """By scaling and squaring, of a whole stack at once, as SciPy's is not."""
    n_halvings = max(int(np.frexp(2 * abs(matrices).sum(axis=1).max())[1]), 0)
    small, identity = matrices / 2**n_halvings, np.eye(matrices.shape[-1])
    square = small @ small
    cube, total = square @ small, np.zeros_like(small)
    for k in 9, 6, 3, 0:  # Taylor's series; its remainder is 5e-13 at a norm of 1/2.
        terms = identity + small / (k + 1) + square / ((k + 1) * (k + 2))
        total = cube @ total + terms / factorial(k)
    return np.linalg.matrix_power(total, 2**n_halvings)


def optimize(model: Model, task: Task, n_pieces: int, limits: Array) -> Array:
    """The best amplitudes (k, n_pieces) within the `limits` (k,) of the controls."""
    infidelity = Infidelity(model, task)
    # The unknowns are the angles by which the pieces turn, which are of order 1.
    spreads = np.ptp(np.linalg.eigvalsh(task.controls), axis=1, keepdims=True)
    unit = n_pieces / (task.duration * spreads)
    most = np.repeat(limits[:, None] / unit, n_pieces)

    def objective(angles: Array) -> tuple[float, Array]:
        value, slope = infidelity(unit * angles.reshape(-1, n_pieces))
        return value, (unit * slope).ravel()

    starts = _starts(np.minimum(most, 8 * np.pi / n_pieces).reshape(-1, n_pieces))
    for count, n_steps in _HEATS:
        options = {"maxiter": n_steps, "maxcor": 30, "ftol": 1e-8, "gtol": 1e-6}
        ends = [
            minimize(
                objective, start, jac=True, bounds=Bounds(-most, most), options=options
            )
            for start in starts[:count]
        ]
        starts = [end.x for end in sorted(ends, key=lambda end: end.fun)]
    return (unit * starts[0].reshape(-1, n_pieces)).clip(
        -limits[:, None], limits[:, None]
    )


def _starts(largest: Array) -> list[Array]:
    """Smooth random pulses of any strength, with up to four changes of sign."""
    rng, (n_controls, n_pieces) = np.random.default_rng(0), largest.shape
    waves = np.cos(
        np.outer(np.arange(5), np.pi * (np.arange(n_pieces) + 0.5) / n_pieces)
    )
    starts = []
    for index in range(_HEATS[0][0]):
        count = 1 + index % len(waves)
        shape = rng.normal(size=(n_controls, count)) @ waves[:count]
        starts.append((largest * np.tanh(rng.uniform(0.1, 2) * shape)).ravel())
    return starts


def predicted_infidelity(
    predictor: Predictor, task: Task, amplitudes: Array
) -> tuple[float, float]:
    """The pulse's infidelity, and the root-mean-square error of that.

    A pulse that is best on the model is insensitive, to first order, to errors that it
    could have made up for. So the second order counts: a channel that is off by a small
    rotation E has an infidelity of |E|**2 / (2 d (d + 1)).
    """
    dim, n_pieces = len(task.target), amplitudes.shape[1]
    basis, edges = np.eye(dim**2), np.linspace(0, task.duration, n_pieces + 1)
    pulse = Controls(
        to_matrices(basis[0]),
        edges[-1:].repeat(dim**2),
        np.zeros(0),
        np.zeros((0, dim, dim)),
        np.column_stack([edges[:-1], edges[1:]]),
        np.tensordot(amplitudes.T, task.controls, 1),
    )
    schedule = replace(make_schedule([pulse], 1), states=basis)
    ideal = predictor.ideal(basis[1:], preparation=True)
    weights = conjugations(task.target, task.target)[1:].T / (dim * (dim + 1))
    errors = ideal.errors(schedule)
    excess = ideal.excess_variance.mean()
    first = total_variance([np.tensordot(weights, one, 2) for one in errors])
    first += excess * np.sum(weights**2)
    second = (total_variance(errors) + excess).sum() / (2 * dim * (dim + 1))
    value, _ = Infidelity(predictor.model, task)(amplitudes)
    return float(value), float(np.sqrt(first + 3 * second**2))
