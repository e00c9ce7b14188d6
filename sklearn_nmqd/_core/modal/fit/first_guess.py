"""The first guess at the modes: the published method, on an even grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import Array, adjoint
from ...hankel.least_squares import triangular_factor
from ...hankel.step_operator import step_operator
from ...hankel.subspace import MEMORY_ADVICE, Subspace, principal_subspace
from ...hankel.threshold import SOLVER_ERROR, ThresholdRule, rounding_threshold
from ...hankel.windows import Hankel
from ...memory import require_memory
from ...stats.noise import shared_noise
from ..modes import Modes, exponents_of, waves_at, without_growth
from ..observations import Observations
from .even_grid import EvenGrid, onto_even_grid, typical_length
from .linear_fit import Fit, fit_amplitudes, fit_readout
from .mode_selection import settle
from .noise_level import NoiseRule
from .refinement import QUICK_REFINEMENT

# More modes than this take too long to diagonalise.
_MOST_MODES = 1600
# With more runs and channels than this, as in the maps of four levels, refining more
# modes than these takes too long: on clean data, which need it least, and on any.
_MANY_SERIES = 12
_MOST_REFINED_IF_CLEAN, _MOST_REFINED = 100, 400


def auto_depth(series: Sequence[Array]) -> int:
    """A third to a half of the typical length, within limits of cost.

    In that range it makes the matrix of windows square, which holds the most modes.
    """
    n_runs, n_channels = len(series), series[0].shape[1]
    share = min(max(n_runs / (n_runs + n_channels), 1 / 3), 1 / 2)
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

    @cached_property
    def noise(self) -> float:
        """The variance of a value of weight 1, as the threshold has it."""
        variance = self.subspace.cut.sigma**2 * self.data.numbers_per_value
        return max(variance * self.grid.weight, self.data.rounding_variance)

    @property
    def solver_noise(self) -> float:
        """`noise`, as far as it can be a solver's error, which no residual shows."""
        return min(self.noise, SOLVER_ERROR**2 * self.data.peak_power)

    @property
    def is_too_large_to_refine(self) -> bool:
        data = self.data
        most = _MOST_REFINED_IF_CLEAN if data.is_faint(self.noise) else _MOST_REFINED
        return _is_wide(data) and self.grid.is_exact and self.count_above() > most

    def count_above(self, noise: float = 0.0) -> int:
        """How many moving modes pass the threshold, if that is raised for `noise`."""
        threshold = self.subspace.cut.threshold * np.sqrt(max(noise / self.noise, 1))
        return int(np.sum(self.sizes > threshold))

    def likely_counts(self) -> list[int]:
        """Where the signal may end among the singular values, the earliest first.

        Outliers and uneven noise pass the threshold too. They start after a gap, or
        make a plateau. Faint values that go on falling after a gap are signal.
        """
        sizes = self.sizes[: self.count_above()]
        drops, slopes = sizes[:-4] / sizes[1:-3], sizes[:-10] / sizes[10:]
        later = np.append(sizes, [self.subspace.cut.threshold] * 6)[6:]
        may_be_noise = (sizes < 4 * later) | (sizes > 10 * SOLVER_ERROR * sizes[:1])
        gaps = [k + 1 for k in np.argsort(-drops)[:3] if drops[k] > 2.5]
        gaps = [count for count in gaps if may_be_noise[count]]
        return sorted({*gaps, *np.flatnonzero(slopes < 1.2)[:1], len(sizes)})


def _is_wide(data: Observations) -> bool:
    return min(data.n_runs, data.n_channels) > _MANY_SERIES


