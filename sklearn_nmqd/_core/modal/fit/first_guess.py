"""The first guess at the modes: the published method, on an even grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ... import Array
from ...hankel.least_squares import triangular_factor
from ...hankel.step_operator import step_operator
from ...hankel.subspace import MEMORY_ADVICE, Subspace, principal_subspace
from ...hankel.threshold import SOLVER_ERROR, ThresholdRule, rounding_threshold
from ...hankel.windows import Hankel
from ...memory import require_memory
from ..modes import Modes, adjoint, exponents_of, waves_at, without_growth
from ..observations import Observations
from .even_grid import EvenGrid, onto_even_grid, typical_length
from .linear_fit import Fit, fit_amplitudes, fit_readout


def auto_depth(series: Sequence[Array]) -> int:
    """A third to a half of the typical length, within limits of cost.

    In that range it makes the matrix of windows square, which holds the most modes.
    """
    n_runs, n_channels = len(series), series[0].shape[1]
    share = np.clip(n_runs / (n_runs + n_channels), 1 / 3, 1 / 2)
    depth = int(share * typical_length(list(map(len, series))))
    return max(min(depth, 500, max(8000 // n_channels, 10)), 1)


@dataclass(frozen=True)
class Windows:
    """The windows of the data about their mean, which leaves out the stationary mode.

    `directions` (n_features, n) are their principal axes, and `sizes` the singular
    values along those.
    """

    data: Observations
    grid: EvenGrid
    hankel: Hankel
    subspace: Subspace
    directions: Array
    sizes: Array

    @property
    def noise(self) -> float:
        """The variance of a value of weight 1, as the threshold has it."""
        variance = self.subspace.cut.sigma**2 * self.data.numbers_per_value
        return max(variance * self.grid.weight, self.data.rounding_variance)

    @property
    def solver_noise(self) -> float:
        """`noise`, as far as it can be a solver's error, which no residual shows."""
        return min(self.noise, SOLVER_ERROR**2 * self.data.peak_power)

    def count_above(self, noise: float) -> int:
        """How many moving modes would pass the threshold at that `noise`."""
        threshold = self.subspace.cut.threshold * np.sqrt(max(noise / self.noise, 1))
        return int(np.sum(self.sizes > threshold))

    def likely_counts(self) -> list[int]:
        """Where the signal may end among the singular values, the earliest first.

        Outliers and uneven noise pass the threshold too. They are several, and start
        after a cliff or make a flat shelf.
        """
        sizes = self.sizes[: self.count_above(0)]
        drops, slopes = sizes[:-4] / sizes[1:-3], sizes[:-10] / sizes[10:]
        cliffs = [k + 1 for k in np.argsort(-drops)[:3] if drops[k] > 2.5]
        return sorted({*cliffs, *np.flatnonzero(slopes < 1.2)[:1], len(sizes)})


def look_through_windows(
    fit: Fit, depth: int | None, noise: float | None, rank: int | None = None
) -> Windows:
    """Decompose the windows, with `fit` to fill the gaps; None is found from them."""
    data, grid = fit.data, onto_even_grid(fit, may_bin=depth is None)
    longest = max(map(len, grid.series))
    depth = max(min(depth or auto_depth(grid.series), longest - 1), 1)
    hankel = Hankel(
        [run for run in grid.series if len(run) >= min(depth + 1, longest)], depth
    )
    sigma = None
    if noise is not None and grid.is_exact:
        sigma = np.sqrt(noise / grid.weight / data.numbers_per_value)
    subspace = principal_subspace(
        ThresholdRule(hankel, sigma, rank and min(rank, *hankel.shape))
    )
    require_memory(
        subspace.cut.rank * (8 * hankel.shape[0] + 150 * len(data.values)),
        f"Fitting {subspace.cut.rank:,} modes to runs of {len(data.values):,} times",
        MEMORY_ADVICE,
    )
    directions, sizes = subspace.basis, np.empty(0)
    if subspace.cut.rank:
        latent = hankel.dot(subspace.basis)
        latent -= latent.mean(axis=0)
        _, sizes, axes = linalg.svd(triangular_factor([[latent]]), full_matrices=False)
        directions = subspace.basis @ adjoint(axes)
        sizes = sizes[
            sizes > rounding_threshold(subspace.singular_values[0], hankel.shape)
        ]
    return Windows(data, grid, hankel, subspace, directions, sizes)


