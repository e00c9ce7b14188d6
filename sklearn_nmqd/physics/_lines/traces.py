"""The lines of many traces, each fitted on its own."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Complex, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import delayed
from tqdm import tqdm

from ..._core.lines.estimates import Estimate, Part
from ..._core.lines.fit import Known
from ..._core.lines.parts import Finder
from ..._core.lines.signal import Series
from ..._core.parallel import in_batches
from ..._data.arguments import check_count
from ..._data.objects import as_list_of_runs, is_list
from ..._data.runs import as_trajectories
from ..._data.trajectory import Trajectory
from ..._data.units import in_one_unit
from ..._layout import Layout
from ..._markovian_embedding.codec import Clock, encode
from ..._warnings import ReliabilityWarning, notice
from .notices import notices_of
from .table import COLUMNS, as_columns, find_parts, strongest_first

_SHAPES = ("auto", "exponential", "gaussian", "stretched")
_FIXABLE = Known._fields[2:]
_NO_LINE = Estimate._make([np.nan] * len(Estimate._fields))._replace(name="", shape="")
# So many traces for each worker between two steps of the progress bar.
_BATCH = 100


class Outcome(NamedTuple):
    """Of one trace, or of a group that shares its lines."""

    labels: dict[str, Any]
    lines: list[Estimate]
    chi_squared: float
    notices: list[ReliabilityWarning]


def fit_lines(
    X: Any,
    *,
    by: str | Sequence[str] | None = None,
    n_lines: int | str = "auto",
    shape: str = "auto",
    fixed: Mapping[str, complex] | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The decays and fringes of each trace, with their standard errors, in one table.

    A trace is an offset plus lines, as `lines` defines them. Their number and shapes
    are found, outliers are left out, and I + iQ is taken along the axis of its signal.

    Parameters
    ----------
    X : list of Trajectory
        Such as `io.read_traces` returns. Any other form of runs will do too.
    by : str or list of str, optional
        Traces that agree in these labels share their frequencies and envelopes. Their
        rows keep the labels that they have in common.
    n_lines : "auto" or int, default="auto"
    shape : {"auto", "exponential", "gaussian", "stretched"}, default="auto"
    fixed : dict, optional
        Known values of "offset", "amplitude", "frequency", "lifetime", "phase" or
        "exponent". Each holds for every line; a frequency of 0 allows only decays.
    n_jobs : int, optional
        As in joblib, whose backend may be Dask.

    Returns
    -------
    DataFrame
        A row for each line, in the order of the traces. It has the labels, then the
        columns of `lines`, and then those below. A label that is named like one of
        these, other than "channel", gets the prefix ``label_``.

        offset
            Where the trace ends; complex if the trace is.
        chi_squared
            Per degree of freedom, if the trace has error bars.
        warnings
            Each finding as ``code: message``, one to a line of text; or empty. A trace
            that has no line, or cannot be fitted, keeps a row of NaN that says why.

    See Also
    --------
    sklearn_nmqd.plotting.TraceDisplay, sklearn_nmqd.plotting.TrendDisplay

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import Trajectory, physics
    >>> t, rng = np.linspace(0, 200, 60), np.random.default_rng(0)
    >>> traces = [
    ...     Trajectory(rng.normal(np.exp(-t / T1), 0.002), t, labels={"qubit": name})
    ...     for name, T1 in {"q0": 40, "q1": 65}.items()
    ... ]
    >>> physics.fit_lines(traces)[["qubit", "lifetime", "shape"]].round()
      qubit  lifetime        shape
    0    q0      40.0  exponential
    1    q1      65.0  exponential
    """
    known = check_known(n_lines, shape, fixed)
    return tabulate(each_group(outcome_of, group_traces(X, by), known, n_jobs))


def check_known(n_lines: Any = "auto", shape: Any = "auto", fixed: Any = None) -> Known:
    if n_lines != "auto":
        check_count(n_lines, "n_lines", other='"auto" or ')
    if shape not in _SHAPES:
        raise ValueError(f"shape must be one of {_SHAPES}; got {shape!r}.")
    if not isinstance(fixed := {} if fixed is None else fixed, Mapping):
        raise TypeError(f"fixed must be a dict such as {{'offset': 0}}; got {fixed!r}.")
    for name, value in fixed.items():
        if name not in _FIXABLE:
            raise ValueError(f"fixed can hold {_FIXABLE}; got {name!r}.")
        is_positive = name in ("amplitude", "lifetime", "exponent")
        is_number = isinstance(value, Complex if name == "offset" else Real)
        if not (is_number and np.isfinite(value)) or (is_positive and value <= 0):
            raise ValueError(
                f"fixed[{name!r}] must be a finite{' positive' * is_positive} number; "
                f"got {value!r}.{' Its sign is in the phase.' * (name == 'amplitude')}"
            )
    if "exponent" in fixed:
        implied = {1: "exponential", 2: "gaussian"}.get(fixed["exponent"], "stretched")
        if shape not in ("auto", "stretched", implied):
            raise ValueError(f"shape={shape!r} has its own exponent. Leave one out.")
        shape = implied if shape == "auto" else shape
    told = (None if each == "auto" else each for each in (n_lines, shape))
    return Known(*told, **fixed)


def labels_of(trace: Any) -> dict[str, Any]:
    return dict(getattr(trace, "labels", None) or {})


