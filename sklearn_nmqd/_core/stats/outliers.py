"""Values to leave out of a fit, singly or in bursts."""

import numpy as np
from scipy import ndimage, special

from .. import Array
from .medians import upper_median

# How many times to each side show what a value should have been.
REACH = 5
# The chance that a data set of Gaussian noise has a value set aside.
_FALSE_ALARM = 1e-3
# Two orders of magnitude with no value between: no smooth signal is sampled so.
_GAP = 100
# Noise or a smooth signal hardly ever makes one step this many times the others.
_JUMP = 4


def beyond_gap(sizes: Array, share: float) -> Array:
    """Which `sizes` dwarf the rest of their series, being under a `share` of it."""
    ordered = np.sort(sizes, axis=0)
    n_above = np.sum(ordered >= 0, axis=0) - np.cumsum(ordered[:-1] >= 0, axis=0)
    is_gap = (ordered[1:] > _GAP * ordered[:-1]) & (ordered[:-1] > 0)
    is_gap &= n_above < share * np.sum(ordered >= 0, axis=0)
    return sizes >= np.where(is_gap, ordered[1:], np.inf).min(axis=0, initial=np.inf)


def gross_outliers(values: Array) -> Array:
    """Values such as an instrument's overflow code, which would wreck any first fit.

    They are few, all of one size, and beyond a gap from the rest of their series.
    `values` are (n_times, ...), with NaN where nothing was measured.
    """
    counts = (~np.isnan(values)).sum(axis=0)
    sizes = np.fmax(abs(values - upper_median(values, 0)), 0)
    found = np.zeros(values.shape, bool)
    while True:  # An instrument may have more than one code.
        largest = sizes.max(axis=0)
        is_top = sizes > largest / 2
        rest = np.where(is_top, 0, sizes).max(axis=0)
        is_top &= (largest > _GAP * rest) & (rest > 0)
        is_top &= np.sum(is_top | found, axis=0) < counts / 4
        if not is_top.any():
            return found
        found, sizes = found | is_top, sizes * ~is_top


