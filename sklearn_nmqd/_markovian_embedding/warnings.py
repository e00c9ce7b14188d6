"""Warnings that the data cannot support an answer."""

import warnings

import numpy as np

from .._core import Array
from .._core.modal.diagnostics import disagreeing_runs, is_unsaturated, n_weak_modes
from .._core.modal.fitting import Identification
from .._layout import Layout
from .._warnings import ReliabilityWarning, warn_no_signal
from ..metrics import effective_dimension


def warn_about_fit(
    found: Identification, layout: Layout, rank: int | None, sigma: float | None
) -> None:
    """Say what is most doubtful about a fit; `rank` and `sigma` are None if auto."""
    n_modes, capacity, smaller_capacity = len(found.model.modes), None, 0
    if layout.is_hermitian:
        dim = layout.shape[0]
        size = effective_dimension(n_modes, dim)
        capacity, smaller_capacity = (dim * size) ** 2, (dim * (size - 1)) ** 2
    scatter = found.scatter
    if rank is not None and n_modes < rank:
        message = (
            f"rank={rank} is more than the data hold: they have {n_modes} modes, and "
            "the rest would be rounding error. Ask for fewer."
        )
    elif rank is None and (
        n_modes == 1 or found.sigma**2 > 2 * found.fit.record.peak_power
    ):
        return warn_no_signal(found.sigma)
    elif found.outlier:
        message = (
            f"Trajectory {found.outlier[0]} has a stray value at time index "
            f"{found.outlier[1]}, which can add false modes. If it is a glitch, make "
            "it NaN, or an empty cell in a file."
        )
    elif sigma and not found.is_clean and not sigma / 2 < scatter < 2 * sigma:
        message = (
            f"The data scatter about the fit by {scatter:.3g}, far from the given "
            f"sigma of {sigma:.3g}, so the rank is not to be trusted. Set sigma to "
            "auto."
        )
    elif runs := disagreeing_runs(found.fit):
        message = (
            f"The runs disagree with one model: trajectories {runs[0]} and {runs[1]} "
            "do not share their modes, as after drift or a change of settings. The "
            "rank may then be too high. Fit the runs in separate groups."
        )
    elif rank is None and is_unsaturated(found, capacity):
        bounded = "the effective dimension" if layout.is_hermitian else "it"
        message = (
            f"The rank ({n_modes}) has not saturated, so {bounded} is only a lower "
            "bound. Longer, cleaner or more runs, or a larger memory_depth, may show "
            "more modes."
        )
        if found.is_clean:
            message += (
                " But a solver's error can pass for modes: set sigma to its size."
            )
    elif (
        rank is None
        and smaller_capacity
        and n_modes - min(n_weak_modes(found), 2) <= smaller_capacity
    ):
        message = (
            f"The effective dimension ({size}) rests on a mode that barely stands "
            "above the noise, and may be one less. Take more or cleaner runs."
        )
    else:
        return None
    return warnings.warn(message, ReliabilityWarning, stacklevel=3)


def warn_about_step(dt: float, step: float | None) -> None:
    """Compare a `dt` that is not the default with the `step` of QuTiP results."""
    if step and dt != 1 and not np.isclose(dt, step, rtol=1e-3, atol=0):
        warnings.warn(
            f"dt={dt:g}, but the QuTiP results have a time step of {step:g}. Unless "
            "only the units differ, the spectrum will be scaled wrongly.",
            ReliabilityWarning,
            stacklevel=3,
        )


def warn_outside(is_outside: Array) -> None:
    if is_outside.any():
        first, *others = np.flatnonzero(is_outside)
        warnings.warn(
            f"Trajectory {first}{f' (and {len(others)} more)' if others else ''} lies "
            "outside what the training runs explored, or is far noisier, so its result "
            "is uncertain. Add training runs that start from similar states.",
            ReliabilityWarning,
            stacklevel=3,
        )
