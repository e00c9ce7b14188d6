"""Carry a run on from its latest window, with more or less of it taken for noise.

One sum of modes holds a run to amplitudes that were set at its start. A sampling error
or a solver's drifts away from those, and the latest window has followed it. The windows
are of the changes from step to step, so a forecast starts at the last value and needs
no stationary state, which a short run does not show.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ... import Array
from ...hankel.subspace import principal_subspace
from ...hankel.threshold import ThresholdRule
from ...hankel.windows import Hankel
from ..modes import adjoint, exponents_of, without_growth

# What is taken for noise, as a share of the largest singular value.
_NOISE_LEVELS = 10.0 ** -np.append(np.arange(1.5, 4, 0.5), np.arange(4, 11))
_WINDOW_SHARES = 0.2, 0.35, 0.5
_WIDEST_WINDOW = 700
_HIGHEST_RANK = 80


class Continuation(NamedTuple):
    """DMD of windows of a signal's changes, cut at each of `ranks`.

    Attributes
    ----------
    directions : ndarray of shape (depth, n_channels, n)
        Principal axes, so that a lower rank is a leading block.
    step : ndarray of shape (n, n)
        From a window's coordinates, as a row, to those of the next.
    readout : ndarray of shape (n, n_channels)
        From the same to the next change.
    ranks : ndarray of int
    """

    directions: Array
    step: Array
    readout: Array
    ranks: Array

    def __call__(self, past: Array, leads: Array) -> Array:
        """From (n_runs, n_times, c), to (n_ranks, n_runs, n_leads, c)."""
        window = np.diff(past, axis=1)[:, -len(self.directions) :]
        latent = np.tensordot(window, self.directions, 2)
        ranks, which = np.unique(self.ranks, return_inverse=True)
        changes = np.array([self._summed(latent[:, :rank], leads) for rank in ranks])
        changes = changes if np.iscomplexobj(past) else changes.real
        return past[:, -1:] + changes[which]

    def _summed(self, latent: Array, leads: Array) -> Array:
        rank = latent.shape[1]
        eigenvalues, vectors = np.linalg.eig(self.step[:rank, :rank])
        exponents = without_growth(exponents_of(eigenvalues + 0j)) - 1e-14
        sums = np.expm1(np.outer(leads, exponents)) / np.expm1(exponents)
        readout = np.linalg.pinv(vectors) @ self.readout[:rank]
        return ((latent @ vectors)[:, None] * sums) @ readout


def fit_continuations(series: Sequence[Array], length: int) -> list[Continuation]:
    """For several depths of window, in runs whose typical `length` is given."""
    widest = max(_WIDEST_WINDOW // series[0].shape[1], 2)
    changes = [np.diff(run, axis=0) for run in series]
    depths = [int(np.clip(share * length, 2, widest)) for share in _WINDOW_SHARES]
    fits = {depth: _fit(changes, depth) for depth in set(depths)}
    return [fits[depth] for depth in depths]


def _fit(changes: Sequence[Array], depth: int) -> Continuation:
    changes = [run for run in changes if len(run) > depth]
    hankel = Hankel(changes, depth)
    rule = ThresholdRule(hankel, 0, min(_HIGHEST_RANK, *hankel.shape))
    basis = principal_subspace(rule).basis
    latent = hankel.split(hankel.dot(basis))
    before = np.concatenate([run[:-1] for run in latent])
    left, sizes, axes = linalg.svd(before, full_matrices=False)
    ranks = np.sum(sizes > sizes[0] * _NOISE_LEVELS[:, None], axis=1)

    size = ranks[-1]
    inverse, axes = adjoint(left[:, :size] / sizes[:size]), adjoint(axes[:size])
    return Continuation(
        (basis @ axes).reshape(depth, hankel.n_channels, size),
        inverse @ np.concatenate([run[1:] for run in latent]) @ axes,
        inverse @ np.concatenate([run[depth:] for run in changes]),
        ranks,
    )