def guess_fit(
    windows: Windows, count: int, noise: float, *, may_grow: bool = False
) -> Fit:
    """DMD of the `count` leading directions, with the read-out that suits the data."""
    data, grid = windows.data, windows.grid
    modes = Modes.stationary(data.mean, data.n_runs)
    if not count:
        return fit_readout(data, modes, noise)
    eigenvalues, starts, shapes = _dynamic_modes(windows, count)
    exponents = exponents_of(eigenvalues)
    exponents = exponents if may_grow else without_growth(exponents)
    waves = waves_at(exponents, np.arange(windows.hankel.depth))
    readout = np.einsum("tkj,tj->kj", shapes, waves.conj()) / np.sum(abs(waves) ** 2, 0)

    # A sign that alternates from bin to bin is a mode only on the data's own grid.
    is_own_grid = data.is_on_grid and grid.width == 1
    keep = is_own_grid | (abs(exponents.imag) != np.pi) | (not modes.is_real)
    exponents = exponents / grid.width
    keep &= exponents.real * grid.start > -20
    exponents, readout = exponents[keep], readout[:, keep]
    is_windowed = [len(run) > windows.hankel.depth for run in grid.series]
    amplitudes = np.zeros((data.n_runs, len(exponents)), dtype=complex)
    amplitudes[is_windowed] = starts[:, keep] * np.exp(-exponents * grid.start)
    modes = modes.extended(exponents, amplitudes, readout)
    leftover = data.weights * data.residual(modes, data.waves(modes.exponents))
    modes.readout[:, 0] += leftover.sum((0, 1)) / data.weights.sum((0, 1)).clip(min=1)
    if not (grid.is_exact and all(is_windowed)):
        modes = fit_amplitudes(data, modes.normalized(), noise)
    return fit_readout(data, modes, noise)


def _dynamic_modes(windows: Windows, count: int) -> tuple[Array, Array, Array]:
    """Eigenvalues, each run's first amplitudes, and shapes (depth, channels, count)."""
    hankel, directions = windows.hankel, windows.directions[:, :count]
    # The mean is not the fixed point, so the step is affine: a constant joins in.
    latent = hankel.dot(np.pad(directions, [(0, 0), (0, 1)]))
    latent -= latent.mean(axis=0)
    latent[:, -1] = constant = windows.sizes[0] / np.sqrt(len(latent))
    runs = hankel.split(latent)
    step = step_operator(runs)
    # At critical damping an eigenvector is missing, unless rounding parts the twins.
    nudge = 3e-15 * np.random.default_rng(0).normal(size=(count, count))
    eigenvalues, vectors = np.linalg.eig(step[:count, :count] + nudge)
    starts = np.array([run[0, :count] for run in runs])
    coordinates = np.linalg.lstsq(
        vectors, np.column_stack([step[:count, count] * constant, starts.T]), rcond=None
    )[0]
    # A steady drift has no fixed point, so it becomes a very slow decay.
    is_drift = (abs(1 - eigenvalues) < 1e-7) & (
        abs(coordinates[:, 0]) > 1e-6 * constant
    )
    eigenvalues = np.where(is_drift, 1 - 1e-7, eigenvalues).astype(complex)
    gaps = 1 - eigenvalues
    fixed_point = coordinates[:, 0] * gaps.conj() / (abs(gaps) ** 2 + 1e-20)
    shapes = (directions.conj() @ vectors).reshape(hankel.depth, -1, count)
    return eigenvalues, coordinates[:, 1:].T - fixed_point, shapes
