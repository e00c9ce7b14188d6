"""The simplest set of lines that a signal allows."""

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import tee

import numpy as np
from scipy.sparse import csgraph

from .. import Array
from ..stats.selection import critical_gain
from .candidates import (
    best_additions,
    halves,
    is_fringe,
    local_rate,
    new_line,
    reshaped,
    side_lobes,
)
from .criterion import (
    false_alarm,
    leaves_noise,
    line_price,
    noise_variance,
    score,
    significances,
)
from .fit import ENVELOPES, Fit, Known, Line, once
from .signal import Signal
from .weights import reweighted, without_outliers

MOST_LINES = 8
# More lines than this are all exponential, since the others would take long to try.
_MOST_SHAPED = 4
# An alternative that scores worse by more is outside Occam's window: 7 to 1 against.
_WINDOW = 4
# Lines hide each other, so one is tried once it promises this share of its price.
_NEAR = 0.6


def find_lines(
    signal: Signal, known: Known, modes: Array | None = None, most: int = MOST_LINES
) -> Fit:
    """Lines are added, up to `most`, while the residual calls for them.

    `modes` are the exponents of waves that describe the signal, if any are known.
    They are the answer where no few lines do as well.
    """
    least = known.n_lines or int(known.amplitude is not None)
    most = known.n_lines or most
    # Amplitudes and phases are held last: a search is far easier while they are linear.
    fit = Fit(signal, known._replace(amplitude=None, phase=None))
    if modes is None or not len(modes):
        fit = _grown(fit, least, most)
    else:
        most = min(most, _MOST_SHAPED)
        fit = _from_modes(fit, modes * signal.duration, most)
    if (weighted := reweighted(fit)) is not fit:
        if len(fit.lines) <= most and _may_change_lines(fit, weighted.signal, least):
            weighted = reweighted(_grown(_simplified(weighted), least, most))
        fit = min([weighted, *alternatives(weighted)], key=score)
    fit = _resolved(fit, least)
    return fit if fit.known == known else _simplified(_held(fit, known))


def _may_change_lines(fit: Fit, new: Signal, least: int) -> bool:
    """Other outliers may; other weights may undo a line, or bring out a series."""
    is_open = len(fit.lines) > max(least, 1) or new.n_series * len(new.levels) > 1
    has_moved = is_open and np.log(new.weights / fit.signal.weights).std() > 0.15
    return bool(has_moved or (new.kept != fit.signal.kept).any())


def _grown(fit: Fit, least: int, most: int) -> Fit:
    """One line or burst of outliers at a time, through any near misses."""
    best = fit
    for _ in range(2 * most + 10):
        trials, is_dropout = without_outliers(fit)
        is_owed = len(fit.lines) < least
        if len(fit.lines) < most and not is_dropout:
            trials += _with_one_more(fit, is_owed)
        if not trials:
            break
        fit = min(trials, key=score)
        if is_owed or is_dropout or score(fit) < score(best) - 0.1:
            is_complete = len(fit.lines) >= most or not _lacks_a_fringe(fit)
            best = fit = _simplified(fit, least) if is_complete else fit
        elif (
            len(fit.lines) <= len(best.lines)
            or score(fit) > score(best) + line_price(fit, True) / 2
        ):
            break
    return best


def _called_for(fit: Fit) -> list[tuple[float, float | None, float]]:
    return [
        (gain, omega, rate)
        for gain, omega, rate in best_additions(fit)
        if score(fit, gain, _NEAR * line_price(fit, omega is not None)) < score(fit)
    ]


def _lacks_a_fringe(fit: Fit) -> bool:
    """Whether a strong one is left, far from the lines: their shapes can wait."""
    gain, omega, rate = best_additions(fit)[-1]
    is_far = not _overlaps(new_line(fit, omega, rate), fit.lines)
    return is_far and score(fit, gain, 3 * line_price(fit, True)) < score(fit)


def _overlaps(line: Line, others: Sequence[Line]) -> bool:
    """Whether one of `others` is so near that the two may draw a line of some shape."""
    return any(
        abs(line.omega - e.omega) < 3 * max(line.rate + e.rate, 4) for e in others
    )


