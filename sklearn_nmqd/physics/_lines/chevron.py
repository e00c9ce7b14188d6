"""The hyperbola that the fringes of a swept setting follow."""

from collections.abc import Sequence
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from ..._core import Array
from ..._core.lines.fit import Known, inverse_gram
from ..._core.stats.noise import noise_level
from ..._core.stats.propagation import student_factor
from ..._warnings import ReliabilityWarning, emit, notice
from .traces import Outcome, each_group, group_traces, labels_of, outcome_of

# Beyond so many standard errors, a fringe is an alias or belongs to something else.
_FAR = 4
# Before there is a fit, a fringe is near a hyperbola within this share of itself.
_NEAR = 0.03


class Chevron(NamedTuple):
    """The result of `fit_chevron`, and the `fringes` behind it."""

    parameters: pd.DataFrame
    fringes: pd.DataFrame
    notice: ReliabilityWarning | None


def fit_chevron(X: Any, sweep: str) -> pd.DataFrame:
    """Fit f = sqrt(gap² + slope² (x - centre)²) to the fringes of a swept setting x.

    The fringes of each trace are found as by `fit_lines`. Those that lie off the
    hyperbola, such as aliases, are left out, and so are traces that show none.

    Parameters
    ----------
    X : list of Trajectory
        The traces of one chevron.
    sweep : str
        The label that holds x.

    Returns
    -------
    DataFrame
        The rows "centre", "gap" and "slope", with the columns "value" and "stderr".
        The gap is the Rabi frequency on resonance, or 2g for a swap at the coupling g.

    See Also
    --------
    sklearn_nmqd.plotting.ChevronDisplay : The data beside the fit.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import Trajectory, physics
    >>> t, traces = np.linspace(0, 10, 60), []
    >>> for flux in np.linspace(-1, 1, 11):
    ...     f = np.hypot(0.5, 0.8 * (flux - 0.2))
    ...     excited = (0.5 / f * np.sin(np.pi * f * t)) ** 2
    ...     traces.append(Trajectory(excited, t, labels={"flux": flux}))
    >>> physics.fit_chevron(traces, "flux")["value"].round(3).to_dict()
    {'centre': 0.2, 'gap': 0.5, 'slope': 0.8}
    """
    chevron = find_chevron(swept(X, sweep), sweep)
    emit([chevron.notice])
    return chevron.parameters


def swept(X: Any, sweep: str) -> list[Any]:
    """The traces, in the order of the setting."""
    traces = [trace for group in group_traces(X, sweep) for trace in group]
    for labels in map(labels_of, traces):
        if not isinstance(labels.get(sweep), Real) or not np.isfinite(labels[sweep]):
            raise ValueError(
                f"Each trace needs a number as {sweep!r}; one has {labels}."
            )
    return sorted(traces, key=lambda trace: trace.labels[sweep])


def find_chevron(
    traces: Sequence[Any], sweep: str, outcomes: Sequence[Outcome] = ()
) -> Chevron:
    """`outcomes` are those of the traces, if they were fitted already."""
    outcomes = outcomes or each_group(outcome_of, [[e] for e in traces], Known(), None)
    has_signal = any(own.lines for own in outcomes)
    # A fringe that is too faint to be sure of counts, if its neighbours agree.
    outcomes = [
        own
        if not has_signal or any(line.frequency for line in own.lines)
        else outcome_of([trace], Known(2, "exponential"))
        for trace, own in zip(traces, outcomes, strict=True)
    ]
    rows = [
        (index, each.labels[sweep], abs(e.frequency), e.frequency_stderr, e.strength)
        for index, each in enumerate(outcomes)
        for e in each.lines
        if abs(e.frequency) > 3 * e.frequency_stderr
    ]
    trace, x, f, errors, strength = np.reshape(rows, (-1, 5)).T
    if (count := len(set(x))) < 3:
        raise ValueError(
            f"A chevron needs fringes at 3 or more values of {sweep!r}, and these "
            f"traces show them at {count}. Scan for longer, or nearer to resonance."
        )
    middle, width, top = (x.max() + x.min()) / 2, np.ptp(x), f.max()
    u, f, errors = (x - middle) / width, f / top, errors / top
    values, leeway = _consensus(u, f, strength), np.hypot(errors, _NEAR * f / _FAR)
    for _ in range(4):
        misses = abs(_frequency(u, *values) - f) / leeway
        nearest = pd.Series(misses).groupby(trace).transform("min").to_numpy()
        used = (misses == nearest) & (misses <= max(_FAR, np.sort(misses)[2]))
        result = optimize.least_squares(
            lambda values, k: (_frequency(u[k], *values) - f[k]) / errors[k],
            values,
            args=(used,),
            method="lm",
        )
        values = result.x
        level, dof = noise_level(2 * result.cost, used.sum() - 3, is_stated=True)
        leeway = np.minimum(leeway, errors * np.sqrt(max(level, 1)))
    variances = max(level, 1) * inverse_gram(result.jac.T @ result.jac).diagonal()
    value, stderr = values.copy(), np.sqrt(abs(variances)) * student_factor(dof)
    value[1:] = np.sqrt(max(values[1], 0)), abs(values[2])
    stderr[1] = np.sqrt(value[1] ** 2 + stderr[1]) - value[1]
    scales = np.array([width, top, top / width])
    columns = {"value": value * scales + [middle, 0, 0], "stderr": stderr * scales}
    parameters = pd.DataFrame(columns, ["centre", "gap", "slope"])
    fringes = {"setting": x, "frequency": f * top, "stderr": errors * top, "used": used}
    is_outside = abs(values[0]) + abs(variances[0]) ** 0.5 > 0.5
    doubt = _doubt(is_outside, strength[used].sum() / strength.sum())
    return Chevron(parameters, pd.DataFrame(fringes), doubt)


def _doubt(is_outside: bool, share: float) -> ReliabilityWarning | None:
    """`share` is that of the fringes' strength which lies on the hyperbola."""
    causes = [
        f"The hyperbola explains only {share:.0%} of the fringes, so look at the map "
        "for a further level or a second qubit."
    ] * bool(share < 2 / 3)
    causes += [
        "The fringes are not seen to slow down and speed up again, so widen the sweep "
        "until it crosses the centre."
    ] * bool(is_outside)
    text = " ".join(["The chevron's centre and gap are not to be relied on.", *causes])
    return notice("poor_chevron", text) if causes else None


def _frequency(x: Array, centre: Any, gap_squared: Any, slope: Any) -> Array:
    """The square of the gap has a sound error even where the gap closes."""
    return np.sqrt((gap_squared + (slope * (x - centre)) ** 2).clip(min=1e-12))


def _consensus(x: Array, f: Array, strength: Array) -> Array:
    """Of the hyperbolas through three of the fringes, that which most are near."""
    some = np.linspace(0, len(x) - 1, min(len(x), 25)).astype(int)
    triples = np.array(list(combinations(some, 3)))
    squares = np.linalg.pinv(x[triples, None] ** [2, 1, 0]) @ f[triples, None] ** 2
    a, b, c = squares.transpose(1, 0, 2)
    a = a.clip(min=1e-6)
    centre = -b / (2 * a)
    trials = centre, (c - a * centre**2).clip(min=0), np.sqrt(a)
    curves = _frequency(x, *trials)
    support = 1 / (1 + ((curves / f - 1) / _NEAR) ** 2) @ strength
    # A fringe that the setting does not move is no part of the chevron.
    support *= np.tanh(np.ptp(curves, axis=1) / curves.mean(axis=1) / (5 * _NEAR)) ** 2
    return np.array(trials)[:, support.argmax(), 0]
