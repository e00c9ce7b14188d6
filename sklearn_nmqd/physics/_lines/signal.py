"""Runs as the weighted real numbers that lines are fitted to."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..._core import Array
from ..._core.modal.observations import Run
from ..._core.stats.noise import usable_variances
from ..._markovian_embedding import Result


class Signal(NamedTuple):
    """Real numbers in arrays of shape (n_runs, n_channels, n_rows).

    Attributes
    ----------
    values, roots : ndarray
        The measurements, and the square roots of weights that make their energy 1.
    times : ndarray of shape (n_runs or 1, 1, n_times)
        From the origin, in units of `span`.
    is_complex : bool
        If so, the real parts are followed by as many rows of imaginary parts.
    head_start : float
        How long before the origin the runs were prepared, where a Gaussian has its top.
    span : float
        The end of the longest run, in steps of the model's clock.
    """

    values: Array
    roots: Array
    times: Array
    is_complex: bool
    head_start: float
    span: float

    @classmethod
    def of(cls, runs: Sequence[Run], fitted: Result) -> Self:
        span = max(run.times[-1] for run in runs) or 1.0
        shape = len(runs), runs[0].values.shape[1], max(len(run.times) for run in runs)
        values = np.full(shape, np.nan, dtype=runs[0].values.dtype)
        stated, times = np.full(shape, np.nan), np.zeros((shape[0], 1, shape[2]))
        for index, run in enumerate(runs):
            rows = np.s_[index, :, : len(run.times)]
            values[rows], stated[rows] = run.values.T, run.variances.T
            times[rows] = run.times / span
        roots = ~np.isnan(values) / np.sqrt(_variances(stated, fitted))
        roots, values = roots / roots.max(), np.nan_to_num(values)
        rounding = 1e-12 * np.sum(abs(roots * values) ** 2)
        values = values - _mean(values, roots, axis=(0, 2))
        roots /= np.sqrt(np.sum(abs(roots * values) ** 2) + rounding or 1)
        if is_complex := np.iscomplexobj(values):
            values = np.concatenate([values.real, values.imag], axis=2)
            roots = np.tile(roots, 2)
        # Delays count from the preparation; times that begin much later are a stamp.
        head_start = fitted.clock.origin / (span * fitted.clock.dt)
        return cls(
            values,
            roots,
            times[:1] if (times == times[0]).all() else times,
            is_complex,
            head_start if 0 < head_start < 1 else 0.0,
            span,
        )

    @property
    def n_values(self) -> int:
        return int(np.count_nonzero(self.roots))

    def every(self, stride: int) -> Self:
        n_times = self.times.shape[-1]
        rows = np.arange(self.values.shape[-1]) % n_times % stride == 0
        return self._replace(
            values=self.values[..., rows],
            roots=self.roots[..., rows] * np.sqrt(stride),
            times=self.times[..., ::stride],
        )

    def channels(self, which: slice | list[int]) -> Self:
        return self._replace(values=self.values[:, which], roots=self.roots[:, which])

    def joined(self) -> Self:
        """Two real channels, as the parts of a complex one."""
        values, roots = (array.reshape(len(array), 1, -1) for array in self[:2])
        return self._replace(values=values, roots=roots, is_complex=True)

    def on_principal_axes(self) -> tuple[Self, Self]:
        """A complex signal, along the direction in which it moves most, and across."""
        real, imaginary = np.split(self.values, 2, axis=2)
        values, roots = real + 1j * imaginary, np.split(self.roots, 2, axis=2)[0]
        moves = roots * (values - _mean(values, roots, axis=2))
        values *= np.exp(-0.5j * np.angle(np.sum(moves**2, (0, 2), keepdims=True)))
        along = self._replace(values=values.real, roots=roots, is_complex=False)
        return along, along._replace(values=values.imag)

    def as_rows(self, values: Array) -> Array:
        """Weighted real rows, from complex `values` (..., n_times, k)."""
        parts = [values.real, values.imag] if self.is_complex else [values.real]
        return self.roots[..., None] * np.concatenate(parts, axis=-2)


def _variances(stated: Array, fitted: Result) -> Array:
    """The `stated` ones where there are any, and else the model's."""
    stated = usable_variances(stated.transpose(2, 0, 1)).transpose(1, 2, 0)
    scales = fitted.model.scales[:, None]
    if fitted.layout.is_hermitian:
        # A coordinate that holds only rounding is not precise.
        scales = scales.clip(min=1e-2 * scales.max())
    return np.where(np.isnan(stated), fitted.model.noise * scales**2, stated)


def _mean(values: Array, roots: Array, axis: int | tuple[int, int]) -> Array:
    totals = np.sum(roots**2, axis, keepdims=True).clip(min=1e-300)
    return np.sum(roots**2 * values, axis, keepdims=True) / totals
