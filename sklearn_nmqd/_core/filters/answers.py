"""What a fitted spectrum says, each answer with its standard error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import Array
from ..stats.propagation import Z_95, standard_errors
from .functions import Filters
from .model import Model, Response, line_nodes, line_shape

# S counts as determined where it is within 10% at odds of 10 to 1.
_DETERMINED = 0.06


class Fit(NamedTuple):
    """The best parameters and any alternative, their errors' roots, and odds."""

    model: Model
    parameters: list[Array]
    roots: list[Array]
    shares: Array

    def propagate(self, function: Response) -> tuple[Array, Array]:
        """The best value, and its error, of a `function` that gives a Jacobian too."""
        values, jacobians = zip(*map(function, self.parameters), strict=True)
        variances = [
            standard_errors(jacobian @ root) ** 2 + abs(value - values[0]) ** 2
            for value, jacobian, root in zip(values, jacobians, self.roots, strict=True)
        ]
        return values[0], np.sqrt(np.tensordot(self.shares, variances, 1))

    def part(self, name: str) -> tuple[Array, Array]:
        """The best parameters of that name, and their errors."""
        pair = self.parameters[0], standard_errors(self.roots[0])
        return self.model.split(pair[0])[name], self.model.split(pair[1])[name]

    def _logarithm(self, function: Response) -> tuple[Array, Array]:
        def logarithm(parameters: Array) -> tuple[Array, Array]:
            value, jacobian = function(parameters)
            value = value.clip(min=1e-300)
            return np.log(value), jacobian / value[:, None]

        return self.propagate(logarithm)

    def log_spectrum(self, frequencies: Array) -> tuple[Array, Array]:
        """ln S. Beyond the model S is held, though its slope may well be 2."""
        model, frequencies = self.model, abs(frequencies).clip(1e-100, 1e100)
        value, error = self._logarithm(lambda p: model.spectrum(p, frequencies))
        beyond = np.log(frequencies / frequencies.clip(model.lowest, model.highest))
        return value, np.hypot(error, beyond)

    def frequency_range(self) -> tuple[float, float]:
        """Within the filters, where S is determined or as nearly so as anywhere."""
        nodes = self.model.probed(0.02)
        errors = self.log_spectrum(nodes)[1]
        inside = nodes[errors <= max(_DETERMINED, 1.3 * np.quantile(errors, 0.1))]
        return float(inside[0]), float(inside[-1])

    def predict(self, filters: Filters, mixing: Array) -> tuple[Array, Array]:
        """The channels (n, c), and the errors of their product with `mixing`."""
        response = self.model.response(filters)

        def mixed(parameters: Array) -> tuple[Array, Array]:
            values, jacobian, _ = response(parameters)
            return values @ mixing, mixing.T @ jacobian

        # χ is log-normal, so a band that is wide reaches further than its tangent.
        log_chi, error = self._logarithm(self.model.dephasing(filters))
        chi = np.exp(log_chi + Z_95 * np.outer([-1, 0, 1], error.clip(max=50)))
        reach = abs(np.diff(np.exp(-chi), axis=0)).max(axis=0) / Z_95
        further = (reach**2 - (chi[1] * np.exp(-chi[1]) * error) ** 2).clip(min=0)
        sizes = (
            abs(self.part("contrast")[0] * filters.transverse) ** 2 @ abs(mixing) ** 2
        )
        variances = self.propagate(mixed)[1] ** 2 + further[:, None] * sizes
        return response(self.parameters[0])[0], np.sqrt(variances)

    def coherence_time(self, scan: Callable[[Array], Filters]) -> tuple[float, float]:
        """When χ first reaches 1, for the filters that `scan` makes of any times."""
        times = np.geomspace(0.1 / self.model.highest, 1e5 / self.model.lowest, 30)
        for _ in range(2):
            filters = scan(times)
            order = np.argsort(filters.durations)
            log_chi, errors = self._logarithm(self.model.dephasing(filters))
            if log_chi.max() < 0:
                return np.inf, np.inf
            pair = order[max(np.argmax(log_chi[order] >= 0), 1) - np.array([1, 0])]
            ends = filters.durations[pair]
            times = np.geomspace(ends[0] / 2, ends[1], 80)
        slope = np.diff(log_chi[pair])[0] / np.log(ends[1] / ends[0])
        time = ends[1] * np.exp(-log_chi[pair[1]] / slope)
        return float(time), float(time * errors[pair].mean() / slope)

    def power_law(self, at: float) -> tuple[Array, Array, float]:
        """The A (at / f)**exponent that is nearest the background in the range.

        It gives ln A and the exponent, their errors, and its greatest relative miss.
        """
        low, high = self.frequency_range()
        frequencies = np.geomspace(low, max(high, 1.1 * low))
        basis = self.model.basis(frequencies)
        basis = np.pad(basis, [(0, 0), (0, len(self.parameters[-1]) - basis.shape[1])])
        design = np.column_stack([np.ones(len(basis)), np.log(at / frequencies)])
        law = np.linalg.lstsq(design, basis)[0]
        value, error = self.propagate(
            lambda p: (law[:, : len(p)] @ p, law[:, : len(p)])
        )
        miss = basis @ np.resize(self.parameters[0], basis.shape[1]) - design @ value
        return value, error, float(np.expm1(abs(miss).max()))

    def lines(self) -> tuple[Array, Array]:
        """A row for each line: its area, frequency and full width at half height."""
        lines, errors = self.part("lines")
        widths = np.array([line_shape(line)[0] for line in lines])
        values = np.c_[np.exp(lines[:, :2]), 2 * widths * np.exp(lines[:, 1])]
        return values, values * errors[:, :3]

    def grid(self) -> Array:
        """Frequencies that resolve S and its lines, to 4 times beyond its range."""
        low, high = np.multiply(self.frequency_range(), [1 / 4, 4])
        cores = [line_nodes(line)[40:-40:2] for line in self.part("lines")[0]]
        return np.unique(np.concatenate([np.geomspace(low, high, 200), *cores]))
