"""Exact filter functions of instant π pulses (Cywiński et al., PRB 77, 174509)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from .. import Array
from ..coordinates import to_matrices
from ..lindblad.schedule import Controls

# |Y|² has at most one period per unit of x = f T, so a cubic follows it to 1e-3.
_STEP = 1 / 8
_LAST_X = 1e9


def obstacle(experiment: Controls) -> str:
    """What keeps an experiment from having a filter function, if anything."""
    if experiment.hamiltonians.any():
        return "it has a drive"
    is_other = abs(experiment.unitaries[:, 0, 0]) > 1e-2
    if is_other.any():
        return (
            f"pulses[{is_other.argmax()}] is no π pulse about an axis in the XY plane"
        )
    return ""


class Filters:
    """Each time of each experiment, with its y(t) = ±1 that flips at every pulse.

    Without noise or detuning, channel c would read Re(transverse) + longitudinal * z.
    """

    def __init__(self, experiments: Sequence[Controls], channels: Array) -> None:
        edges, coherences, populations = [], [], []
        for state, times, pulse_times, unitaries, *_ in experiments:
            order = np.argsort(pulse_times, kind="stable")
            axes = np.angle(unitaries[order, 0, 1] * unitaries[order, 1, 0].conj())
            for time in times:
                n = np.count_nonzero(pulse_times <= time)
                edges.append(np.r_[0, pulse_times[order[:n]] / (time or 1), 1])
                phase = axes[1:n:2].sum() - axes[:n:2].sum()
                coherences.append(2 * state[0, 1] * np.exp(1j * phase))
                populations.append((state[0, 0] - state[1, 1]).real)
        self.durations = np.concatenate([each.times for each in experiments])
        self.n_pulses = np.array([len(each) - 2 for each in edges])
        operators, is_odd = to_matrices(channels), self.n_pulses[:, None] % 2
        entries = np.where(is_odd, operators[:, 0, 1], operators[:, 1, 0])
        self.transverse = np.array(coherences)[:, None] * entries
        self.longitudinal = (1 - 2 * is_odd) * operators[:, 0, 0].real
        self._edges, self._initial_z = edges, np.array(populations)
        self._jumps = np.concatenate([_jumps(each) for each in edges])
        self._owners = np.repeat(np.arange(len(edges)), self.n_pulses + 2)
        self._lags = (1 - np.concatenate(edges)) * self.durations[self._owners]
        areas = np.bincount(self._owners, self._jumps * self._lags)  # ∫ y dt
        self.areas = np.where(abs(areas) > 1e-9 * self.durations, areas, 0)

    def shows_coherence(self, values: Array) -> Array:
        """Which readings, after time 0, have a value that dephasing would change."""
        is_seen = (abs(self.transverse) > 1e-6) & ~np.isnan(values)
        return is_seen.any(axis=1) & (self.durations > 0)

    def z(self, rate: float) -> tuple[Array, Array]:
        """y <Z> under relaxation to |0>, and its derivative by the `rate`."""
        kept = self._initial_z * np.exp(-rate * self.durations)
        lost = self._jumps * np.exp(-rate * self._lags)
        slope = np.bincount(self._owners, lost * self._lags) - kept * self.durations
        return kept - np.bincount(self._owners, lost), slope

    def weights(self, nodes: Array) -> Array:
        """W with χ = W @ S(nodes), for S linear between them and constant outside."""
        weights = np.zeros((len(self.durations), len(nodes)))
        for rows, second_integral in self._tables:
            durations = self.durations[rows, None]
            x = durations * nodes
            # By parts: a node weighs the step in the mean of the first integral.
            means = np.diff(second_integral(x)) / np.diff(x)
            means[x[:, 1:] > _LAST_X] = 0.5
            weights[rows] = durations * np.diff(means, prepend=0, append=0.5)
        return weights.clip(min=0)

    @cached_property
    def _tables(self) -> list[tuple[list[int], PPoly]]:
        """Readings that differ only by a stretch of time share a table."""
        patterns: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(self.durations).tolist():
            key = self._edges[row].astype(np.float32).tobytes()
            patterns.setdefault(key, []).append(row)
        return [(rows, _tabulate(self._edges[rows[0]])) for rows in patterns.values()]


def _jumps(edges: Array) -> Array:
    """The steps of y, which is 0 before the first edge and after the last."""
    return np.diff((-1.0) ** np.arange(len(edges) - 1), prepend=0, append=0)


def _tabulate(edges: Array) -> PPoly:
    """The second integral of |Y(x)|², for y on [0, 1] with these `edges`.

    Beyond the fifteenth harmonic of the pulses it fades into its mean, c / x², with
    the c that makes ∫ |Y|² dx = 1/2, as Parseval's theorem demands.
    """
    jumps, side = _jumps(edges), int(np.sqrt(16 * (len(edges) + 16) / _STEP)) + 1
    fine, coarse = _STEP * np.arange(1, side + 1), _STEP * side * np.arange(side)
    low = np.geomspace(1e-4, 4.5 * _STEP, 45)

    def waves(x: Array) -> Array:
        return np.exp(2j * np.pi * np.outer(x, edges))

    # exp(a + b) = exp(a) exp(b) makes one matrix product of all the sums.
    sums = np.r_[waves(low) @ jumps, (waves(coarse) * jumps @ waves(fine).T).flat[4:]]
    x = np.r_[low, np.add.outer(coarse, fine).flat[4:]]
    exact = np.r_[(jumps @ edges) ** 2, abs(sums / (2 * np.pi * x)) ** 2]
    top, tail = x[-1], np.geomspace(1.02 * x[-1], _LAST_X, 300)
    x = np.r_[0, x, tail]
    share = np.sin(np.pi / 2 * np.clip(2 * x / top - 1, 0, 1)) ** 2
    parts = np.pad(exact, (0, len(tail))) * (1 - share), share / x.clip(min=1) ** 2
    spline = CubicSpline(x, np.column_stack(parts))
    near, far = spline.integrate(0, _LAST_X)
    return PPoly(spline.c @ [1, (0.5 - near) / far], x).antiderivative(2)
