"""Parts of a signal that have lines of their own, and the names of those lines."""

from dataclasses import replace

import numpy as np

from ..._core import Array
from .errors import Described, describe
from .fit import TURNING, LineFit
from .search import as_lines, choose_lines
from .signal import Signal

# The share of a line's power that must lie along an axis, or across it, to count so.
_ALIGNED = 0.9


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
            return [describe(main), describe(rest)]
    return [describe(choose_lines(signal, exponents))]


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
