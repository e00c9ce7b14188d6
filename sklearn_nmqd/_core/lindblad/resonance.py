"""A scan over the frequency of a two-level neighbour, which random starts rarely hit.

A nuclear spin that precesses fast, or a defect far from resonance, leaves only a faint
ripple on free evolution. Short times do not show it, and over long times it is fitted
only from nearly the right frequency. Yet pulses at that frequency have a large effect.

The ripple is of second order in the coupling. So the models that are scanned have a
little of it already, for their derivatives to show it.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from .. import Array
from ..coordinates import PAULI, hermitian_basis, to_coordinates
from ..stats.laplace import posterior
from .generators import product_basis
from .model import Model
from .readings import Readings
from .refinement import Fit

# In radians over the whole record, in which a line is about 12 wide.
_STEP, _WIDEST, _COUPLING = 4.5, 256, 1.0
_LEAST_DEPTH = 15  # In chi-squared.
_N_PEAKS = 3


class Neighbour(NamedTuple):
    """A model, and the Pauli operator of its environment whose weight is scanned."""

    model: Model
    axis: Array


def spin_like(model: Model) -> Neighbour:
    """The model's neighbour, to precess about the axis of its strongest coupling."""
    dim = model.family.system_dim
    table = to_coordinates(product_basis(dim, 2)) @ to_coordinates(model.hamiltonian)
    left, _, right = np.linalg.svd(table.reshape(dim**2, 4)[1:, 1:])
    operator = np.sqrt(dim) * np.tensordot(left[:, 0], hermitian_basis(dim)[1:], axes=1)
    along, across, _ = np.tensordot(right, [PAULI[axis] for axis in "XYZ"], axes=1)
    return Neighbour(model.plus(_COUPLING * np.kron(operator, across)), along)


def defect_like(markovian: Model, chance: Model) -> Neighbour:
    """A model without memory, and a cold neighbour to swap excitations with.

    The neighbour's jump operators are those of `chance`.
    """
    family = chance.family
    parameters = markovian.within(family).parameters
    jumps = family.parts["environment_jumps"]
    parameters[jumps] = chance.parameters[jumps]
    parameters[family.parts["environment"]] = 0, 0, 0.8
    swap = np.kron(np.eye(family.system_dim, k=1), np.eye(2, k=-1))
    model = Model(family, parameters)
    return Neighbour(model.plus(2 * _COUPLING * (swap + swap.T)), PAULI["Z"])


def resonances(
    readings: Readings, fit: Fit, neighbour: Neighbour, fastest: float
) -> list[Model]:
    """The `neighbour` at the splittings that stand out and can compete with `fit`."""
    family = fit.model.family
    is_free = np.isin(family.each("part"), ["environment", "hamiltonian"])

    def promise(model: Model) -> float:
        """The chi-squared that one Gauss-Newton step should reach from there."""
        response = readings.response(model)
        residuals = readings.residuals(response)
        if (rss := np.vdot(residuals, residuals) / fit.noise) > 3 * readings.count:
            return rss
        curvature, slope = readings.normal_equations(response, residuals, is_free)
        root = posterior(curvature / fit.noise, fit.prior[is_free]).root
        return rss - np.sum((slope / fit.noise @ root) ** 2)

    term = np.kron(np.eye(family.system_dim), neighbour.axis) / 2
    reach = min(fastest, _WIDEST)
    models = [
        neighbour.model.plus(shift * term) for shift in np.arange(-reach, reach, _STEP)
    ]
    promises = np.array(list(map(promise, models)))
    critical = min(np.median(promises) - _LEAST_DEPTH, 3 * readings.count)
    peaks = np.flatnonzero(
        (promises == minimum_filter1d(promises, 3)) & (promises < critical)
    )
    return [models[index] for index in peaks[np.argsort(promises[peaks])][:_N_PEAKS]]
