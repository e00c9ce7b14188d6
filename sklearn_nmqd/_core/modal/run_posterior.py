"""What runs must be doing, given the modal model and some measurements of them.

Under each prior this is Gaussian-process regression. The priors are then weighted by
how well they predicted the measurements. Arrays are (n_channels, n_times, n_runs).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .. import Array, add_up
from .modes import adjoint, power_slopes_at, powers_at
from .run_priors import Prior, Priors

# The log-odds against a run being noisier than the training runs were.
_NOISIER_RUN_PENALTY = 6
# A prior whose log-evidence is this far behind the best is left out.
_NEGLIGIBLE = 9


class _Regression(NamedTuple):
    """One prior, conditioned on which times and channels were measured."""

    prior: Prior
    deviations: Array
    orthogonal: Array
    triangular: Array

    def whitened_amplitudes(self, values: Array) -> Array:
        flat = (values / self.deviations).reshape(-1, values.shape[-1])
        return self.solve(adjoint(self.orthogonal) @ flat)

    def solve(self, right_side: Array) -> Array:
        if not right_side.size:
            return right_side
        return linalg.solve_triangular(self.triangular, right_side, check_finite=False)

    @property
    def discrepancy_gains(self) -> Array:
        return self.prior.discrepancy / self.deviations**2


class _Explanation(NamedTuple):
    """The runs as one prior sees them. `inflation` scales all its variances."""

    regression: _Regression
    amplitudes: Array
    discrepancy: Array
    inflation: Array
    log_evidence: Array


class Posterior:
    """Runs whose `values` were measured at the same `times`, with the same NaNs."""

    def __init__(self, priors: Priors, times: Array, values: Array) -> None:
        self._priors, self._model, self._times = priors, priors.model, times
        self._values, self._seen = values, ~np.isnan(values[..., 0])
        self._stationary = self._model.modes.as_data(
            self._model.modes.readout[:, :1, None]
        )

        # In the kernel's eigenbasis the discrepancy is independent noise, whatever its
        # size, so one decomposition serves every prior.
        seen = self._seen[:1] if (self._seen == self._seen[0]).all() else self._seen
        kernel = priors.kernel(times, times) * seen[:, None] * seen[:, :, None]
        strengths, vectors = np.linalg.eigh(kernel)
        floor = len(times) * np.finfo(float).eps * strengths.max()
        self._strengths = strengths.clip(min=floor)[..., None]
        self._rotation = adjoint(vectors) * seen[:, None]
        self._design = self._rotation @ priors.design(times)

        rotated = self._rotation @ np.nan_to_num(values - self._stationary)
        self._explanations: list[_Explanation] = []
        for prior in priors:
            candidates = [*self._explanations, self._explain(prior, rotated)]
            evidence = np.array([candidate.log_evidence for candidate in candidates])
            evidence[evidence < evidence.max(axis=0) - _NEGLIGIBLE] = -np.inf
            kept = np.flatnonzero(np.isfinite(evidence).any(axis=1))
            self._explanations = [candidates[index] for index in kept]
        self._weights = special.softmax(evidence[kept], axis=0)
        self._amplitudes = self._mixed([part.amplitudes for part in self._explanations])
        self._discrepancy = self._mixed(
            [part.discrepancy for part in self._explanations]
        )

    @property
    def likeness(self) -> Array:
        """The probability that each run is a mixture of the training runs."""
        return self._mixed(
            [part.regression.prior.is_like_training for part in self._explanations]
        )

    def misfit(self) -> Array:
        """The mean square (n_channels, n_runs) of what the model cannot account for.

        That is what the fit leaves over, or what lies in a direction of the channels in
        which no training run moved.
        """
        fitted = self.mean(self._times)
        left_over = np.nan_to_num(self._values - fitted)
        moving = fitted + left_over - self._stationary
        readout = self._model.modes.readout[:, 1:]
        strengths, directions = np.linalg.eigh(
            self._model.modes.as_data(readout @ adjoint(readout))
        )
        still = directions[:, strengths < 1e-3 * self._model.power]
        unexplored = np.tensordot(still @ adjoint(still), moving, axes=1)
        squares = np.maximum(abs(left_over), abs(unexplored)) ** 2
        return squares.sum(axis=1) / self._seen.sum(axis=1, keepdims=True).clip(min=1)

    def mean(self, times: Array) -> Array:
        """The expected clean signal."""
        signal = self._priors.design(times) @ self._amplitudes
        return self._stationary + signal + self._reach(times) @ self._discrepancy

    def state_variance(self, times: Array) -> Array:
        """The part of the mean's variance that is due to not knowing the run."""
        design, reach = self._priors.design(times), self._reach(times)
        centre = design @ self._amplitudes + reach @ self._discrepancy
        diagonal = self._priors.kernel_diagonal(times)[:, None]
        variances = []
        for part in self._explanations:
            regression = part.regression
            gains, factor = regression.discrepancy_gains, regression.prior.factor
            spread = factor @ regression.solve(np.eye(factor.shape[1]))
            responses = (design - reach @ (gains * self._design)) @ spread
            unseen = regression.prior.discrepancy * (diagonal - abs(reach) ** 2 @ gains)
            within = np.sum(abs(responses) ** 2, axis=2, keepdims=True) + unseen.clip(
                min=0
            )
            between = design @ part.amplitudes + reach @ part.discrepancy - centre
            variances.append(within * part.inflation + abs(between) ** 2)
        return self._mixed(variances)

    def model_variance(self, times: Array) -> Array:
        """The part that is due to errors in the modes.

        Such an error shows in the measurements too, and the regression makes up for
        some of it. What counts is the rest.
        """
        design, reach = self._priors.design(times), self._reach(times)
        variances = []
        for run, weights in enumerate(self._weights.T):
            measured = self._rotation @ self._signal_errors(run, self._times)
            errors = self._signal_errors(run, times)
            regression = self._explanations[weights.argmax()].regression
            amplitudes = regression.prior.factor @ regression.whitened_amplitudes(
                measured
            )
            errors -= design @ amplitudes
            errors -= reach @ (
                regression.discrepancy_gains * (measured - self._design @ amplitudes)
            )
            variances.append(np.mean(abs(errors) ** 2, axis=2))
        # An error in phase grows without bound only to first order.
        return np.stack(variances, axis=2).clip(max=2 * self._model.power)

    def _mixed(self, parts: Sequence[Array | bool]) -> Array:
        return add_up(
            weight * part for weight, part in zip(self._weights, parts, strict=True)
        )

    def _reach(self, times: Array) -> Array:
        """The kernel between `times` and the rotated measurements."""
        return self._priors.kernel(times, self._times) @ adjoint(self._rotation)

    def _explain(self, prior: Prior, rotated: Array) -> _Explanation:
        deviations = np.sqrt(self._model.noise + prior.discrepancy * self._strengths)
        n_rows, size = self._seen.size, prior.factor.shape[1]
        # By QR, since clean data would not survive the normal equations.
        design = (self._design @ prior.factor / deviations).reshape(n_rows, size)
        orthogonal, triangular = np.linalg.qr(np.vstack([design, np.eye(size)]))
        regression = _Regression(prior, deviations, orthogonal[:n_rows], triangular)
        mean = prior.mean[:, None]
        white = regression.whitened_amplitudes(rotated - self._design @ mean)
        amplitudes = mean + prior.factor @ white
        residual = rotated - self._design @ amplitudes

        chi_squared = np.sum(abs(residual / deviations) ** 2, axis=(0, 1))
        chi_squared += np.sum(abs(white) ** 2, axis=0)
        log_volume = len(rotated) * np.log(deviations).mean(axis=0).sum()
        log_volume += np.log(abs(triangular.diagonal())).sum()
        count, half = self._seen.sum(), 0.5 if self._model.modes.is_real else 1
        inflation = np.maximum(chi_squared / count, 1)
        as_trained = half * chi_squared
        if_noisier = half * count * (1 + np.log(inflation)) + _NOISIER_RUN_PENALTY
        return _Explanation(
            regression,
            amplitudes,
            regression.discrepancy_gains * residual,
            np.where(if_noisier < as_trained, inflation, 1),
            prior.log_weight
            - 2 * half * log_volume
            - np.minimum(as_trained, if_noisier),
        )

    def _signal_errors(self, run: int, times: Array) -> Array:
        """What each draw of the modes' errors does to a run; draws on the last axis."""
        modes, errors = self._model.modes, self._model.uncertainty
        amplitudes = np.append(1, self._priors.basis @ self._amplitudes[:, run])
        # The run inherits the errors of the training runs that it is made of.
        shares = np.linalg.lstsq(modes.amplitudes.T, amplitudes, rcond=1e-2)[0]
        of_waves = (
            errors.readout * amplitudes
            + modes.readout * (shares @ errors.amplitudes)[:, None]
        )
        of_slopes = errors.eigenvalues[:, None] * modes.readout * amplitudes
        return modes.as_data(
            powers_at(modes.eigenvalues, times) @ of_waves.transpose(1, 2, 0)
            + power_slopes_at(modes.eigenvalues, times) @ of_slopes.transpose(1, 2, 0)
        )
