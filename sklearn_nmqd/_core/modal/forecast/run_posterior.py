"""What runs must be doing, given the modal model and some measurements of them.

Under each prior this is Gaussian-process regression. The priors are then weighted by
how well they predicted the measurements. Arrays are (n_channels, n_times, n_runs), and
what all channels share has length 1 on the first axis.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ... import Array, add_up, adjoint
from ...cholesky import damped_cholesky, solve_factored
from .run_priors import Modulation, Prior, Priors

# The log-odds against a run being noisier than the training runs were.
_NOISIER_RUN_PENALTY = 6
# A prior whose log-evidence is this far behind the best is left out.
_NEGLIGIBLE = 9


class _Explanation(NamedTuple):
    """The runs as one prior sees them.

    `factor` is the Cholesky factor of the whitened amplitudes' normal equations, and
    `inflation` scales all variances.
    """

    prior: Prior
    precisions: Array
    factor: Array
    amplitudes: Array
    discrepancy: Array
    inflation: Array
    log_evidence: Array

    @property
    def discrepancy_gains(self) -> Array:
        return self.prior.discrepancy * self.precisions


class Posterior:
    """Runs with `values` at the same `times`, and the same `weights` (c, n_times)."""

    def __init__(
        self, priors: Priors, times: Array, values: Array, weights: Array
    ) -> None:
        self._priors, self._modes = priors, priors.model.modes
        self._values, self._weights = values, weights[..., None]
        self._stationary = self._modes.as_data(self._modes.readout[:, :1, None])
        self._modulation = Modulation(priors.model, times[0], times[-1])
        self._count = np.count_nonzero(weights)
        self._rotate(times)

        self._normals: dict[float, Array] = {}
        self._explanations: list[_Explanation] = []
        for prior in priors:
            candidates = [*self._explanations, self._explain(prior)]
            evidence = np.array([candidate.log_evidence for candidate in candidates])
            evidence[evidence < evidence.max(axis=0) - _NEGLIGIBLE] = -np.inf
            kept = np.flatnonzero(np.isfinite(evidence).any(axis=1))
            self._explanations = [candidates[index] for index in kept]
        self._shares = special.softmax(evidence[kept], axis=0)
        self._amplitudes = self._mixed([part.amplitudes for part in self._explanations])
        self._discrepancy = self._mixed(
            [part.discrepancy for part in self._explanations]
        )
        self.fitted = self.mean(times)

    def _rotate(self, times: Array) -> None:
        """Go to a basis in which the discrepancy is independent noise, of any size.

        It spans all that the priors can draw, so the rest is one sum of squares.
        """
        is_shared = (self._weights == self._weights[0]).all()
        roots = np.sqrt(self._weights[:1] if is_shared else self._weights)
        waves, size = self._priors.waves(times), len(self._modes) - 1
        plain = self._modes.combine(waves, self._priors.basis)
        basis, triangle = np.linalg.qr(
            roots * np.hstack([plain, self._features(times)])
        )
        features = triangle[..., size:]
        is_tall = features.shape[1] > features.shape[2]
        left, values, right = np.linalg.svd(features, full_matrices=is_tall)
        n_values = values.shape[1]
        self._strengths = np.zeros((len(roots), left.shape[1], 1))
        self._strengths[:, :n_values, 0] = values**2
        self._reaches = np.zeros(
            (len(roots), right.shape[2], left.shape[1]), left.dtype
        )
        self._reaches[..., :n_values] = adjoint(right[:, :n_values]) * values[:, None]

        def rotated(columns: Array) -> Array:
            if np.iscomplexobj(columns) and np.isrealobj(basis):
                return rotated(columns.view(float)).view(complex)
            return adjoint(left) @ (adjoint(basis) @ (roots * columns))

        self._waves, self._slopes = rotated(waves), rotated(times[:, None] * waves)
        self._rotated_one = rotated(np.ones((len(times), 1)))
        moving = np.where(self._weights > 0, self._values - self._stationary, 0)
        self._rotated = rotated(moving)
        rest = roots * moving - basis @ (left @ self._rotated)
        self._rest = np.sum(abs(rest) ** 2, axis=(0, 1))

    def _explain(self, prior: Prior) -> _Explanation:
        noise, mean = self._priors.noise, prior.mean[:, None]
        precisions = 1 / (noise + prior.discrepancy * self._strengths)
        factor = damped_cholesky(self._normal(prior, precisions), 1)

        white = np.zeros((len(factor), self._rotated.shape[2]))
        residual = self._rotated - self._signal(self._waves, mean)
        # A second solution mends what rounding does to the first, on clean data.
        for _ in range(2 if noise < 1e-8 * self._priors.model.power else 1):
            moments = adjoint(prior.factor) @ self._moments(precisions * residual)
            white = white + solve_factored(factor, moments - white)
            amplitudes = mean + prior.factor @ white
            residual = self._rotated - self._signal(self._waves, amplitudes)

        chi_squared = np.sum(precisions * abs(residual) ** 2, axis=(0, 1))
        chi_squared += self._rest / noise + np.sum(abs(white) ** 2, axis=0)
        log_volume = -len(residual) * np.log(noise * precisions).mean(axis=0).sum() / 2
        log_volume += np.log(abs(factor.diagonal())).sum()
        half = 0.5 if self._modes.is_real else 1
        inflation = np.maximum(chi_squared / self._count, 1)
        as_trained = half * chi_squared
        if_noisier = half * self._count * (1 + np.log(inflation)) + _NOISIER_RUN_PENALTY
        return _Explanation(
            prior,
            precisions,
            factor,
            amplitudes,
            prior.discrepancy * precisions * residual,
            np.where(if_noisier < as_trained, inflation, 1),
            prior.log_weight
            - 2 * half * log_volume
            - np.minimum(as_trained, if_noisier),
        )

    @property
    def likeness(self) -> Array:
        """The probability that each run is a mixture of the training runs."""
        return self._mixed([part.prior.is_like_training for part in self._explanations])

    def unexplained(self) -> Array:
        """The mean square (n_channels, n_runs) of what the model cannot account for.

        That is what the fit leaves over, or what lies in a direction of the channels in
        which no training run moved.
        """
        seen, readout = self._weights > 0, self._priors.readout
        left_over = np.where(seen, self._values - self.fitted, 0)
        moving = self.fitted + left_over - self._stationary
        strengths, directions = np.linalg.eigh(
            self._modes.as_data(readout @ adjoint(readout))
        )
        still = directions[:, strengths < 1e-3 * self._priors.model.power]
        unexplored = np.tensordot(still @ adjoint(still), moving, axes=1)
        squares = np.maximum(abs(left_over), abs(unexplored)) ** 2 * self._weights
        return squares.sum(axis=1) / self._weights.sum(axis=1).clip(min=1e-300)

    def mean(self, times: Array) -> Array:
        """The expected clean signal."""
        mean = self._stationary + self._signal(
            self._priors.waves(times), self._amplitudes
        )
        if self._discrepancy.any():
            mean += self._features(times) @ (self._reaches @ self._discrepancy)
        return mean

    def state_variance(self, times: Array) -> Array:
        """The part of the mean's variance that is due to not knowing the run."""
        waves, reach = self._priors.waves(times), self._reach(times)
        diagonal = np.sum(abs(self._priors.shapes(waves)) ** 2, axis=1, keepdims=True)
        variances = []
        for part in self._explanations:
            gains, prior = part.discrepancy_gains, part.prior
            spread = linalg.solve_triangular(
                part.factor, adjoint(prior.factor), lower=True, check_finite=False
            )
            responses = self._signal(
                waves - reach @ (gains * self._waves), adjoint(spread)
            )
            unseen = prior.discrepancy * (diagonal - abs(reach) ** 2 @ gains)
            within = np.sum(abs(responses) ** 2, axis=2, keepdims=True) + unseen.clip(0)
            between = self._signal(waves, part.amplitudes - self._amplitudes)
            between += reach @ (part.discrepancy - self._discrepancy)
            variances.append(within * part.inflation + abs(between) ** 2)
        return self._mixed(variances)

    def model_variance(self, times: Array) -> Array:
        """The part that is due to errors in the modes.

        Such an error shows in the measurements too, and the regression makes up for
        some of it. What counts is the rest.
        """
        waves, reach = self._priors.waves(times), self._reach(times)
        n_draws = len(self._priors.model.uncertainty.exponents)
        variances = np.empty((len(self._values), len(times), self._values.shape[2]))
        likeliest = self._shares.argmax(axis=0)
        for index in np.unique(likeliest):
            part = self._explanations[index]
            gains, factor = part.discrepancy_gains, part.prior.factor
            of_waves = waves - reach @ (gains * self._waves)
            of_slopes = times[:, None] * waves - reach @ (gains * self._slopes)
            for run in np.flatnonzero(likeliest == index).tolist():
                offset, heights, tilts = self._errors(run)
                measured = self._modes.combine(self._waves, heights)
                measured += self._modes.combine(self._slopes, tilts)
                measured += self._rotated_one * offset
                moments = adjoint(factor) @ self._moments(part.precisions * measured)
                made_up = factor @ solve_factored(part.factor, moments)
                heights -= self._priors.readout[..., None] * (
                    self._priors.basis @ made_up
                )
                errors = self._modes.combine(of_waves, heights)
                errors += self._modes.combine(of_slopes, tilts)
                errors += (1 - reach @ (gains * self._rotated_one)) * offset
                variances[..., run] = np.sum(abs(errors) ** 2, axis=2) / n_draws
        return variances

    def _errors(self, run: int) -> tuple[Array, Array, Array]:
        """What each draw of the modes' errors does to a run; draws on the last axis.

        These are the weights of the constant, of the waves and of their slopes.
        """
        modes, errors = self._modes, self._priors.model.uncertainty
        amplitudes = np.append(1, self._priors.basis @ self._amplitudes[:, run])
        # The run inherits the errors of the training runs that it is made of.
        inherited = (self._priors.to_shares @ amplitudes) @ errors.amplitudes
        heights = errors.readout * amplitudes + modes.readout * inherited[:, None]
        tilts = errors.exponents[:, None] * modes.readout * amplitudes
        heights, tilts = heights.transpose(1, 2, 0), tilts.transpose(1, 2, 0)
        return modes.as_data(heights[:, :1]), heights[:, 1:], tilts[:, 1:]

    def _mixed(self, parts: Sequence[Array | bool]) -> Array:
        pairs = zip(self._shares, parts, strict=True)
        return add_up(share * part for share, part in pairs)

    def _features(self, times: Array) -> Array:
        """Functions whose sum, with white weights, is a discrepancy."""
        shapes = self._priors.shapes(self._priors.waves(times))
        products = shapes[:, None] * self._modulation(times)[..., None]
        return products.reshape(len(times), -1)

    def _reach(self, times: Array) -> Array:
        """The discrepancy's covariance between `times` and the rotated measurements."""
        return self._features(times) @ self._reaches

    def _signal(self, waves: Array, amplitudes: Array) -> Array:
        weights = self._priors.readout[..., None] * (self._priors.basis @ amplitudes)
        return self._modes.combine(waves, weights)

    def _moments(self, rotated: Array) -> Array:
        """The adjoint of `_signal` at the measured times."""
        if self._modes.is_real:
            parts = self._waves.view(float).swapaxes(1, 2) @ rotated
            products = parts[:, ::2] - 1j * parts[:, 1::2]
        else:
            products = adjoint(self._waves) @ rotated
        moments = np.einsum("kjl,kj->jl", products, self._priors.readout.conj())
        return self._modes.as_data(adjoint(self._priors.basis) @ moments)

    def _normal(self, prior: Prior, precisions: Array) -> Array:
        """The normal equations of the whitened amplitudes, without their prior.

        Products of the waves are quick and serve many priors, but they square the
        size of modes that cancel. Huge modes must therefore be summed first.
        """
        readout = self._priors.readout
        if abs(readout).max(initial=0) ** 2 > 1e8 * self._priors.model.power:
            design = self._signal(self._waves, prior.factor)
            return np.sum(adjoint(design) @ (precisions * design), axis=0)
        if prior.discrepancy not in self._normals:
            grams = adjoint(self._waves) @ (precisions * self._waves)
            self._normals[prior.discrepancy] = self._priors.to_real(
                grams[0] * (adjoint(readout) @ readout)
                if len(grams) == 1
                else np.einsum("kij,ki,kj->ij", grams, readout.conj(), readout)
            )
        return adjoint(prior.factor) @ self._normals[prior.discrepancy] @ prior.factor
