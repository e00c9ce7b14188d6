"""Whether the runs share their dynamics, and if not, which of them do.

After drift the fit stays good, by giving each group of runs modes of its own. So the
sign of drift is in the fitted signals: the windows of each run reach out of the space
that those of another span, and the fit has far more modes than any one run shows.
Repeats of one experiment show a slighter drift, by each wanting exponents of its own.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ... import Array, adjoint
from ...hankel.threshold import optimal_threshold
from ...stats.selection import critical_gain
from ..fit.driver import Found
from ..fit.first_guess import guess_fit
from ..fit.linear_fit import Fit
from ..fit.refinement import QUICK_REFINEMENT, refine
from ..modes import waves_at

_MAX_COMPARED_RUNS = 40
_FEWEST_TIMES, _MOST_TIMES = 12, 100
# A preparation may give a mode this many times the power that another gives it.
_POWER_RATIO = 30
# The novelty that proves drift, and the one that then parts two runs.
_ALARM, _APART = 10, 3
# The least share of a run's power that a mode needs to count.
_FAINTEST = 1e-5
# The chance that equal repeats are taken to differ.
_FALSE_ALARM = 1e-4


def agreeing_groups(found: Found) -> list[list[int]]:
    """Groups of runs within which no two disagree, the largest first.

    Runs that are shorter than most are left out, and so are all but an evenly spread
    sample of very many.
    """
    fit = found.fit
    if fit.data.n_runs == 1:
        return [[0]]
    ends = np.array([times.max(initial=0) for times in fit.data.measured_times])
    runs = np.flatnonzero(ends >= 0.9 * np.median(ends))
    runs = runs[:: -(-len(runs) // _MAX_COMPARED_RUNS)]
    novelty = _mutual_novelty(fit, runs, np.median(ends))
    if novelty.max() < _ALARM:
        novelty = _shifts_between_repeats(found, runs)
    if novelty.max() < _ALARM:
        return [runs.tolist()]
    from scipy.cluster import hierarchy  # Slow to import, and rarely needed.

    # Complete linkage: join the two groups whose worst pair agrees best.
    tree = hierarchy.linkage(novelty[np.triu_indices(len(runs), 1)], "complete")
    labels = hierarchy.fcluster(tree, _APART, "distance")
    groups = (runs[labels == label].tolist() for label in np.unique(labels))
    return sorted(groups, key=lambda group: (-len(group), group))


def _shifts_between_repeats(found: Found, runs: Array) -> Array:
    """For each pair of `runs`, the chi-squared between their exponents, on one scale.

    This is a score test on the fit of the leading modes alone. It counts if the runs
    start alike, and if exponents of their own explain them nearly as well as all modes.
    """
    fit, data, none = found.fit, found.fit.data, np.zeros((len(runs), len(runs)))
    sizes = found.windows.sizes[:7]
    count = 1 + int(np.argmax(sizes[:-1] / sizes[1:])) if len(sizes) > 1 else 0
    starts = (data.values - fit.residual)[data.measured.argmax(axis=0)[runs, 0], runs]
    are_repeats = starts.var(axis=0).mean() < 0.05 * data.peak_power
    if len(runs) < 2 or not are_repeats or not 0 < count < len(fit.modes) - 1:
        return none
    simple = refine(guess_fit(found.windows, count, fit.noise), QUICK_REFINEMENT)
    modes, count = simple.modes, len(simple.modes) - 1
    shifts, variances, rss = [], [], 0.0
    for run in runs:
        waves = simple.waves[data.clock_of[run]][:, None] * modes.amplitudes[run]
        heights = (waves * modes.readout)[..., 1:]
        offsets = np.broadcast_to(
            np.eye(data.n_channels), (*heights.shape[:2], data.n_channels)
        )
        tilts = heights * data.times[:, run, None, None]
        design = np.dstack([tilts, heights, offsets]) * np.sqrt(
            data.weights[:, run, :, None]
        )
        design, target = (
            np.vstack(list(design)),
            simple.weighted_residual[:, run].ravel(),
        )
        inverse = np.linalg.pinv(design)
        shifts.append(inverse[:count] @ target)
        variances.append(np.sum(abs(inverse[:count]) ** 2, axis=1))
        rss += np.sum(abs(target - design @ (inverse @ target)) ** 2)
    level = rss / max(data.kept[:, runs].sum() - len(runs) * design.shape[1], 1)
    if level > 4 * fit.scatter:
        return none
    gaps = abs(np.array(shifts)[:, None] - shifts) ** 2
    squares = np.sum(gaps / (np.array(variances)[:, None] + variances + 1e-300), axis=2)
    critical = critical_gain(count, _FALSE_ALARM, len(runs) ** 2 / 2)
    return _ALARM * squares / (critical * max(level * simple.shared_noise, fit.noise))


def _mutual_novelty(fit: Fit, runs: Array, end: float) -> Array:
    """For each pair, the power that each has and the other lacks, over the noise's.

    Preparations can excite different modes too, such as a population and a coherence.
    Those show in different channels, so the runs are compared channel by channel.
    """
    data, modes, novelty = fit.data, fit.modes, np.zeros((len(runs), len(runs)))
    counts = data.kept[:, runs].sum(axis=0).mean(axis=1).clip(min=1)
    n_times = int(min(counts.max(), _MOST_TIMES))
    if n_times < _FEWEST_TIMES or len(runs) < 2:
        return novelty
    # The deeper the windows, the closer the frequencies that they tell apart.
    depth = int(n_times * (1 - 1 / (min(data.n_channels, 3) + 1)))
    signal = modes.signal(waves_at(modes.exponents, np.linspace(0, end, n_times)), runs)
    windows = sliding_window_view(signal.T, depth, axis=2)
    windows = windows - windows.mean(axis=3, keepdims=True)
    rows = windows.swapaxes(0, 1).reshape(len(runs), -1, depth)
    own = adjoint(rows) @ rows
    powers, axes = np.linalg.eigh(own)
    thresholds = fit.noise * n_times / counts * optimal_threshold(rows.shape[1:]) ** 2
    thresholds = np.maximum(thresholds, _FAINTEST * powers[:, -1])[:, None]
    # Clean data have many modes too faint to count, so the windows must show more too.
    n_shown = np.sum(np.linalg.eigvalsh(own.sum(axis=0)) > _FAINTEST * powers.max())
    n_own = np.sum(powers > thresholds, axis=1).max()
    if len(modes) - 1 <= 1.5 * n_own or n_shown <= 1.25 * n_own:
        return novelty
    if n_own > data.n_channels and _only_converge(signal, fit):
        return novelty
    inverses = (
        axes / (_POWER_RATIO * powers.clip(min=0) + thresholds)[:, None] @ adjoint(axes)
    )
    for channel in windows:
        grams = adjoint(channel) @ channel
        one_way = np.tensordot(inverses, grams, ((1, 2), (2, 1))).real
        novelty = np.maximum(novelty, np.minimum(one_way, one_way.T))
    return novelty


def _only_converge(signal: Array, fit: Fit) -> bool:
    """Whether no two runs of `signal` (n_times, n_runs, n_channels) ever move apart.

    A drive gives each run many modes, and each preparation its own. But it moves all
    states alike, so that only noise changes their distance.
    """
    signal = signal * fit.data.scales
    distances = np.linalg.norm(signal[:, :, None] - signal[:, None], axis=3)
    rises = distances - np.minimum.accumulate(distances)
    return bool(rises.max() < 6 * np.sqrt(fit.noise) + 0.01 * distances.max())
