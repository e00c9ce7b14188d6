"""The lines of a signal as a table, in the units of the fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core import Array
from ..._markovian_embedding import MarkovianEmbedding, result_of
from .errors import Row, describe
from .fit import DECAY, Line, LineFit
from .parts import complex_lines, observable_lines, qubit_lines
from .search import choose_lines
from .signal import Signal

# Below this share of the largest amplitude, what shows at two times is no line.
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
    Observables that each show one plain decay, as several qubits do, get a line each.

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
            "exponential" or "gaussian". Where the data insist, the envelope is the
            product of both, or exp(-(t / lifetime)^p) with p from 1 to 4. It is then
            named after the nearer of the two.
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
    fitted = result_of(model)
    runs = fitted.without_outliers(fitted.read(X))
    signal = Signal.of(runs, fitted)
    exponents = signal.span * fitted.model.modes.exponents[1:]
    if fitted.layout.is_hermitian and fitted.layout.shape == (2, 2):
        parts = qubit_lines(signal, exponents, fitted.is_unitary)
    elif signal.is_complex:
        parts = complex_lines(signal, exponents)
    elif fitted.layout.is_hermitian:
        parts = [describe(choose_lines(signal, exponents))]
    else:
        parts = observable_lines(choose_lines(signal, exponents))

    table = pd.DataFrame(
        [row for part in parts for row in part.rows], None, Row._fields
    )
    table = table.astype(Row.__annotations__)
    is_blip = (table["lifetime"] < np.unique(signal.times)[:3][-1]) & (
        table["amplitude"] < _MINOR * table.eval("amplitude - amplitude_stderr").max()
    )
    order = table.pop("strength")[~is_blip].sort_values(ascending=False).index
    unit = signal.span * fitted.clock.dt
    table[["frequency", "frequency_stderr"]] /= unit
    table[["lifetime", "lifetime_stderr"]] *= unit
    covariance = linalg.block_diag(*(part.covariance for part in parts)) / unit**2
    return LineTable(
        table.loc[order].reset_index(drop=True), covariance[np.ix_(order, order)]
    )


def single_exponential(
    model: MarkovianEmbedding, X: Any, guess: float
) -> tuple[float, float]:
    """The lifetime, and its error, that labs usually quote for a decay.

    That is one exponential and an offset, fitted to a complex signal's magnitude.
    """
    fitted = result_of(model)
    runs = fitted.without_outliers(fitted.read(X))
    if fitted.layout.is_complex:
        runs = [run._replace(values=abs(run.values)) for run in runs]
    signal = Signal.of(runs, fitted)
    unit = signal.span * fitted.clock.dt
    fit = LineFit(signal, (Line(0, unit / guess, 0, 0, (DECAY,)),)).refined()
    (row,) = describe(fit, has_known_shapes=True).rows
    return unit * row.lifetime, unit * row.lifetime_stderr
