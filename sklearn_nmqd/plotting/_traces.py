"""Traces with their lines, a quantity across many traces, and a chevron."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._core import Array
from .._core.coordinates import main_axis
from .._core.lines.estimates import Part
from ..physics._lines.chevron import Chevron, find_chevron, swept
from ..physics._lines.traces import check_known, fit_group, read_group
from ._common import MAX_CURVES, Display, two_axes
from ._text import legend_above, plain, with_unit


class FittedCurve(NamedTuple):
    """Real `values` and their `residuals`, and the fit on a finer `grid` of times."""

    times: Array
    values: Array
    residuals: Array
    is_outlier: Array
    grid: Array
    fitted: Array


def fitted_curves(parts: list[Part]) -> list[FittedCurve]:
    """Each series as it was fitted: I + iQ along its axis, or as two curves."""
    curves = []
    for fit, _, _ in parts:
        signal = fit.signal
        fastest = max((abs(line.omega) for line in fit.lines), default=0)
        grid = signal.start + np.linspace(0, 1, int(min(60 + 2 * fastest, 2000)))
        smooth = fit.predict(grid[None]) + signal.centres[:, None]
        times = np.broadcast_to(signal.times, signal.values.shape)
        for index, measured in enumerate(signal.measured):
            for axis in dict.fromkeys(signal.axes) if measured.any() else []:
                rows = index, measured & (signal.axes == axis)
                curve = FittedCurve(
                    signal.origin + signal.duration * times[rows],
                    signal.values[rows] + (axis * signal.centres[index]).real,
                    fit.misses[rows],
                    ~signal.kept[rows],
                    signal.origin + signal.duration * grid,
                    (axis * smooth[index]).real,
                )
                curves.append(curve)
    return curves[:MAX_CURVES]


@dataclass(eq=False)
class TraceDisplay(Display):
    """A trace with its fitted lines, above the residual. Outliers are crosses on top.

    The residual is in ``residual_ax_``, which hangs below ``ax_``.

    Parameters
    ----------
    curves : list of FittedCurve
    title, time_unit : str, optional

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import Trajectory
    >>> from sklearn_nmqd.plotting import TraceDisplay
    >>> t = np.linspace(0, 100, 40)
    >>> trace = Trajectory(np.exp(-t / 30), t, labels={"qubit": "q3"})
    >>> TraceDisplay.from_trace(trace).ax_.get_title()
    'qubit = q3'
    """

    curves: list[FittedCurve]
    title: str = ""
    time_unit: str = ""

    @classmethod
    def from_trace(
        cls,
        trace: Any,
        *,
        n_lines: int | str = "auto",
        shape: str = "auto",
        fixed: Mapping[str, complex] | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Fit one `Trajectory`, with the arguments of `physics.fit_lines`."""
        outcome, parts = fit_group([trace], check_known(n_lines, shape, fixed))
        if not parts:
            raise ValueError(f"The trace cannot be fitted. {outcome.notices[0]}")
        title = ", ".join(f"{name} = {own}" for name, own in outcome.labels.items())
        unit = getattr(trace, "time_unit", "")
        return cls(fitted_curves(parts), title, unit).plot(ax)

    def _draw(self, ax: Axes) -> None:
        below = self.residual_ax_ = ax.inset_axes((0, -0.3, 1, 0.26), sharex=ax)
        below.axhline(0, color="0.7", lw=0.8)
        for index, curve in enumerate(self.curves):
            kept, color = ~curve.is_outlier, f"C{index}"
            ax.plot(curve.times[kept], curve.values[kept], f".{color}", alpha=0.7)
            ax.plot(curve.grid, curve.fitted, color)
            below.plot(curve.times[kept], curve.residuals[kept], f".{color}")
            aside, top = curve.times[~kept], ax.get_xaxis_transform()
            ax.plot(aside, np.full(len(aside), 0.97), "rx", transform=top)
        ax.tick_params(labelbottom=False)
        below.ticklabel_format(axis="x", scilimits=(-2, 4))
        ax.xaxis.offsetText.set_visible(False)
        ax.set_ylabel("signal")
        below.set_ylabel("residual")
        plain(below.set_xlabel(with_unit("time", self.time_unit)))
        plain(ax.set_title(self.title, fontsize="medium"))