def group_traces(X: Any, by: str | Sequence[str] | None = None) -> list[list[Any]]:
    """A trace that lacks one of the labels `by` is a group of its own."""
    X = [X] if isinstance(X, pd.DataFrame | pd.Series) else as_list_of_runs(X)
    if not (is_list(X) or np.ndim(X) > 1) or not len(X) or np.isscalar(X[0]):
        raise ValueError(
            "X must be a list of traces, such as [Trajectory(values, times)]. Files "
            "are read by io.read_traces."
        )
    converted = iter(in_one_unit(e for e in X if isinstance(e, Trajectory)))
    traces = [next(converted) if isinstance(e, Trajectory) else e for e in X]
    names = [by] if isinstance(by, str) else list(by or ())
    present = list(dict.fromkeys(name for trace in traces for name in labels_of(trace)))
    if missing := [name for name in names if name not in present]:
        raise ValueError(f"No trace has the label {missing[0]!r}; they have {present}.")
    groups: dict[Any, list[Any]] = {}
    for index, (trace, labels) in enumerate((e, labels_of(e)) for e in traces):
        is_shared = names and all(name in labels for name in names)
        key = tuple(labels[name] for name in names) if is_shared else index
        groups.setdefault(key, []).append(trace)
    return list(groups.values())


def each_group(
    task: Callable[..., Any], groups: list[Any], known: Known, n_jobs: int | None
) -> list[Any]:
    tasks = [delayed(task)(group, known) for group in groups]
    bar = {"total": len(tasks), "unit": "trace", "delay": 1, "leave": False}
    return list(tqdm(in_batches(tasks, n_jobs, _BATCH), disable=None, **bar))


def outcome_of(group: list[Any], known: Known) -> Outcome:
    return fit_group(group, known)[0]


def fit_group(group: list[Any], known: Known) -> tuple[Outcome, list[Part]]:
    """Whatever goes wrong becomes a notice, so that the other traces go on."""
    first, *others = map(labels_of, group)
    labels = {
        name: value
        for name, value in first.items()
        if all(name in own and np.array_equal(value, own[name]) for own in others)
    }
    usable, notices, parts = [], [], []
    for trace in group:
        try:
            read_group([trace]) if others else None
            usable.append(trace)
        except (ValueError, TypeError) as error:
            notices.append(notice("failed", f"Left out {labels_of(trace)}: {error}"))
    try:
        parts = _find(usable, known) if usable else []
    except Exception as error:
        notices.append(notice("failed", str(error) or type(error).__name__))
    if not parts:
        return Outcome(labels, [], np.nan, notices), []
    fits = [part.fit for part in parts]
    dof = sum(fit.dof for fit in fits) * all(fit.signal.is_stated for fit in fits)
    chi_squared = sum(fit.rss for fit in fits) / dof if dof else np.nan
    found, _ = strongest_first(parts)
    held = {name: getattr(known, name) for name in _FIXABLE}
    held = {name: value for name, value in held.items() if value is not None}
    found = [line._replace(**held) for line in found]
    notices += notices_of(fits)
    return Outcome(labels, found, chi_squared, notices), parts


def read_group(group: list[Any]) -> tuple[Series, Layout]:
    data = as_trajectories(group, name="the trace", allow_nan=True)
    layout, axes = Layout.of(data), data.own_times or [None] * len(data.arrays)
    # No model's clock stands between: a run without times counts its rows.
    runs = encode(replace(data, times=(), own_times=()), layout, Clock(0, 1))
    pairs = zip(runs, axes, strict=True)
    return Series.of([(e[0] if t is None else t, *e[1:]) for e, t in pairs]), layout


def _find(group: list[Any], known: Known) -> list[Part]:
    series, layout = read_group(group)
    if known.offset is not None and not np.imag(known.offset):
        known = known._replace(offset=np.real(known.offset))
    if np.imag(known.offset or 0) and not layout.is_complex:
        raise ValueError("The fixed offset is complex, but the trace is real.")
    is_measured = ~np.isnan(series.values).all(axis=1)
    n_times = len(np.unique(series.times[:, 0][is_measured]))
    needed = 2 + (known.offset is None) + 2 * ((known.n_lines or 1) - 1)
    needed += bool(np.isnan(series.variances).all())
    if n_times < needed:
        raise ValueError(f"It has {n_times} different time(s), and needs {needed}.")
    return find_parts(Finder(known), series, layout)


def tabulate(outcomes: Iterable[Outcome]) -> pd.DataFrame:
    rows = [(each, line) for each in outcomes for line in each.lines or [_NO_LINE]]
    found = as_columns([line for _, line in rows])
    results = {name: found[name] for name in [*COLUMNS, "offset"]}
    results["chi_squared"] = [each.chi_squared for each, _ in rows]
    results["warnings"] = [
        "\n".join(f"{finding.code}: {finding}" for finding in each.notices)
        for each, _ in rows
    ]
    labels = {}
    for name in dict.fromkeys(name for each, _ in rows for name in each.labels):
        absent = results.pop(name) if name == "channel" else [None] * len(rows)
        pairs = zip(rows, absent, strict=True)
        cells = [each.labels.get(name, other) for (each, _), other in pairs]
        labels[f"label_{name}" if name in results else name] = cells
    return pd.DataFrame(labels | results)
