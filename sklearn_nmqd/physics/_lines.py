"""The lines of a signal as a physicist names them: T1, T2* and frequencies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from .._core import Array
from .._core.modal.measurements import Run
from .._core.modal.weights import usable_variances
from .._markovian_embedding import MarkovianEmbedding
from .._markovian_embedding.file import Fitted
from ._arguments import fitted_of
from ._line_fit import NEGLIGIBLE, TURNING, LineFit, Signal
from ._line_search import choose_lines, lifetime_of, plausible_shapes, score

_COLUMNS = {
    "name": str,
    "frequency": float,
    "lifetime": float,
    "shape": str,
    "amplitude": float,
    "frequency_stderr": float,
    "lifetime_stderr": float,
    "amplitude_stderr": float,
}
# The share of a line's power that must lie along Z, or across it, for a name.
_ALIGNED = 0.9
# Below this share of the strongest line, what shows at two times is no line.
_MINOR = 0.1


class LineTable(NamedTuple):
    """The result of `lines`, and the covariance of its frequencies."""

    table: pd.DataFrame
    covariance: Array


def lines(model: MarkovianEmbedding, X: Any) -> pd.DataFrame:
    """The fewest decays and fringes that describe `X`, with their standard errors.

    Each line is ``amplitude * exp(2 pi i frequency t) * envelope(t)``, or its real part
    for real data. The envelope is exp(-t / lifetime) or exp(-(t / lifetime)²). All runs
    and channels share a line's frequency and envelope, and each has its own amplitude
    and phase. The lines are fitted to `X`, starting from the model's modes, and a line
    or a change of shape is kept only if noise could not explain its gain.

    Parameters
    ----------
    model : MarkovianEmbedding
    X : trajectories
        Usually those that `model` was fitted to.

    Returns
    -------
    DataFrame
        A row for each line, the strongest first. The steady state has none, and nor
        has a small transient that is over by the third time.

        name
            For a qubit's states, "T1" for a decay along Z, and "T2*" for a line in X
            and Y. Otherwise empty.
        frequency
            In cycles per unit of time, and 0 for a plain decay. It has a sign in a
            complex signal, and in X + iY.
        lifetime
            The time in which the envelope falls to 1/e. If no decay was seen, it is
            huge and its error is larger still.
        shape
            "exponential" or "gaussian". An envelope that needs both factors is named
            after the one that has decayed more at its lifetime.
        amplitude
            At the origin of the clock: the norm over the channels, and the root mean
            square over the runs. For a qubit it is a length of the Bloch vector.
        frequency_stderr, lifetime_stderr, amplitude_stderr
            From the scatter about the lines, with the doubt about the shape.

    See Also
    --------
    sklearn_nmqd.MarkovianEmbedding.spectrum : Every mode of the model.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import MarkovianEmbedding, Trajectory, physics
    >>> t = np.linspace(0, 40, 120)
    >>> fringe = np.exp(-((t / 20) ** 2)) * np.cos(2 * np.pi * 0.25 * t)
    >>> X = [Trajectory(fringe + np.random.default_rng(0).normal(0, 0.01, 120), t)]
    >>> table = physics.lines(MarkovianEmbedding().fit(X), X)
    >>> table[["frequency", "lifetime", "shape"]].round({"frequency": 3, "lifetime": 0})
       frequency  lifetime     shape
    0       0.25      20.0  gaussian
    """
    return line_table(model, X).table


def line_table(model: MarkovianEmbedding, X: Any) -> LineTable:
    fitted, runs = fitted_of(model), model._read(X)
    runs = [own.run for own in model._forecast(runs, [run.times[:1] for run in runs])]
    span = max(run.times[-1] for run in runs) or 1.0
    signal = _as_signal(runs, fitted, span)
    exponents = span * fitted.model.modes.exponents[1:]
    if fitted.layout.is_hermitian and fitted.layout.shape == (2, 2):
        parts = _qubit_lines(signal, exponents)
    else:
        parts = [_described(choose_lines(signal, exponents))]

    table = pd.DataFrame(
        [row for rows, _ in parts for row in rows], columns=list(_COLUMNS)
    )
    table, unit = table.astype(_COLUMNS), span * fitted.clock.dt
    table[["frequency", "frequency_stderr"]] /= unit
    table[["lifetime", "lifetime_stderr"]] *= unit
    times = np.unique(np.concatenate([run.times for run in runs]))
    is_blip = table["lifetime"] < times[:3][-1] * fitted.clock.dt
    is_blip &= (
        table["amplitude"]
        < _MINOR * (table["amplitude"] - table["amplitude_stderr"]).max()
    )
    # Lines that the data cannot tell apart have huge amplitudes, and errors to match.
    strengths = (table["amplitude"] - table["amplitude_stderr"])[~is_blip]
    order = strengths.sort_values(ascending=False).index.to_numpy()
    covariance = linalg.block_diag(*(part for _, part in parts)) / unit**2
    return LineTable(
        table.iloc[order].reset_index(drop=True), covariance[np.ix_(order, order)]
    )


_Rows = tuple[list[dict[str, Any]], Array]


def _as_signal(runs: Sequence[Run], fitted: Fitted, span: float) -> Signal:
    shape = len(runs), runs[0].values.shape[1], max(len(run.times) for run in runs)
    values = np.full(shape, np.nan, dtype=runs[0].values.dtype)
    stated, times = np.full(shape, np.nan), np.zeros((shape[0], 1, shape[2]))
    for index, run in enumerate(runs):
        rows = np.s_[index, :, : len(run.times)]
        values[rows], stated[rows] = run.values.T, run.variances.T
        times[rows] = run.times / span
    stated = usable_variances(stated.swapaxes(1, 2)).swapaxes(1, 2)
    scales = fitted.model.scales[:, None]
    if (
        fitted.layout.is_hermitian
    ):  # A coordinate that holds only rounding is not precise.
        scales = scales.clip(min=1e-2 * scales.max())
    variances = np.where(np.isnan(stated), fitted.model.noise * scales**2, stated)
    roots = ~np.isnan(values) / np.sqrt(variances)
    roots, values = roots / roots.max(), np.nan_to_num(values)
    centres = (roots**2 * values).sum(axis=(0, 2)) / (roots**2).sum(axis=(0, 2)).clip(
        1e-300
    )
    energy = np.sum(abs(roots * (values - centres[:, None])) ** 2)
    energy += 1e-12 * np.sum(abs(roots * values) ** 2)
    values = values - centres[:, None]
    if is_complex := np.iscomplexobj(values):
        values, roots = np.concatenate([values.real, values.imag], 2), np.tile(roots, 2)
    # Delays count from the preparation; times that begin much later are a time stamp.
    head_start = fitted.clock.origin / (span * fitted.clock.dt)
    return Signal(
        values,
        roots / np.sqrt(energy or 1),
        times[:1] if (times == times[0]).all() else times,
        is_complex,
        head_start if 0 < head_start < 1 else 0.0,
    )


def _qubit_lines(signal: Signal, exponents: Array) -> list[_Rows]:
    """Z and X + iY have lines of their own, unless one turns into the other."""
    bloch = signal._replace(
        values=np.sqrt(2) * signal.values, roots=signal.roots / np.sqrt(2)
    )

    def part(channels: slice, is_complex: bool) -> Signal:
        values, roots = (
            array[:, channels].reshape(len(array), 1, -1) for array in bloch[:2]
        )
        return bloch._replace(values=values, roots=roots, is_complex=is_complex)

    along = choose_lines(part(np.s_[-1:], False), exponents)
    across = _with_detunings(choose_lines(part(np.s_[-3:-1], True), exponents))
    if _share_a_fringe(along, across):
        whole = bloch._replace(values=bloch.values[:, -3:], roots=bloch.roots[:, -3:])
        return [_named_by_direction(choose_lines(whole, exponents))]
    parts = [_described(along), _described(across)]
    for row in parts[0][0]:
        row["name"] = "" if row["frequency"] else "T1"
    for row in parts[1][0]:
        row["name"] = "T2*"
    return parts


def _with_detunings(fit: LineFit) -> LineFit:
    """A detuning is wanted with its error, even if it is too small to be sure of."""
    lines = (
        line._replace(free=tuple(sorted({TURNING, *line.free}))) for line in fit.lines
    )
    return replace(fit, lines=tuple(lines)).refined()


def _share_a_fringe(one: LineFit, other: LineFit) -> bool:
    """Whether a fringe of `one` is in `other` too, within a fifth of its width."""
    return any(
        abs(
            complex(
                abs(a.turning) - abs(b.turning), 1 / lifetime_of(a) - 1 / lifetime_of(b)
            )
        )
        < 0.2 * (1 / lifetime_of(a) + np.pi)
        for a in one.lines
        for b in other.lines
        if TURNING in a.free
    )


def _named_by_direction(fit: LineFit) -> _Rows:
    rows, covariance = _described(fit)
    signs = np.ones(len(rows))
    for index, (row, (x, y, z)) in enumerate(zip(rows, fit.amplitudes.T, strict=True)):
        across, along = np.sum(abs(x) ** 2 + abs(y) ** 2), np.sum(abs(z) ** 2)
        if along > _ALIGNED * (along + across) and not row["frequency"]:
            row["name"] = "T1"
        elif across > _ALIGNED * (along + across):
            turns_back = np.sign(fit.lines[index].turning) * np.vdot(x, y).imag > 0
            signs[index] = -1 if turns_back else 1
            row["name"], row["frequency"] = "T2*", signs[index] * row["frequency"]
    return rows, covariance * np.outer(signs, signs)


def _described(fit: LineFit) -> _Rows:
    """A row for each line, in the signal's unit of time; and their covariance."""
    if not fit.lines:
        return [], np.zeros((0, 0))
    freedom = max(fit.signal.n_values - fit.n_parameters, 1)
    # Student's factor keeps 1.96 errors a 95% interval when few values are to spare.
    student = special.stdtrit(freedom, 0.975) / 1.96
    noise = fit.misfit / freedom * student**2 + NEGLIGIBLE
    owners, kinds = fit.free
    own = np.equal.outer(np.arange(len(fit.lines)), owners)
    signs = np.where(fit.signal.is_complex, 1, np.sign(fit.parameters[:, [TURNING]]))
    by_frequency = own * (kinds == TURNING) * signs / (2 * np.pi)
    covariance = noise * by_frequency @ fit.covariance @ by_frequency.T

    rows = []
    for index, line in enumerate(fit.lines):
        values = _values(fit, index)
        lifetime = values[1]
        slopes = lifetime**kinds / max(line.decay + 2 * line.spread * lifetime, 1e-100)
        by_lifetime = own[index] * (kinds != TURNING) * slopes
        variances = _shape_doubt(fit, index) + np.array(
            [
                covariance[index, index],
                noise * by_lifetime @ fit.covariance @ by_lifetime,
                noise * fit.variance_along(_amplitude(fit, index)[1]),
            ]
        )
        shape = "gaussian" if line.spread * lifetime > line.decay else "exponential"
        cells = "", *values[:2], shape, values[2], *np.sqrt(abs(variances))
        rows.append(dict(zip(_COLUMNS, cells, strict=True)))
    return rows, covariance


def _values(fit: LineFit, index: int) -> Array:
    """The frequency, the lifetime and the amplitude of one line."""
    line = fit.lines[index]
    turning = line.turning if fit.signal.is_complex else abs(line.turning)
    return np.array(
        [turning / (2 * np.pi), lifetime_of(line), _amplitude(fit, index)[0]]
    )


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


def _shape_doubt(fit: LineFit, index: int) -> Array:
    """The mean square shift of a line's values, over the shapes that it might have."""
    rivals = [fit, *plausible_shapes(fit, index)]
    weights = special.softmax([-score(rival) / 2 for rival in rivals])
    shifts = np.array([_values(rival, index) for rival in rivals]) - _values(fit, index)
    # A rival that sees no decay at all says no more than that the lifetime is in doubt.
    shifts[:, 1] = shifts[:, 1].clip(max=_values(fit, index)[1])
    return weights @ shifts**2
