"""Parts of a signal that have lines of their own, and the names of those lines."""

from dataclasses import replace

import numpy as np

from ..._core import Array
from .errors import Described, describe
from .fit import DECAY, NEGLIGIBLE, TURNING, Line, LineFit
from .search import as_lines, choose_lines, is_false_fringe
from .signal import Signal

# The share of a line's power that must lie along an axis, or across it, to count so.
_ALIGNED = 0.9
# Lifetimes within so many standard errors of each other are one.
_SAME_LIFETIME = 3.5
# The chi-squared that shared lines must gain, beyond the worth of their parameters.
_BENEFIT_OF_DOUBT = 6.0


def qubit_lines(signal: Signal, exponents: Array, is_driven: bool) -> list[Described]:
    """Z and X + iY have lines of their own, unless one turns into the other."""
    bloch = signal._replace(
        values=np.sqrt(2) * signal.values, roots=signal.roots / np.sqrt(2)
    ).channels(np.s_[-3:])
    if is_driven:  # What seems to decay is then no T1 or T2*.
        return [describe(choose_lines(bloch, exponents))]
    along = choose_lines(bloch.channels(np.s_[2:]), exponents)
    across = choose_lines(bloch.channels(np.s_[:2]).joined(), exponents)
    if _share_a_fringe(along, across):
        return [_named_by_direction(choose_lines(bloch, exponents))]
    z, xy = describe(along), describe(_with_detunings(across))
    z.rows[:] = [row._replace(name="" if row.frequency else "T1") for row in z.rows]
    xy.rows[:] = [row._replace(name="T2*") for row in xy.rows]
    return [z, xy]


def complex_lines(signal: Signal, exponents: Array) -> list[Described]:
    """A read-out's I + iQ moves to and fro on a straight path: it is a real signal."""
    along, across = signal.on_principal_axes()
    if _motion(across, exponents) < 2 * (1 - _ALIGNED) * _motion(along, exponents):
        main, rest = choose_lines(along, exponents), choose_lines(across, exponents)
        # Beside a fringe, what moves across the path is drift; else it may be an arc.
        has_fringe = any(
            abs(line.turning) * min(line.lifetime, 1) > np.pi for line in main.lines
        )
        if not rest.lines or (has_fringe and not _share_a_fringe(main, rest)):
            return [*observable_lines(main), describe(rest)]
    return [describe(choose_lines(signal, exponents))]


def observable_lines(shared: LineFit) -> list[Described]:
    """Real channels share their lines, unless each shows one decay of its own.

    So do the T1 scans of several qubits, of which shared lines would be mixtures.
    """
    signal = shared.signal
    turning = [k for k, line in enumerate(shared.lines) if TURNING in line.free]
    has_fringe = not all(is_false_fringe(shared, k) for k in turning)
    n_decays = len(shared.lines) + len(turning)
    if signal.values.shape[1] == 1 or has_fringe or n_decays < 2:
        return [describe(shared)]
    own = _own_decays(shared)
    # Akaike's criterion: the question is which is simpler, not what noise could do.
    floor = signal.n_values * NEGLIGIBLE
    ratio = (sum(fit.misfit for fit in own) + floor) / (shared.misfit + floor)
    saved = shared.n_parameters - sum(fit.n_parameters for fit in own)
    is_better = signal.n_values * np.log(ratio) < 2 * saved + _BENEFIT_OF_DOUBT
    return list(map(describe, own if is_better else [shared]))


def _own_decays(shared: LineFit) -> list[LineFit]:
    """One exponential for each group of channels that agree on its lifetime."""
    signal = shared.signal
    start = Line(0, 1 / min(shared.lines[0].lifetime, 1), 0, 0, (DECAY,))

    def decay_of(channels: list[int]) -> LineFit:
        part = signal.channels(channels)
        return replace(shared, signal=part, lines=(start,)).refined()

    fits = [decay_of([channel]) for channel in range(signal.values.shape[1])]
    rates = np.array([fit.lines[0].decay for fit in fits])
    errors = np.sqrt([fit.noise * abs(fit.covariance[0, 0]) for fit in fits])
    sizes, doubts = np.transpose([fit.strength(0) for fit in fits])
    errors[sizes < _SAME_LIFETIME * doubts] = np.inf  # An idle channel joins any group.
    groups: dict[int, list[int]] = {}
    for channel in np.argsort(errors):
        gaps = abs(rates - rates[channel]) / np.hypot(errors, errors[channel])
        near = [leader for leader in groups if gaps[leader] <= _SAME_LIFETIME]
        leader = min(near, key=lambda leader: gaps[leader], default=channel)
        groups.setdefault(leader, []).append(channel)
    return list(map(decay_of, groups.values()))


def _motion(signal: Signal, exponents: Array) -> float:
    """The energy of a real signal that the modes account for, beyond chance."""
    mirrored = np.unique(exponents.real + 1j * abs(exponents.imag))
    still, moving = (
        LineFit(signal, lines, shares_offsets=False)
        for lines in ((), as_lines(signal, mirrored))
    )
    return still.misfit - moving.misfit * still.freedom / moving.freedom


def _with_detunings(fit: LineFit) -> LineFit:
    """A detuning is wanted with its error, even if it is too small to be sure of."""
    lines = (
        line._replace(free=tuple(sorted({TURNING, *line.free}))) for line in fit.lines
    )
    return replace(fit, lines=tuple(lines)).refined()


def _share_a_fringe(one: LineFit, other: LineFit) -> bool:
    """Whether a fringe of `one` is in `other` too, within half its width."""
    return any(
        abs(abs(a.turning) - abs(b.turning)) < (1 / a.lifetime + np.pi) / 2
        for a in one.lines
        for b in other.lines
        if TURNING in a.free and TURNING in b.free
    )


def _named_by_direction(fit: LineFit) -> Described:
    rows, covariance = describe(fit)
    signs = np.ones(len(rows))
    for index, (row, (x, y, z)) in enumerate(zip(rows, fit.amplitudes.T, strict=True)):
        across, along = np.sum(abs(x) ** 2 + abs(y) ** 2), np.sum(abs(z) ** 2)
        if along > _ALIGNED * (along + across) and not row.frequency:
            rows[index] = row._replace(name="T1")
        elif across > _ALIGNED * (along + across):
            turns_back = np.sign(fit.lines[index].turning) * np.vdot(x, y).imag > 0
            signs[index] = -1 if turns_back else 1
            frequency = signs[index] * row.frequency
            rows[index] = row._replace(name="T2*", frequency=frequency)
    return Described(rows, covariance * np.outer(signs, signs))
