"""Singular values, eigenvalues, and frequencies with their decay rates."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._core import Array
from .._gavish_donoho import scree_of
from .._markovian_embedding import MarkovianEmbedding, result_of
from ._common import Display, step_with
from ._text import legend_above


@dataclass(eq=False)
class SingularValueDisplay(Display):
    """The singular values of the windows, against the threshold of the noise.

    Parameters
    ----------
    singular_values : ndarray
        The largest first.
    threshold : float
    """

    singular_values: Array
    threshold: float

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> Self:
        """From a fitted `MarkovianEmbedding`, `GavishDonohoPCA` or pipeline."""
        step = step_with(
            estimator, "sigma_", "a MarkovianEmbedding or a GavishDonohoPCA"
        )
        if not isinstance(step, MarkovianEmbedding):
            return cls(*scree_of(step)).plot(ax)
        fitted = result_of(step)
        return cls(fitted.singular_values, fitted.threshold).plot(ax)

    def _draw(self, ax: Axes) -> None:
        rank = int(np.sum(self.singular_values > self.threshold))
        values = self.singular_values[: 2 * rank + 20]
        order = np.arange(1, len(values) + 1)
        handles = [
            *ax.plot(order[:rank], values[:rank], "o", ms=4),
            *ax.plot(order[rank:], values[rank:], "o", ms=3, color="0.6"),
            ax.axhline(self.threshold, color="C3", ls="--"),
        ]
        ax.set(xlabel="component", ylabel="singular value")
        if values[0] > 0:
            ax.set_yscale("log", nonpositive="mask")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        legend_above(ax, handles, [f"signal ({rank})", "noise", "threshold"])


@dataclass(eq=False)
class EigenvalueDisplay(Display):
    """Eigenvalues in the complex plane, with the unit circle.

    Parameters
    ----------
    eigenvalues : complex ndarray
    true_eigenvalues : complex ndarray, optional
        Such as those that `datasets.make_random_lindblad` returns.
    """

    eigenvalues: Array
    _: KW_ONLY
    true_eigenvalues: Array | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        true_eigenvalues: Array | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """From a fitted `MarkovianEmbedding`, `DMDRegressor` or pipeline with one."""
        step = step_with(
            estimator, "eigenvalues_", "a MarkovianEmbedding or a DMDRegressor"
        )
        return cls(step.eigenvalues_, true_eigenvalues=true_eigenvalues).plot(ax)

    def _draw(self, ax: Axes) -> None:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
        ax.plot(circle.real, circle.imag, color="0.8", lw=0.8)
        handles = ax.plot(
            np.real(self.eigenvalues), np.imag(self.eigenvalues), ".", ms=4, zorder=3
        )
        if (true := self.true_eigenvalues) is not None:
            handles += ax.plot(
                np.real(true), np.imag(true), "o", mfc="none", mew=0.7, color="C1"
            )
        ax.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
        legend_above(ax, handles, ["estimated", "true"][: len(handles)])


@dataclass(eq=False)
class SpectrumDisplay(Display):
    """Each mode's decay rate against its frequency, with their standard errors.

    The area of a marker grows with the mode's amplitude.

    Parameters
    ----------
    spectrum : DataFrame
        As `MarkovianEmbedding.spectrum` returns it.
    """

    spectrum: pd.DataFrame

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> Self:
        """From a fitted `MarkovianEmbedding`."""
        model = step_with(estimator, "spectrum", "a MarkovianEmbedding")
        return cls(model.spectrum()).plot(ax)

    def _draw(self, ax: Axes) -> None:
        modes = self.spectrum
        areas = 8 + 150 * modes["amplitude"] / (modes["amplitude"].max() or 1)
        x, y = modes["frequency"], modes["decay_rate"]
        ax.scatter(x, y, s=areas, alpha=0.6, lw=0)
        # The limits are fixed here, so that wide error bars leave the plot.
        ax.margins(y=0.2)
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        errors = modes["decay_rate_stderr"], modes["frequency_stderr"]
        ax.errorbar(x, y, *errors, ls="", color="0.2", lw=0.8)
        ax.set_xlabel("frequency (cycles per unit of time)")
        ax.set_ylabel("decay rate (per unit of time)")
