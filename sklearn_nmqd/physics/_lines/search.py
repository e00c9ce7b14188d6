"""The simplest set of lines that a signal allows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ..._core import Array
from .fit import DECAY, NEGLIGIBLE, SPREAD, STRETCH, TURNING, Line, LineFit
from .signal import Signal

# The chance that noise is taken for a line.
_FALSE_ALARM = 1e-3
# What each envelope costs, in units of chi-squared.
_ENVELOPES = {
    (DECAY,): 0.0,
    (SPREAD,): 2.0,
    (DECAY, SPREAD): 7.0,
    (SPREAD, STRETCH): 7.0,
}
# The same slow noise blurs all fringes, so it costs this much more if they differ.
_MIXED = 4.0
# Beyond so many lines a search is slow, and finds little that the modes do not hold.
_MOST_SEARCHED = 5
_MOST_SIMPLIFIED = 20
_ENOUGH_TIMES = 200
# In radians, within a line's lifetime and the run.
_LEAST_TURN = 0.1


def choose_lines(signal: Signal, exponents: Array) -> LineFit:
    """The better of two fits: built up line by line, or cut down from the modes.

    `exponents` are those of the modes, in the signal's unit of time.
    """
    modes = LineFit(signal, as_lines(signal, exponents))
    if (stride := _harmless_stride(modes)) > 1:
        fit = choose_lines(signal.every(stride), exponents)
        return replace(fit, signal=signal).refined(3)
    best = min(_resolved(_built_up(modes)), _resolved(_cut_down(modes)), key=score)
    return _without_false_fringes(best)


def _built_up(modes: LineFit) -> LineFit:
    fit = replace(modes, lines=())
    fit = min([fit, *_other_offsets(fit)], key=score)
    while len(fit.lines) < _MOST_SEARCHED:
        larger = min(_with_one_more(fit, modes.lines), key=score, default=fit)
        if score(larger) >= score(fit):
            break
        fit = _simplified(larger)
    return fit


def _cut_down(fit: LineFit) -> LineFit:
    for index in reversed(range(len(fit.lines))):
        fit = min(_replaced(fit, index), fit, key=score)
    return _simplified(fit) if len(fit.lines) <= _MOST_SIMPLIFIED else fit


def _resolved(fit: LineFit) -> LineFit:
    """Without lines whose error exceeds their size.

    Such lines cancel each other, and together draw a shape that is no line.
    """
    while fit.lines:
        sizes, errors = np.transpose([fit.strength(k) for k in range(len(fit.lines))])
        if not (n_unresolved := np.sum(errors >= sizes)):
            break
        doubtful = np.argsort(sizes / (errors + 1e-300))[:n_unresolved]
        if len(fit.lines) <= _MOST_SEARCHED:
            smaller = (_replaced(fit, index).refined(12) for index in doubtful)
            fit = _simplified(min(smaller, key=score))
        else:
            kept = np.delete(np.arange(len(sizes)), doubtful[: n_unresolved // 2 + 1])
            fit = replace(fit, lines=tuple(fit.lines[k] for k in kept)).refined(8)
    return fit


def is_false_fringe(fit: LineFit, index: int) -> bool:
    """Whether a real fringe hardly turns: it is then (a + b t) exp(-t / lifetime).

    That is also the limit of two decays whose lifetimes are close.
    """
    line = fit.lines[index]
    is_real_fringe = TURNING in line.free and not fit.signal.is_complex
    return is_real_fringe and abs(line.turning) * min(line.lifetime, 1) < _LEAST_TURN


def _without_false_fringes(fit: LineFit) -> LineFit:
    """With two decays for each, if they fit as well and each stands above its error."""
    for index in reversed(range(len(fit.lines))):
        if not is_false_fringe(fit, index):
            continue
        rate = 1 / fit.lines[index].lifetime
        decays = (_line(None, factor * rate, (DECAY,)) for factor in (0.7, 1.4))
        split = _replaced(fit, index, *decays).refined()
        sizes, errors = np.transpose([split.strength(index + k) for k in (0, 1)])
        if _evidence(split) < _evidence(fit) + 1 and (errors < sizes).all():
            fit = split
    return fit


def _harmless_stride(modes: LineFit) -> int:
    """By how much a long, clean simulation can be thinned for the search."""
    signal = modes.signal
    if (n_times := signal.times.shape[-1]) < 2 * _ENOUGH_TIMES:
        return 1
    turn = (
        abs(modes.parameters[:, TURNING]).max(initial=0) * np.diff(signal.times).max()
    )
    by_noise = signal.n_values * NEGLIGIBLE / (modes.misfit + 1e-30)
    return int(min(n_times / _ENOUGH_TIMES, by_noise, 1 / max(turn, 1e-9)))


def score(fit: LineFit) -> float:
    """Minus twice the log-likelihood, plus the price of the parameters."""
    count = fit.signal.n_values
    if fit.lines and fit.n_parameters >= count:
        return np.inf
    # With few values to spare, the residual says less about the noise.
    return _evidence(fit) + _price(fit) * count / max(count - fit.n_parameters / 2, 1)


def plausible_shapes(fit: LineFit, index: int) -> list[LineFit]:
    """Refined fits in which one line has another envelope, unless that is hopeless."""
    if len(fit.lines) > _MOST_SEARCHED:
        return []
    rivals = _other_shapes(fit, index)
    return [each.refined(8) for each in rivals if _is_promising(each, score(fit) + 12)]


def _other_shapes(fit: LineFit, index: int) -> Iterator[LineFit]:
    """`fit` with each other envelope for one line, not yet refined."""
    line = fit.lines[index]
    for envelope in _ENVELOPES:
        if envelope != _envelope_of(line):
            yield _replaced(fit, index, _reshaped(line, envelope))


def _common_shapes(fit: LineFit) -> Iterator[LineFit]:
    """Fringes of the wrong shape mimic each other, so all change shape together.

    Without fringes, the decays do.
    """
    alike = [line for line in fit.lines if TURNING in line.free] or fit.lines
    for envelope in [(DECAY,), (SPREAD,)] if len(fit.lines) <= _MOST_SEARCHED else []:
        if any(_envelope_of(line) != envelope for line in alike):
            lines = (_reshaped(e, envelope) if e in alike else e for e in fit.lines)
            yield replace(fit, lines=tuple(lines))


def _reshaped(line: Line, envelope: tuple[int, ...]) -> Line:
    turning = line.turning if TURNING in line.free else None
    return _line(turning, 1 / line.lifetime, envelope)


def _envelope_of(line: Line) -> tuple[int, ...]:
    return tuple(kind for kind in line.free if kind != TURNING)


def _is_mixed(fit: LineFit) -> bool:
    return len({line.free for line in fit.lines if TURNING in line.free}) > 1


def _evidence(fit: LineFit, gain: float = 0.0) -> float:
    """With the noise level free, since error bars may be off by a common factor."""
    count = fit.signal.n_values
    misfit = max(fit.misfit - gain, 0) + count * NEGLIGIBLE
    return count * np.log(misfit)


def _price(fit: LineFit) -> float:
    """What chance alone could gain with these lines, wherever it put them."""
    signal = fit.signal
    # Uneven times tell more frequencies apart than there are times.
    n_series, n_frequencies = signal.values[..., 0].size, signal.span / 4 + 1
    price = 0.0
    for line in fit.lines:
        turns = TURNING in line.free
        freedom = n_series * (2 if turns or signal.is_complex else 1) + 1 + turns
        price += special.chdtri(freedom, _FALSE_ALARM / n_frequencies**turns)
        price += _ENVELOPES[_envelope_of(line)]
    price += _MIXED * _is_mixed(fit)
    if not fit.shares_offsets:
        price += special.chdtri(
            fit.n_offsets * (1 - 1 / len(signal.values)), _FALSE_ALARM
        )
    return price


def _line(turning: float | None, rate: float, envelope: tuple[int, ...]) -> Line:
    """A line of 1/e time 1 / `rate`; with no `turning`, a plain decay."""
    share = 1 / len(set(envelope) - {STRETCH})
    return Line(
        turning or 0.0,
        share * rate * (DECAY in envelope),
        share * rate**2 * (SPREAD in envelope),
        0.0,
        envelope if turning is None else (TURNING, *envelope),
    )


def as_lines(signal: Signal, exponents: Array) -> tuple[Line, ...]:
    if not signal.is_complex:
        exponents = exponents[exponents.imag >= 0]
    return tuple(
        _line(exponent.imag or None, max(-exponent.real, 1e-6), (DECAY,))
        for exponent in exponents
    )


def _with_one_more(fit: LineFit, modes: tuple[Line, ...]) -> Iterator[LineFit]:
    """Refined fits with the most promising decay, and the most promising fringes."""

    def best(lines: list[Line], count: int) -> list[LineFit]:
        # Only the lines are kept while they are ranked, to spare memory.
        lines = sorted(lines, key=lambda line: extended(line).misfit)
        return [extended(line) for line in lines[:count]]

    def extended(line: Line) -> LineFit:
        return replace(fit, lines=(*fit.lines, line))

    rates = np.geomspace(0.5, max([2, *(mode.decay for mode in modes)]), 5)
    decays = [_line(None, rate, (DECAY,)) for rate in rates]
    fringes = [mode for mode in modes if TURNING in mode.free]
    # A line that is really two shows as a residual just beside it.
    for line in fit.lines:
        rate = 1 / line.lifetime
        for turning in line.turning + np.array([-1, 1]) * max(rate, 2):
            fringes.append(_line(turning, rate, _envelope_of(line)))
    for larger in best(decays, 1) + best(fringes, 2):
        if np.isfinite(score(larger)):
            larger = larger.refined(12)
            yield larger
            for rival in _common_shapes(larger):
                if _is_promising(rival, score(fit)):
                    yield rival.refined(12)


def _simplified(fit: LineFit) -> LineFit:
    """Take single steps that lower the score, until there is none."""
    fit = fit.refined()
    while True:
        target = score(fit) - 0.1 * fit.correlation_length
        trials = (e.refined() for e in _neighbours(fit) if _is_promising(e, target))
        better = next((trial for trial in trials if score(trial) < target), None)
        if better is None:
            return fit
        fit = better


def _is_promising(trial: LineFit, target: float) -> bool:
    """Whether refining `trial` may well bring its score below `target`."""
    gain = 1.5 * trial.expected_gain if trial.lines else 0
    return score(trial) - _evidence(trial) + _evidence(trial, gain) < target


def _neighbours(fit: LineFit) -> Iterator[LineFit]:
    for index in reversed(range(len(fit.lines))):
        yield _replaced(fit, index)
    yield from _other_offsets(fit)
    yield from _common_shapes(fit)
    for index, line in enumerate(fit.lines):
        rate, envelope = 1 / line.lifetime, _envelope_of(line)
        if TURNING not in line.free:
            yield _replaced(fit, index, _line(max(rate, 1) / 4, rate, envelope))
        elif abs(line.turning) < 2 * max(rate, 1):
            # A fraction of a period draws an envelope that is not exponential.
            for other in _ENVELOPES:
                yield _replaced(fit, index, _line(None, rate, other))
        if len(fit.lines) <= _MOST_SEARCHED:
            yield from _other_shapes(fit, index)


def _other_offsets(fit: LineFit) -> Iterator[LineFit]:
    """Runs end apart if something is conserved, or if the read-out drifts."""
    if len(fit.signal.values) > 1:
        yield replace(fit, shares_offsets=not fit.shares_offsets)


def _replaced(fit: LineFit, index: int, *new: Line) -> LineFit:
    return replace(fit, lines=(*fit.lines[:index], *new, *fit.lines[index + 1 :]))
