"""Linear maps from one time to the next: learning them, and running them forward."""

from collections.abc import Sequence

import numpy as np

from .. import Array
from .least_squares import least_squares

# An operator this sensitive to a change of its eigenvalues is all but defective.
_DEFECTIVE_SENSITIVITY = 1e5
# Growth raises the variance by this factor from each third of the runs to the next,
# and a fit without it has so many times the error.
_NOTABLE_RISE, _WORSE_FIT = 1.1, 3


def step_operator(latent: Sequence[Array]) -> Array:
    """The paper's M = Y X^+, as the matrix with ``next_state = M @ state``."""
    return least_squares([run[:-1] for run in latent], [run[1:] for run in latent]).T


def eigenmodes(operator: Array) -> tuple[Array, Array]:
    """Eigenvalues, the longest-lived first, and eigenvectors as columns."""
    eigenvalues, modes = np.linalg.eig(operator)
    order = np.lexsort((-eigenvalues.imag, -abs(eigenvalues)))
    return eigenvalues[order].astype(complex), modes[:, order].astype(complex)


def into_unit_disc(eigenvalues: Array) -> Array:
    """Pull growing eigenvalues onto the unit circle, keeping their frequencies."""
    return eigenvalues / np.maximum(abs(eigenvalues), 1)


def stabilize_operator(
    operator: Array, eigenvalues: Array, modes: Array
) -> tuple[Array, Array]:
    """The operator with its growing modes held steady, and its eigenvalues."""
    radius = abs(eigenvalues).max(initial=0)
    if radius <= 1:
        return operator, eigenvalues
    stable = into_unit_disc(eigenvalues)
    if np.linalg.slogdet(modes)[0] != 0:
        change = np.linalg.solve(modes.T, (modes * (stable - eigenvalues)).T).T
        if abs(change).max() <= _DEFECTIVE_SENSITIVITY * (radius - 1):
            return operator + (
                change if np.iscomplexobj(operator) else change.real
            ), stable
    # Moving one of two all but parallel modes would wreck both, so damp all alike.
    return operator / radius, eigenvalues / radius


def growth_rate(
    latent: Sequence[Array], operator: Array, eigenvalues: Array, modes: Array
) -> float:
    """The rate per step at which the runs grow; 0 if a stable operator would do.

    Noise also pushes eigenvalues out of the unit disc, but holding those steady costs
    the fit little. A rank that is too low does too, but its runs still settle down.
    """
    n_steps = max(map(len, latent)) - 1
    radius = abs(eigenvalues).max(initial=0)
    if radius < _NOTABLE_RISE ** (1 / n_steps):
        return 0.0
    thirds = [np.array_split(run, 3) for run in latent if len(run) >= 6]
    motion = np.sum([[part.var(axis=0).sum() for part in run] for run in thirds], 0)
    if not thirds or (motion[1:] <= _NOTABLE_RISE * motion[:-1]).any():
        return 0.0
    stable, _ = stabilize_operator(operator, eigenvalues, modes)
    starts = np.array([run[0] for run in latent])
    identity = np.eye(len(operator))

    def error_of(step: Array) -> float:
        pairs = zip(latent, propagate(step, identity, starts, n_steps), strict=True)
        errors = [run[1:] - retraced[: len(run) - 1] for run, retraced in pairs]
        return float(np.linalg.norm(np.concatenate(errors)))

    with np.errstate(over="ignore", invalid="ignore"):
        is_needed = error_of(stable) > _WORSE_FIT * error_of(operator)
    return float(np.log(radius)) if is_needed else 0.0


def propagate(operator: Array, readout: Array, states: Array, n_steps: int) -> Array:
    """``readout @ operator**t @ state`` for t = 1..n_steps, as (n_states, n_steps, c).

    The read-outs of one block of steps are found once, and the states then jump a
    block at a time, so there are about sqrt(n_steps) turns of each loop.
    """
    block = int(np.ceil(np.sqrt(n_steps)))
    jumps = [operator]
    for _ in range(block - 1):
        jumps.append(jumps[-1] @ operator)
    readouts = np.concatenate([readout @ jump for jump in jumps])
    starts = [states]
    for _ in range((n_steps - 1) // block):
        starts.append(starts[-1] @ jumps[-1].T)
    outputs = np.stack(starts, axis=1) @ readouts.T
    return outputs.reshape(len(states), -1, len(readout))[:, :n_steps]


def roll_forward(weights: Array, windows: Array, n_steps: int) -> Array:
    """Append ``window @ weights`` to each window, over and over."""
    width, size = weights.shape
    series = np.empty(
        (len(windows), width + n_steps * size), dtype=np.result_type(weights, windows)
    )
    series[:, :width] = windows
    for start in range(0, n_steps * size, size):
        stop = start + width
        np.matmul(series[:, start:stop], weights, out=series[:, stop : stop + size])
    return series[:, width:].reshape(len(windows), n_steps, size)
