"""Signs that the training data cannot support the model that was fitted to them."""

import numpy as np

from .. import Array
from ..hankel.subspace import principal_subspace
from ..hankel.threshold import ThresholdRule
from ..hankel.windows import Hankel
from ..whiteness import is_correlated_in_time
from .fitting import Identification
from .linear_fit import Fit
from .modes import powers

_MAX_COMPARED_RUNS = 200


def n_weak_modes(found: Identification) -> int:
    """How many of the modes barely stand above the noise."""
    values, cut = found.subspace.singular_values, found.subspace.cut
    # Windows do not show the stationary mode if it is 0.
    stationary = np.linalg.norm(found.model.modes.readout[:, 0]) ** 2
    is_hidden = (
        stationary * found.fit.record.lengths.sum() * found.depth / 2 < cut.threshold**2
    )
    n_added = max(len(found.model.modes) - cut.rank - int(is_hidden), 0)
    return int(np.sum(values[: cut.rank] < 1.5 * cut.threshold)) + n_added


def is_unsaturated(found: Identification, capacity: int | None) -> bool:
    """Whether more modes are likely to hide in the noise, or beyond the window.

    `capacity` is the highest rank that would leave the conclusion as it is.
    """
    values, cut = found.subspace.singular_values, found.subspace.cut
    fit, rank = found.fit, len(found.model.modes)
    if _leaves_signal(fit, fit.record.series(fit.residual)) or _is_still_growing(found):
        return True
    if found.is_clean:  # A finite spectrum ends in a cliff, and is fitted exactly.
        misfits = found.scatter**2 > 1e-4 * fit.record.peak_power
        return bool(misfits or values[max(cut.rank - 1, 0)] < 10 * cut.threshold)
    # Too few values to tell noise from modes.
    if fit.record.counts.sum() < 2 * rank + 10:
        return True
    # As many modes as barely stand out are taken to have barely failed to.
    n_weak = n_weak_modes(found)
    matters = capacity is None or rank + n_weak > capacity
    return bool(n_weak > max((0.25 if matters else 0.5) * rank, 1))


def disagreeing_runs(fit: Fit) -> tuple[int, int] | None:
    """Two runs that one set of modes does not describe, if there are such."""
    return _unevenly_fitted(fit) or _without_shared_modes(fit)


def _is_still_growing(found: Identification) -> bool:
    """The paper's test: whether less length and depth show far fewer modes."""
    record, cut = found.fit.record, found.subspace.cut
    depth = max(2 * found.depth // 3, 1)
    series = record.series(found.fit.modes.signal(record.n_times) + found.fit.residual)
    shorter = [run[: 2 * len(run) // 3] for run in series if len(run) > found.depth]
    rule = ThresholdRule(Hankel(shorter, depth), cut.sigma)
    return cut.rank - principal_subspace(rule).cut.rank > max(cut.rank / 4, 2)


def _leaves_signal(fit: Fit, residuals: list[Array]) -> bool:
    """Whether `residuals` are neither white nor negligible."""
    mean_square = np.mean(abs(np.concatenate(residuals)) ** 2)
    return bool(mean_square > 1e-4 * fit.record.peak_power) and is_correlated_in_time(
        residuals
    )


def _unevenly_fitted(fit: Fit) -> tuple[int, int] | None:
    misfits = np.sum(abs(fit.residual) ** 2, axis=(0, 2)) / fit.record.counts.sum(
        axis=1
    )
    typical = np.argsort(misfits)[(len(misfits) - 1) // 2]
    worst = misfits.argmax()
    if misfits[worst] > 4 * misfits[typical] and _leaves_signal(
        fit, [fit.record.series(fit.residual)[worst]]
    ):
        return int(min(typical, worst)), int(max(typical, worst))
    return None


def _without_shared_modes(fit: Fit) -> tuple[int, int] | None:
    """After drift the fit stays good, by giving each run modes of its own.

    Different preparations can also excite different modes, such as a population and
    a coherence, but those show in different channels.
    """
    modes = fit.modes
    runs = np.unique(
        np.linspace(0, fit.record.n_runs - 1, _MAX_COMPARED_RUNS, dtype=int)
    )
    lifetimes = np.sum(
        abs(powers(modes.eigenvalues[1:], fit.record.n_times)) ** 2, axis=0
    )
    sizes = np.linalg.norm(modes.readout[:, 1:], axis=0)
    energies = abs(modes.amplitudes[runs, 1:] * sizes) ** 2 * lifetimes
    directions = modes.readout[:, 1:] / np.where(sizes > 0, sizes, 1)
    alike = abs(directions.conj().T @ directions) ** 2

    # own[l, m, j] is the energy that run l has in mode j, if run m all but lacks it.
    own = energies[:, None] * (energies < 0.01 * energies[:, None])
    enough = np.maximum(0.1 * energies.sum(axis=1), 300 * fit.noise)
    is_apart = own.sum(axis=2) > enough[:, None]
    for first, second in np.argwhere(np.triu(is_apart & is_apart.T)):
        one, other = own[first, second], own[second, first]
        if one @ alike @ other > 0.5 * np.sqrt(
            (one @ alike @ one) * (other @ alike @ other)
        ):
            return int(runs[first]), int(runs[second])
    return None
