"""Whether the runs share their dynamics, and if not, which of them do."""

from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import Array
from ..hankel.threshold import optimal_threshold
from .linear_fit import Fit
from .modes import adjoint, waves_at

_MAX_COMPARED_RUNS = 40
_DEPTH = 32


def agreeing_groups(fit: Fit) -> list[list[int]]:
    """Groups of runs within which no two disagree, the largest first.

    After drift the fit stays good, by giving each group of runs modes of its own. Of
    very many runs, an evenly spread sample is compared.
    """
    n_runs = fit.data.n_runs
    runs = np.unique(np.linspace(0, n_runs - 1, _MAX_COMPARED_RUNS).round()).astype(int)
    if n_runs == 1 or len(fit.modes) < 3:
        return [runs.tolist()]
    disagree = _have_own_modes(fit, runs) | _have_shifted_modes(fit, runs)
    groups: list[list[int]] = []
    for index in np.argsort(disagree.sum(axis=1), kind="stable"):
        group = next((own for own in groups if not disagree[index, own].any()), None)
        if group is None:
            groups.append(group := [])
        group.append(index)
    return sorted(
        (sorted(runs[group].tolist()) for group in groups), key=len, reverse=True
    )


def _have_own_modes(fit: Fit, runs: Array) -> Array:
    """Which pairs of runs each have strong modes that the other all but lacks.

    Different preparations can also excite different modes, such as a population and
    a coherence, but those show in different channels.
    """
    modes = fit.modes
    lifetimes = np.sum(abs(fit.waves[0][:, 1:]) ** 2, axis=0)
    sizes = np.linalg.norm(modes.readout[:, 1:], axis=0)
    energies = abs(modes.amplitudes[runs, 1:] * sizes) ** 2 * lifetimes
    directions = modes.readout[:, 1:] / np.where(sizes > 0, sizes, 1)
    alike = abs(adjoint(directions) @ directions) ** 2

    # own[l, m, j] is the energy that run l has in mode j, if run m all but lacks it.
    own = energies[:, None] * (energies < 0.01 * energies[:, None])
    enough = np.maximum(0.1 * energies.sum(axis=1), 300 * fit.noise)
    is_apart = own.sum(axis=2) > enough[:, None]
    across = np.sum(own @ alike * own.swapaxes(0, 1), axis=2)
    within = np.sum(own @ alike * own, axis=2)
    return is_apart & is_apart.T & (across > 0.5 * np.sqrt(within * within.T))


def _have_shifted_modes(fit: Fit, runs: Array) -> Array:
    """Which pairs have much the same modes, and yet need more together than apart."""
    data, modes = fit.data, fit.modes
    ends = np.array([data.measured_times[run].max(initial=0) for run in runs])
    counts = data.kept[:, runs].sum(axis=0).mean(axis=1)
    n_times = int(min(counts.max(), 3 * _DEPTH))
    depth, is_shifted = (
        max(n_times // 3, 2),
        np.zeros((len(runs), len(runs)), dtype=bool),
    )
    if n_times < 12:
        return is_shifted
    times = np.linspace(0, np.median(ends), n_times)
    signal = modes.signal(waves_at(modes.exponents, times), runs).swapaxes(0, 1)
    windows = sliding_window_view(signal - data.mean, depth, axis=1).reshape(
        len(runs), -1, depth
    )
    windows = windows - windows.mean(axis=2, keepdims=True)
    grams = adjoint(windows) @ windows
    values, vectors = np.linalg.eigh(grams)
    noises = fit.noise * n_times / counts.clip(min=1)
    bars = np.maximum(
        noises * optimal_threshold(windows.shape[1:]) ** 2, 1e-6 * values[:, -1]
    )
    ranks = np.sum(values > bars[:, None], axis=1)

    def share_within(run: int, other: int) -> float:
        """The least that a strong direction of `run` lies within those of `other`."""
        strong = vectors[run][:, values[run] > 0.1 * values[run, -1]]
        span = vectors[other][:, depth - ranks[other] :]
        return float(np.sum(abs(adjoint(span) @ strong) ** 2, axis=0).min())

    is_whole = (ends > 0.9 * times[-1]) & (ranks > 0) & (ranks < depth // 2)
    for one, other in combinations(np.flatnonzero(is_whole).tolist(), 2):
        rank, bar = max(ranks[one], ranks[other]), bars[one] + bars[other]
        extra = np.linalg.eigvalsh(grams[one] + grams[other])[-1 - rank]
        if (
            extra > 2 * bar
            and min(share_within(one, other), share_within(other, one)) > 0.5
        ):
            is_shifted[one, other] = is_shifted[other, one] = True
    return is_shifted
