"""The standard pulse sequences of a qubit, as lists of `Experiment`.

Each function gives one experiment for each total time, measured at its end. Of n
instant π pulses, pulse k comes at (k + 1/2) / n of that time. The π/2 pulses that open
and close a sequence in the lab are left out: they are the initial state, ``|+>``, and
the choice of observable.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._core.coordinates import PAULI
from ._data.arguments import check_count, check_number, check_times
from ._data.experiment import Experiment

__all__ = ["cpmg", "echo", "rabi", "ramsey", "relaxation", "xy8"]


def relaxation(times: Any) -> list[Experiment]:
    """Prepare ``|1>`` and wait, which measures T1."""
    return [Experiment(np.array([0.0, 1.0]), [time]) for time in _durations(times)]


def ramsey(times: Any) -> list[Experiment]:
    """Prepare ``|+>`` and wait, which measures T2* and the detuning."""
    return _decoupling(times, "")


def echo(times: Any) -> list[Experiment]:
    """Hahn's echo: prepare ``|+>``, and apply X halfway.

    Parameters
    ----------
    times : array-like of shape (n_times,)
        The total times, which are twice the delay before the pulse.
    """
    return _decoupling(times, "X")


def cpmg(times: Any, n_pulses: int) -> list[Experiment]:
    """The Carr-Purcell-Meiboom-Gill sequence: prepare ``|+>``, and apply X repeatedly.

    Parameters
    ----------
    times : array-like of shape (n_times,)
        The total times, which are `n_pulses` times the spacing of the pulses.
    n_pulses : int
        0 is `ramsey`, and 1 is `echo`.

    Examples
    --------
    >>> from sklearn_nmqd import sequences
    >>> [time for time, gate in sequences.cpmg([8, 16], n_pulses=4)[0].pulses]
    [1.0, 3.0, 5.0, 7.0]
    """
    return _decoupling(times, "X" * check_count(n_pulses, "n_pulses", minimum=0))


def xy8(times: Any, n_blocks: int) -> list[Experiment]:
    """Prepare ``|+>``, and apply blocks of X Y X Y Y X Y X, which cancel pulse errors.

    Parameters
    ----------
    times : array-like of shape (n_times,)
        The total times, which are ``8 * n_blocks`` times the spacing of the pulses.
    n_blocks : int
    """
    return _decoupling(times, "XYXYYXYX" * check_count(n_blocks, "n_blocks", minimum=0))


def rabi(times: Any, frequency: float) -> list[Experiment]:
    """Prepare ``|0>``, and drive with ``2 pi frequency X / 2`` throughout.

    Parameters
    ----------
    times : array-like of shape (n_times,)
    frequency : float
        The Rabi frequency, in cycles per unit of time. On resonance, the population
        of ``|1>`` is ``sin(pi frequency t)**2``.
    """
    drive = np.pi * check_number(frequency, "frequency") * PAULI["X"]
    return [
        Experiment(np.array([1.0, 0.0]), [time], drive=[(0.0, time, drive)])
        for time in _durations(times)
    ]


def _decoupling(times: Any, axes: Sequence[str]) -> list[Experiment]:
    """From ``|+>``, with evenly spaced π pulses about the `axes`."""
    gates = [PAULI[axis].copy() for axis in axes]
    return [
        Experiment(
            np.full(2, np.sqrt(0.5)),
            [time],
            pulses=[((k + 0.5) * time / len(gates), g) for k, g in enumerate(gates)],
        )
        for time in _durations(times)
    ]


def _durations(times: Any) -> list[float]:
    durations = check_times(times)
    if durations.min() < 0:
        raise ValueError(
            f"times include {durations.min():g}. Give the total time of each sequence, "
            "counted from the preparation."
        )
    return durations.tolist()
