"""The lines of a model's runs, as a table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core import Array
from ..._core.lines.estimates import Estimate, Part
from ..._core.lines.fit import Known
from ..._core.lines.parts import Finder
from ..._core.lines.signal import Series
from ..._core.modal.observations import Run
from ..._layout import Layout
from ..._markovian_embedding import MarkovianEmbedding, result_of
from ..._markovian_embedding.codec import Clock
from ..._warnings import emit
from .notices import not_free_decay

COLUMNS = list(Estimate._fields[: Estimate._fields.index("offset")])
# Below this share of the largest amplitude, what shows at two times is no line.
_MINOR = 0.1


class LineTable(NamedTuple):
    """The result of `lines`, and the covariance of its frequencies."""

    table: pd.DataFrame
    covariance: Array


def lines(model: MarkovianEmbedding, X: Any) -> pd.DataFrame:
    """The fewest decays and fringes that describe `X`, with their standard errors.

    Each line is, with its real part for real data::

        amplitude * exp(i (2 pi frequency t + phase) - (t / lifetime)**exponent)

    A line or a change of shape is kept only if noise could not explain its gain. All
    runs share the lines, with amplitudes and phases of their own. So do the channels,
    unless they fit better apart, as several qubits do: each then gets its own rows.

    Parameters
    ----------
    model : MarkovianEmbedding
        Its modes are where the search starts.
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
            The time at which the envelope is 1/e. If no decay was seen, it is huge and
            its error is larger still.
        shape, exponent
            "exponential" with 1, "gaussian" with 2, or "stretched". The product of the
            first two counts as stretched, with its logarithmic slope at the lifetime.
        amplitude
            At time 0: the norm over the channels, and the root mean square over the
            runs. For a qubit it is a length of the Bloch vector.
        channel, phase
            The name or index of the channel where the line is strongest, and its phase
            there at time 0, in radians. A real signal that rises has the phase pi.
        frequency_stderr, lifetime_stderr, amplitude_stderr, ...
            With the doubt about the shape; 0 for what was not fitted.

    See Also
    --------
    fit_lines : The same for many traces, each on its own and without a model.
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
    fitted = result_of(model)
    modes = fitted.model.modes.exponents / fitted.clock.dt
    finder = Finder(Known(), modes[modes != 0], end_alike=True)
    series = _as_series(fitted.read(X), fitted.clock)
    parts = find_parts(finder, series, fitted.layout, fitted.is_unitary)
    emit([not_free_decay([part.fit for part in parts])])
    found, covariance = strongest_first(parts)
    return LineTable(pd.DataFrame(as_columns(found), columns=COLUMNS), covariance)


def single_exponential(model: MarkovianEmbedding, X: Any) -> tuple[float, float]:
    """The lifetime, and its error, that labs usually quote for a decay.

    That is one exponential and an offset, fitted to a complex signal's magnitude.
    """
    fitted = result_of(model)
    times, values, variances = _as_series(fitted.read(X), fitted.clock)
    values = abs(values) if fitted.layout.is_complex else values
    finder = Finder(Known(1, "exponential", frequency=0), end_alike=True)
    (line,) = finder.signal(Series(times, values, variances.real))[0].lines
    return line.lifetime, line.lifetime_stderr


def _as_series(runs: Sequence[Run], clock: Clock) -> Series:
    return Series.of([(clock.times(run[0]), *run[1:]) for run in runs])


def find_parts(
    finder: Finder, series: Series, layout: Layout, is_driven: bool = False
) -> list[Part]:
    if layout.is_hermitian and layout.shape == (2, 2):
        times, values, variances = series.channels(np.s_[-3:])
        return finder.qubit(Series(times, 2**0.5 * values, 2 * variances), is_driven)
    is_matrix = len(layout.shape) == 2
    parts = finder.signal(series) if is_matrix else finder.observables(series)
    for part in parts if layout.names else []:
        named = (e._replace(channel=layout.names[e.channel]) for e in part.lines)
        part.lines[:] = named
    return parts


def strongest_first(parts: list[Part]) -> tuple[list[Estimate], Array]:
    """The lines that are worth a row, and the covariance of their frequencies."""
    found, is_shown = [line for part in parts for line in part.lines], []
    for fit, own, _ in parts:
        sizes = np.linalg.norm(fit.amplitudes, axis=0)
        is_brief = (
            np.array([e.rate for e in fit.lines]) * fit.signal.steps[:2].sum() > 1
        )
        is_vague = np.array([e.lifetime_stderr > e.lifetime / 2 for e in own], bool)
        is_blip = is_brief & (
            sizes < np.where(is_vague, 1, _MINOR) * sizes.max(initial=0)
        )
        is_shown += list(~is_blip | bool(fit.known.n_lines))
    order = [k for k in np.argsort([-line.strength for line in found]) if is_shown[k]]
    blocks = [part.covariance for part in parts]
    covariance = linalg.block_diag(*blocks) if len(blocks) > 1 else blocks[0]
    return [found[k] for k in order], covariance[np.ix_(order, order)]


def as_columns(found: Sequence[Estimate]) -> dict[str, Any]:
    """For a DataFrame, with the right types even if there is no line."""
    columns = {}
    for index, (name, kind) in enumerate(Estimate.__annotations__.items()):
        cells = [line[index] for line in found]
        columns[name] = np.array(cells, kind) if kind in (str, float) else cells
    return columns
