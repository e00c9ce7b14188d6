"""What the Displays share: axes, legends, and states as curves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from .._core import Array
from .._core.coordinates import to_coordinates

_MAX_CURVES = 7


class Curves(NamedTuple):
    """Real quantities to draw: `values` and `std` are (n_times, len(labels))."""

    labels: list[str]
    values: Array
    std: Array


def use_axes(display: Any, ax: Axes | None) -> Axes:
    """`ax`, or new axes, noted on the display."""
    if ax is None:
        from matplotlib import pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    display.ax_, display.figure_ = ax, ax.figure
    return ax


def legend_above(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A legend that hides no data, and whose labels are plain text."""
    # Matplotlib drops a label that starts with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in labels]
    legend = ax.legend(
        handles,
        labels,
        loc="lower right",  # On the left stands the axis' power of ten.
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=min(len(labels), 6),
        fontsize="small",
        columnspacing=1.2,
        handlelength=1.6,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def step_with(estimator: Any, attribute: str, kinds: str) -> Any:
    """`estimator`, or the step of that pipeline, which has a fitted `attribute`."""
    check_is_fitted(estimator)
    for _, step in getattr(estimator, "steps", [("", estimator)]):
        if hasattr(step, attribute):
            return step
    raise ValueError(f"This plot needs {kinds}; got {type(estimator).__name__}.")


def as_curves(
    run: Array,
    std: Array | None = None,
    names: Sequence[str] = (),
    *,
    is_complex: bool = False,
) -> Curves:
    """A qubit's Bloch vector, a larger system's populations, or the observables."""
    std = np.zeros(run.shape) if std is None else std
    if run.shape[1:] == (2, 2):
        bloch = np.sqrt(2) * to_coordinates(run)[:, 1:]
        # The two parts of a complex entry share its variance.
        errors = std[:, 0, [1, 1, 0]] * [np.sqrt(2), np.sqrt(2), 2]
        return Curves(["⟨X⟩", "⟨Y⟩", "⟨Z⟩"], bloch, errors)
    if run.ndim == 3:
        labels = [f"population {level}" for level in range(run.shape[1])]
        return Curves(labels, np.einsum("tii->ti", run).real, np.einsum("tii->ti", std))
    run, std = run.reshape(len(run), -1), std.reshape(len(run), -1)
    labels = list(names) or [f"channel {index}" for index in range(run.shape[1])]
    if not is_complex:
        return Curves(labels, run.real, std)
    labels = [f"{part} {label}" for part in ("Re", "Im") for label in labels]
    return Curves(labels, np.hstack([run.real, run.imag]), np.tile(std, 2) / np.sqrt(2))


def liveliest(values: Array) -> Array:
    """The indices of the curves that vary most, as many as one plot can show."""
    spreads = np.ma.masked_invalid(values).std(axis=0).filled(0)
    return np.sort(np.argsort(-spreads, kind="stable")[:_MAX_CURVES])