def look_through_windows(
    data: Observations,
    filler: Modes,
    depth: int | None,
    noise: float | None,
    rank: int | None = None,
) -> Windows:
    """Decompose the windows, with `filler` in the gaps; None is found from them."""
    grid = onto_even_grid(data, filler, may_bin=depth is None)
    sigma = None
    if noise is not None and grid.is_exact:
        sigma = np.sqrt(noise / grid.weight / data.numbers_per_value)
    for hankel in _hankels(grid.series, depth, _is_wide(data)):
        subspace = principal_subspace(
            ThresholdRule(hankel, sigma, rank and min(rank, *hankel.shape)),
            is_high_rank=_is_wide(data) and min(hankel.shape) <= _MOST_MODES,
        )
        if data.is_faint(subspace.cut.sigma**2) or subspace.cut.rank > _MOST_REFINED:
            break
    require_memory(
        subspace.cut.rank * (8 * hankel.shape[0] + 150 * len(data.values)),
        f"Fitting {subspace.cut.rank:,} modes to runs of {len(data.values):,} times",
        MEMORY_ADVICE,
    )
    directions, sizes = subspace.basis, np.empty(0)
    if subspace.cut.rank:
        latent = hankel.dot(subspace.basis)
        latent -= latent.mean(axis=0) * data.has_intercept
        factor = triangular_factor([[latent]])
        _, sizes, axes = np.linalg.svd(factor, full_matrices=False)
        directions = subspace.basis @ adjoint(axes)
        sizes = sizes[
            sizes > rounding_threshold(subspace.singular_values[0], hankel.shape)
        ]
    return Windows(data, grid, hankel, subspace, directions, sizes)


def _hankels(series: list[Array], depth: int | None, is_wide: bool) -> Iterator[Hankel]:
    """The windows to use; first shallower ones, if those may hold too many modes."""
    longest = max(map(len, series))

    def of_depth(depth: int) -> Hankel:
        depth = max(min(depth, longest - 1), 1)
        runs = [run for run in series if len(run) >= min(depth + 1, longest)]
        return Hankel(runs, depth)

    hankel = of_depth(depth or auto_depth(series))
    if depth is None and is_wide and min(hankel.shape) > _MOST_MODES:
        yield of_depth(max(_MOST_MODES // hankel.n_channels, 2))
    yield hankel


def first_guess(
    windows: Windows, rule: NoiseRule, noise: float, *, is_final: bool
) -> tuple[Fit, bool]:
    """The fewest modes of the windows that leave white noise, and whether any do.

    If the guess `is_final`, as for a large system, it has all modes and is not refined.
    """
    noise = min(windows.noise, noise)
    if is_final:
        guess = guess_fit(windows, windows.count_above(), noise)
        return replace(guess, noise=rule.level(guess)), False
    counts = windows.likely_counts()
    while True:
        count = counts.pop(0)
        guess = settle(guess_fit(windows, count, noise), rule, QUICK_REFINEMENT)
        if (is_white := guess.leaves_only_noise) or not counts:
            return guess, is_white
        is_clean = windows.data.is_faint(windows.noise)
        most = windows.count_above(0 if is_clean else _noise_along_worst_axis(guess))
        if not (counts := sorted({min(own, most) for own in counts if most > count})):
            return guess, False


def _noise_along_worst_axis(fit: Fit) -> float:
    """Noise that channels share passes a threshold for independent ones; 0 if none.

    Differences between neighbours leave out any slow signal that the fit misses.
    """
    residual = fit.weighted_residual
    pairs = (residual[1::2] - residual[:-1:2]) / np.sqrt(2)
    factor = shared_noise(pairs)
    return factor * float(np.mean(abs(pairs) ** 2)) if factor > 1 else 0.0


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
    if data.has_intercept:
        modes.readout[:, 0] += leftover.sum((0, 1)) / data.weights.sum((0, 1)).clip(1)
    if not (grid.is_exact and all(is_windowed)):
        modes = fit_amplitudes(data, modes.normalized(), noise)
    return fit_readout(data, modes, noise)


def _dynamic_modes(windows: Windows, count: int) -> tuple[Array, Array, Array]:
    """Eigenvalues, each run's first amplitudes, and shapes (depth, channels, count)."""
    hankel, directions = windows.hankel, windows.directions[:, :count]
    # The mean is not the fixed point, so the step is affine: a constant joins in.
    latent = hankel.dot(np.column_stack([directions, np.zeros(len(directions))]))
    constant = windows.sizes[0] / np.sqrt(len(latent))
    if windows.data.has_intercept:
        latent -= latent.mean(axis=0)
        latent[:, -1] = constant
    runs = hankel.split(latent)
    step = step_operator(runs)
    # At critical damping an eigenvector is missing, unless rounding parts the poles.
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