def _with_one_more(fit: Fit, is_owed: bool) -> Iterator[Fit]:
    """Refined fits with a further decay or fringe, or with one line as two."""
    additions = best_additions(fit) if is_owed else _called_for(fit)
    is_gaussian = {line.envelope for line in fit.lines} == {"gaussian"}
    envelope = "gaussian" if is_gaussian else "exponential"
    achieved, is_settled = 0.0, False
    for gain, omega, rate in additions:
        # A fraction of a period is left to the decay, which may yet become a fringe.
        is_slow = abs(omega or 0) < 2 * max(rate, 2)
        if gain > max(additions[-1][0] / 2, achieved * (1 + is_slow)):
            line = new_line(fit, omega, rate, envelope)
            yield (trial := fit.with_lines([*fit.lines, line]).refined())
            achieved, (*old, new) = fit.rss - trial.rss, trial.lines
            is_apart = all(abs(new.omega - each.omega) > new.rate for each in old)
            is_settled = is_apart and achieved > 0.8 * fit.rss
    called = [new_line(fit, omega, rate) for _, omega, rate in additions]
    for index, line in enumerate(fit.lines if len(fit.lines) < _MOST_SHAPED else []):
        # Two lines that are close look like one of another shape.
        is_odd = line.envelope in ("stretched", "product")
        if is_odd or (not is_settled and _overlaps(line, called)):
            for shape in dict.fromkeys(["exponential", envelope]):
                split = _replaced(fit, index, *halves(fit, line, shape))
                yield from _attempted(split, np.inf if is_owed else score(fit))


def _attempted(trial: Fit, target: float) -> Iterator[Fit]:
    """`trial` refined, unless it has no hope of a score below `target`."""
    for fit, gain in trial.descent():
        if not score(fit, 2 * gain) < target:
            return
    yield fit


def _simplified(fit: Fit, least: int | None = None) -> Fit:
    """Take single steps that lower the score, until there is none."""
    least = max(fit.known.n_lines or 0, least or 0, fit.known.amplitude is not None)
    while True:
        target = score(fit) - 0.1
        trials = _neighbours(fit, least, target)
        better = next((trial for trial in trials if score(trial) < target), None)
        if better is None:
            return fit
        fit = better


def _neighbours(fit: Fit, least: int, target: float) -> Iterator[Fit]:
    for lines in _simpler(fit, least):
        yield from _attempted(fit.with_lines(lines), target)
    yield from alternatives(fit)
    if fit.known.n_lines and leaves_noise(fit):
        return
    for index, line in enumerate(fit.lines[:_MOST_SHAPED]):
        if not line.turns and fit.known.frequency is None and _called_for(fit):
            rate = local_rate(fit, line)
            fringe = new_line(fit, max(rate, 2) / 1.5, rate / 2)
            yield from _attempted(_replaced(fit, index, fringe), target)


def _simpler(fit: Fit, least: int) -> Iterator[list[Line]]:
    """Without a line, or a frequency: either may stand in for the right envelope."""
    known, is_few = fit.known, len(fit.lines) <= _MOST_SHAPED
    envelopes = [known.shape] if known.shape else list(ENVELOPES)[:3]
    for index, line in reversed(list(enumerate(fit.lines))):
        rest, rate = (
            [*fit.lines[:index], *fit.lines[index + 1 :]],
            local_rate(fit, line),
        )
        if len(rest) >= max(least, 1):
            yield rest
            for envelope in envelopes if is_few and _overlaps(line, rest) else []:
                if any(other.envelope != envelope for other in rest):
                    yield [reshaped(fit, other, envelope) for other in rest]
        is_slow = line.turns and abs(line.omega) < 3 * max(rate, 1)
        if is_few and is_slow and known.frequency is None:
            for envelope in envelopes:
                yield [*rest, new_line(fit, None, max(rate, abs(line.omega)), envelope)]
            if not (known.n_lines or is_fringe(fit, line)):
                yield rest + halves(fit, line, "exponential")


def alternatives(fit: Fit) -> Iterator[Fit]:
    """Fits with other envelopes, or on side lobes, that come close."""
    return copy(_alternatives(fit))


@once
def _alternatives(fit: Fit) -> Iterator[Fit]:
    """Each is fitted when it is first wanted, and only then."""
    others = _variants(fit) if len(fit.lines) <= _MOST_SHAPED else []
    target = score(fit) + _WINDOW
    return tee((each for other in others for each in _attempted(other, target)), 1)[0]