@dataclass(eq=False)
class TrendDisplay(Display):
    """A quantity against a swept setting or the time of measurement, with its errors.

    Parameters
    ----------
    table : DataFrame
        As `physics.fit_lines` returns it. Every row is drawn.
    x : str
        A label. Text, such as the names of files, is drawn in the order of the table.
    y : str, default="lifetime"
    by : str, optional
        A label, of which each value gets a curve.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_nmqd.plotting import TrendDisplay
    >>> table = pd.DataFrame({"flux": [0, 1], "lifetime": [9, 7], "lifetime_stderr": 1})
    >>> TrendDisplay(table, "flux").plot().ax_.get_ylabel()
    'lifetime'
    """

    table: pd.DataFrame
    x: str
    y: str = "lifetime"
    by: str | None = None

    def _draw(self, ax: Axes) -> None:
        for name in self.x, self.y, self.by or self.x:
            if name not in self.table:
                raise ValueError(f"{name!r} is none of the columns {list(self.table)}.")
        table = self.table.dropna(subset=[self.x, self.y])
        is_text = table[self.x].dtype.kind not in "iufM"
        x = pd.Series(pd.factorize(table[self.x])[0] + 1, table.index)
        x = x if is_text else table[self.x]
        errors = table.get(f"{self.y}_stderr", 0 * table[self.y]).to_numpy()
        y, owners = table[self.y].to_numpy(), table[self.by] if self.by else 0 * errors
        codes, names = pd.factorize(owners)
        handles = [
            ax.errorbar(x[own], y[own], errors[own], fmt="o", ms=3.5, lw=1)
            for own in codes == np.arange(len(names))[:, None]
        ]
        # A value that the data leave open must not flatten the others.
        if (is_known := errors < abs(y) / 2).any() and not is_known.all():
            low, high = min((y - 2 * errors)[is_known]), max((y + 2 * errors)[is_known])
            ax.set_ylim(low - 0.1 * abs(low), high + 0.1 * abs(high))
        if is_dated := x.dtype.kind == "M":
            locator = dates.AutoDateLocator(minticks=2, maxticks=6)
            ax.xaxis.set(major_locator=locator)
            ax.xaxis.set(major_formatter=dates.ConciseDateFormatter(locator))
        else:
            ax.xaxis.set_major_locator(MaxNLocator(5, integer=x.dtype.kind in "iu"))
        label = f"{self.x}, in order" if is_text else self.x
        plain(ax.set_xlabel(label, loc="left" if is_dated else None))  # Off the date.
        plain(ax.set_ylabel(self.y))
        if self.by and handles:
            legend_above(ax, handles, list(map(str, names)))


@dataclass(eq=False)
class ChevronDisplay:
    """The map of the traces of a sweep, beside their frequencies and the hyperbola.

    Parameters
    ----------
    traces : list of Trajectory
        In the order of the setting.
    sweep : str
    chevron : Chevron
        The `parameters` of `physics.fit_chevron`, and the `fringes` behind them.
    """

    traces: list[Any]
    sweep: str
    chevron: Chevron

    @classmethod
    def from_traces(cls, X: Any, sweep: str, *, ax: Any = None) -> Self:
        """Fit as `physics.fit_chevron` does, and draw."""
        traces = swept(X, sweep)
        return cls(traces, sweep, find_chevron(traces, sweep)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on a pair of axes, or on a new figure; ``ax_`` is the pair."""
        left, right = self.ax_ = two_axes(ax)
        self.figure_, image = left.figure, self._image()
        low, high = np.nanpercentile(image, [1, 99])
        left.pcolormesh(
            image.columns, image.index, image, vmin=low, vmax=high, rasterized=True
        )
        x = np.linspace(image.columns.min(), image.columns.max(), 200)
        centre, gap, slope = self.chevron.parameters["value"]
        handles = right.plot(x, np.hypot(gap, slope * (x - centre)), "C1")
        for is_used, color in (True, "C0"), (False, "0.7"):
            rows = self.chevron.fringes.query(f"used == {is_used}").to_numpy(float)
            handles.append(
                right.errorbar(*rows.T[:3], fmt="o", ms=3, lw=1, color=color)
            )
        legend_above(right, handles, ["fit", "fringes", "left out"])
        unit = self.traces[0].time_unit
        plain(left.set_ylabel(with_unit("time", unit)))
        plain(right.set_ylabel(f"frequency (cycles / {unit or 'time'})"))
        for panel in left, right:
            plain(panel.set_xlabel(self.sweep))
            panel.xaxis.set_major_locator(MaxNLocator(5))
        return self

    def _image(self) -> pd.DataFrame:
        """A row for each time: the last channel, or I + iQ along its main axis."""
        cells = []
        for trace in self.traces:
            try:
                (times, values, _), _ = read_group([trace])
            except (ValueError, TypeError):
                continue
            setting = np.full(times.shape[-1], trace.labels[self.sweep], float)
            cells.append([times[0, 0], setting, values[0, -1]])
        times, settings, values = map(np.concatenate, zip(*cells, strict=True))
        if np.iscomplexobj(values):
            values = values - np.nanmean(values)
            values = (values / main_axis(values)).real
        image = pd.Series(values).groupby([times, settings]).mean().unstack()
        # Traces that have times of their own are drawn on those of all.
        return image.interpolate("index", limit_area="inside")