def abrupt_bursts(values: Array, times: Array) -> Array:
    """Stretches that a series jumps into and out of, and that a fit could follow.

    They are only suspects. `values` are (n_times, ...), with NaN where nothing was
    measured, and `times` broadcast against them.
    """
    series = values.reshape(len(values), -1)
    found, longest = np.zeros(series.shape, bool), min(2 * REACH, len(series) // 4)
    if longest < 2:
        return found.reshape(values.shape)
    steps = np.fmax(abs(series[1:] - series[:-1]), 0)
    padded = np.pad(steps, [(2 * REACH, 2 * REACH), (0, 0)], "reflect")
    # A step is a jump if it dwarfs those around it, but for the one that undoes it.
    neighbours = padded[2 * REACH - 1 :][: len(steps) + 2]
    rows, columns = np.nonzero(
        steps > _JUMP / 2 * np.maximum(neighbours[:-2], neighbours[2:])
    )
    around = np.sort(padded[rows[:, None] + np.arange(4 * REACH + 1), columns[:, None]])
    # Among very many steps, noise alone makes a larger one. A median is worth about a
    # third of its values.
    by_chance = -special.stdtrit(len(steps) / 3, 0.1 / steps.size) / special.ndtri(0.75)
    typical = np.median(steps, axis=0)[columns] * max(by_chance / _JUMP, 1)
    usual = np.maximum(around[:, -5], typical)
    # What barely moves beside the other series, as in a large system, has no bursts.
    least = np.maximum(_JUMP * usual, steps.max() / _GAP)
    is_jump = (steps[rows, columns] > least) & (usual > 0)
    if is_jump.any():  # Across a pause in the measurements, the signal itself may jump.
        waits = np.diff(np.broadcast_to(times, values.shape), axis=0)
        waits = np.pad(waits.reshape(steps.shape), [(1, 1), (0, 0)], "reflect")
        beside = np.maximum(waits[rows, columns], waits[rows + 2, columns])
        is_jump &= waits[rows + 1, columns] <= _JUMP * beside
    for column in np.unique(columns[is_jump]):
        edges = [0, *1 + rows[is_jump & (columns == column)], len(series)]
        is_short = np.diff(edges) <= min(
            longest, np.sum(~np.isnan(series[:, column])) // 4
        )
        # What lies between a burst and the end of the series is not another one.
        is_short[[0, -1]] &= ~is_short[[1, -2]]
        found[:, column] = np.repeat(is_short, np.diff(edges))
    # A fast mode makes a lone jump at the start, and a late rise one at the end.
    found[[0, -1]] &= found[[1, -2]]
    return (found & ~np.isnan(series)).reshape(values.shape)


def find_outliers(
    errors: Array,
    measured: Array,
    dof: float,
    *,
    suspects: Array | bool = False,
    least: float = 0.0,
    leeway: Array | float = 1.0,
) -> Array:
    """Which of the weighted residuals `errors` (n_times, ..., n_channels) are outliers.

    An outlier stands far above the noise of its channel. And it stands apart from its
    neighbours in time, alone or in a burst, as a signal that the fit misses does not.
    `suspects` need only the first. No error up to `least` is an outlier, and `leeway`
    widens both limits. Values with much leeway may have no noise at all, so they have
    no say in its level.
    """
    has_say = measured & (np.asarray(leeway) < 1.5) & ~np.asarray(suspects)
    worth = np.clip(dof / measured.sum(), 0.01, 1)
    noise, counts = _robust_noise(errors, has_say)
    chance = _FALSE_ALARM / 2 / measured.sum()
    critical = -special.stdtrit(np.maximum(worth * counts, 1), chance) / np.sqrt(worth)
    is_large = measured & (abs(errors) > leeway * np.maximum(critical * noise, least))
    if not (is_large & ~np.asarray(suspects)).any():
        return is_large
    series = (
        part.reshape(len(part), -1)
        for part in (np.where(measured, errors, np.nan), is_large)
    )
    return is_large & (_stand_apart(*series).reshape(errors.shape) | suspects)


def _robust_noise(errors: Array, has_say: Array) -> tuple[Array, Array]:
    """Each channel's standard deviation without its largest errors, and their count.

    As many are left out as one burst and some single outliers would be, lest they hide
    each other.
    """
    counts = has_say.reshape(-1, errors.shape[-1]).sum(axis=0)
    squares = abs(np.where(has_say, errors, 0)).reshape(-1, len(counts)) ** 2
    squares = np.sort(squares, axis=0).cumsum(axis=0)
    n_left_out = 1 + counts // 30 + np.minimum(counts // 8, REACH)
    n_used = np.maximum(counts - n_left_out, 1)
    last = -1 - np.minimum(n_left_out, len(squares) - 1)
    sums = squares[last, np.arange(len(counts))]
    shares = n_used / np.maximum(counts + 1, 2)
    return np.sqrt(sums / n_used / _trimmed_variance(shares)), n_used


def _trimmed_variance(share: Array) -> Array:
    """The mean square of the smallest `share` of standard normal numbers."""
    edge = special.ndtri((1 + share) / 2)
    return 1 - edge * np.exp(-(edge**2) / 2) * np.sqrt(2 / np.pi) / share


def _stand_apart(errors: Array, is_large: Array) -> Array:
    """Which stretches of large `errors` (n_times, n_series) begin and end abruptly."""
    along_time = [[0, 1, 0]] * 3
    apart = np.zeros_like(is_large)
    for rows, column in ndimage.find_objects(ndimage.label(is_large, along_time)[0]):
        series = errors[:, column.start]
        before = series[max(rows.start - REACH, 0) : rows.start]
        around = np.append(before, series[rows.stop : rows.stop + REACH])
        around = around[~np.isnan(around)]
        if rows.stop - rows.start > 2 * REACH or len(around) < 2:
            continue
        centre = np.median(around.real) + 1j * np.median(around.imag)
        # The furthest neighbours do not set the scale: up to two may be outliers too.
        spread = np.sort(abs(around - centre))[-2 if len(around) < 8 else -3]
        jumps = abs(series[rows] - centre)
        # A signal fades through all sizes, and a burst is of one size.
        is_burst = jumps.min() > jumps.max() / 3 or len(jumps) < 3
        apart[rows, column.start] = is_burst & (jumps > 3 * spread)
    return apart
