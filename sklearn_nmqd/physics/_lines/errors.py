"""The values of fitted lines, with their standard errors."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core import Array
from .fit import TURNING, LineFit
from .search import is_false_fringe, plausible_shapes, score


class Row(NamedTuple):
    """The columns of `lines` in the signal's unit of time, and the line's strength."""

    name: str
    frequency: float
    lifetime: float
    shape: str
    amplitude: float
    frequency_stderr: float
    lifetime_stderr: float
    amplitude_stderr: float
    strength: float


class Described(NamedTuple):
    """A row for each line, and the covariance of their frequencies."""

    rows: list[Row]
    covariance: Array


def describe(fit: LineFit, *, has_known_shapes: bool = False) -> Described:
    if not fit.lines:
        return Described([], np.zeros((0, 0)))
    # Student's factor keeps 1.96 errors a 95% interval when few values are to spare.
    noise = fit.noise * (special.stdtrit(fit.freedom, 0.975) / 1.96) ** 2
    owners, kinds = fit.free
    own = np.equal.outer(np.arange(len(fit.lines)), owners)
    signs = np.where(fit.signal.is_complex, 1, np.sign(fit.parameters[:, [TURNING]]))
    by_frequency = own * (kinds == TURNING) * signs / (2 * np.pi)
    covariance = noise * by_frequency @ fit.covariance @ by_frequency.T

    rows = []
    for index, line in enumerate(fit.lines):
        frequency, lifetime, amplitude = _values(fit, index)
        by_lifetime = own[index] * line.lifetime_slopes[kinds]
        variances = [
            covariance[index, index],
            noise * by_lifetime @ fit.covariance @ by_lifetime,
            noise * fit.variance_along(_amplitude(fit, index)[1]),
        ]
        if is_false_fringe(fit, index):
            variances[1] += _splitting_doubt(frequency, lifetime, variances[0])
        doubts = 0 if has_known_shapes else _shape_doubt(fit, index)
        errors = np.sqrt(np.abs(variances) + doubts)
        cells = "", frequency, lifetime, line.shape, amplitude, *errors
        rows.append(Row._make([*cells, fit.strength(index)[0]]))
    return Described(rows, covariance)


def _values(fit: LineFit, index: int) -> Array:
    """The frequency, the lifetime and the amplitude of one line."""
    line = fit.lines[index]
    turning = line.turning if fit.signal.is_complex else abs(line.turning)
    return np.array([turning / (2 * np.pi), line.lifetime, _amplitude(fit, index)[0]])


def _amplitude(fit: LineFit, index: int) -> tuple[float, Array]:
    """The largest excursion of a line, and its gradient by all complex amplitudes."""
    own, gradient = fit.amplitudes[..., index], np.zeros_like(fit.amplitudes)
    if not fit.signal.is_complex:
        # A real fringe traces an ellipse through the channels; this is its long axis.
        turn = np.exp(0.5j * np.angle(np.sum(own**2, axis=1, keepdims=True)))
        own = (own / turn).real * turn
    size = np.sqrt(np.sum(abs(own) ** 2) / len(own))
    gradient[..., index] = own / (len(own) * size or 1)
    return size, gradient


def _splitting_doubt(frequency: float, lifetime: float, variance: float) -> float:
    """The square of how far from `lifetime` two decays could lie and look like one.

    The data fix ω², of this `variance` in the frequency. Below 0 it stands for two
    decays, whose rates lie |ω| to either side.
    """
    error_of_square = 8 * np.pi**2 * frequency * np.sqrt(abs(variance))
    return lifetime**2 * min(lifetime**2 * error_of_square, 1)


def _shape_doubt(fit: LineFit, index: int) -> Array:
    """The mean square shift of a line's values, over the shapes that it might have."""
    rivals = [fit, *plausible_shapes(fit, index)]
    weights = special.softmax([-score(rival) / 2 for rival in rivals])
    shifts = np.array([_values(rival, index) for rival in rivals]) - _values(fit, index)
    # A rival that sees no decay at all says no more than that the lifetime is in doubt.
    shifts[:, 1] = shifts[:, 1].clip(max=_values(fit, index)[1])
    return weights @ shifts**2