def _variants(fit: Fit) -> Iterator[Fit]:
    envelopes = [] if fit.known.shape else list(ENVELOPES)
    # Lines of the wrong shape mimic each other, so they also change shape together.
    for envelope in envelopes[:3] if len(fit.lines) > 1 else []:
        if sum(line.envelope != envelope for line in fit.lines) > 1:
            yield fit.with_lines([reshaped(fit, line, envelope) for line in fit.lines])
    for index, line in enumerate(fit.lines):
        for envelope in envelopes:
            # A product lies between the two plain shapes, and is reached by stretching.
            is_near = envelope != "product" or 1 < line.power < 2
            if envelope != line.envelope and is_near:
                yield _replaced(fit, index, reshaped(fit, line, envelope))
        if fit.known.frequency is None:
            yield from (_replaced(fit, index, lobe) for lobe in side_lobes(fit, line))


def _resolved(fit: Fit, least: int) -> Fit:
    """Without lines that cancel each other, to draw in vain a shape that is no line."""
    while len(fit.lines) > max(least, 1) and not leaves_noise(fit):
        if (ratios := significances(fit)).min() > 1:
            break
        smaller = _without(fit, ratios).refined(3 if len(ratios) > MOST_LINES else None)
        fit = smaller if len(smaller.lines) > _MOST_SHAPED else _simplified(smaller)
        if len(fit.lines) > len(smaller.lines):
            return smaller
    return fit


def _without(fit: Fit, ratios: Array) -> Fit:
    """Without the worse half of the lines whose `ratios` are below 1."""
    worst = np.argsort(ratios)[: (np.sum(ratios <= 1) + 1) // 2]
    return fit.with_lines([line for k, line in enumerate(fit.lines) if k not in worst])


def _from_modes(empty: Fit, modes: Array, most: int) -> Fit:
    """The modes that stand above the noise, or fewer lines that do as well."""
    modes = modes if empty.signal.is_complex else modes[modes.imag >= 0]
    fit = empty.with_lines(
        [new_line(empty, mode.imag or None, max(-mode.real, 1e-3)) for mode in modes]
    )
    while fit.lines:
        spreads = np.einsum("sii->si", fit.inverse)
        gains = np.sum(fit.coefficients**2 / spreads, axis=0)[: fit.n_used] / fit.noise
        prices = [line_price(fit, line.turns) for line in fit.lines]
        if (ratios := gains @ abs(fit.mixing) / prices).min() > 1:
            break
        fit = _without(fit, ratios)
    if fit.signal.n_series == 1 or _count_peaks(fit) <= most:
        grown = _grown(empty, 0, most)
        fit = fit.on(grown.signal)
        if len(fit.lines) <= len(grown.lines) or not score(fit) < score(grown):
            return (
                grown if score(grown) < score(fit) + 0.1 else _simplified(fit.refined())
            )
    fit = fit.refined(3)  # The modes were fitted already.
    return min([fit, *without_outliers(fit)[0]], key=score)


def _count_peaks(fit: Fit) -> int:
    """Modes that overlap in the spectrum may draw one line of another shape."""
    omega, rate = np.reshape([line[:2] for line in fit.lines], (-1, 2)).T
    overlaps = abs(omega - omega[:, None]) < rate + rate[:, None]
    return csgraph.connected_components(overlaps)[0] if fit.lines else 0


def _held(fit: Fit, known: Known) -> Fit:
    """With the amplitude and the phase that were told; a free phase starts as found."""
    if known.phase is None:
        phases = np.angle(fit.amplitudes.sum(axis=0))
    else:
        phases = np.full(len(fit.lines), known.phase)
    pairs = zip(fit.lines, phases, strict=True)
    lines = [line._replace(phase=phase) for line, phase in pairs]
    return Fit(fit.signal, known, lines).refined()


def with_shared_offsets(fit: Fit) -> Fit:
    """Runs end alike, unless something is conserved or the read-out drifts."""
    if fit.signal.n_runs == 1 or not 0 < len(fit.lines) <= _MOST_SHAPED:
        return fit
    start = np.zeros(fit.signal.channel_levels.shape[1])
    shared = Fit(fit.signal, fit.known, fit.lines, start).refined()
    critical = critical_gain(max(shared.dof - fit.dof, 1), false_alarm(fit))
    return shared if shared.rss - fit.rss < critical * noise_variance(fit) else fit


def _replaced(fit: Fit, index: int, *new: Line) -> Fit:
    return fit.with_lines([*fit.lines[:index], *new, *fit.lines[index + 1 :]])
