"""The canonical form of the time-local master equation."""

from functools import reduce
from math import isqrt
from typing import Any

import numpy as np
from scipy import optimize

from .._core import Array, adjoint
from .._core.coordinates import count_qubits, from_eigensystem, to_matrices
from .._core.stats.propagation import root_mean_square
from .._markovian_embedding import MarkovianEmbedding
from ._propagator import Dynamics, Propagator, basis_rows, stacked_by_column

_MOST_FLIP = 0.25  # The chance of misreading a qubit.


def canonical_rates(
    model: MarkovianEmbedding, times: Any, *, return_std: bool = False
) -> Any:
    """The rates g_k(t) of the time-local master equation, largest first.

    The generator (dΛ/dt) Λ⁻¹ has one canonical form (Hall, Cresser, Li and Andersson,
    Phys. Rev. A 89, 042120, 2014)::

        d rho/dt = -i [H, rho] + sum_k g_k (L_k rho L_k† - {L_k† L_k, rho} / 2)

    with traceless jump operators, and Tr L_j† L_k = δ_jk. So relaxation at zero
    temperature has the rate 1 / T1, and pure dephasing 1 / T_φ. A negative rate is
    memory. Errors in reading 0 and 1 would fake one, and are taken out for qubits that
    have no hidden modes.

    Parameters
    ----------
    model : MarkovianEmbedding
        Fitted to density matrices, whose first states span all d² dimensions.
    times : array-like of shape (n,)
        On the clock of the fit, from its origin on.
    return_std : bool, default=False

    Returns
    -------
    rates : ndarray of shape (n, d² - 1)
        Per unit of time.
    std : ndarray of the same shape, if `return_std`
        Standard errors. They are large wherever the map is too nearly singular for the
        data to invert it: where the rates diverge, and once the signal has decayed.

    Examples
    --------
    >>> import numpy as np
    >>> import qutip
    >>> from sklearn_nmqd import MarkovianEmbedding, physics
    >>> generator = qutip.liouvillian(qutip.sigmaz(), [0.5 * qutip.sigmam()])
    >>> times = 0.25 * np.arange(20)
    >>> maps = [(generator * time).expm() for time in times]
    >>> model = MarkovianEmbedding().fit(physics.trajectories_from_maps(maps, times))
    >>> abs(physics.canonical_rates(model, [1.0]).round(4))
    array([[0.25, 0.  , 0.  ]])
    """
    dynamics = Dynamics.of(model)
    lags = dynamics.lags(times)
    if return_std:
        return rates_with_errors(dynamics, lags)
    generators = _generators(dynamics.maps(lags), dynamics.slopes(lags))
    return np.linalg.eigvalsh(_decoherence(generators, _readout(dynamics)))[:, ::-1]


def rates_with_errors(dynamics: Dynamics, lags: Array) -> tuple[Array, Array]:
    maps, readout = dynamics.maps(lags), _readout(dynamics)

    def of_best_fit(each: Propagator) -> Array:
        return _decoherence(_generators(each.maps(lags), each.maps(lags, 1)), readout)

    generators = _generators(maps, dynamics.slopes(lags))
    rates, jumps = np.linalg.eigh(_decoherence(generators, readout))
    couplings = root_mean_square(
        adjoint(jumps) @ error @ jumps for error in dynamics.errors(of_best_fit)
    )
    # Noise pushes equal rates apart, so those that it mixes share their errors.
    is_mixed = abs(rates[:, None] - rates[..., None]) <= 6 * couplings
    std = np.linalg.norm(couplings * is_mixed, axis=2)

    # Any part of the map below the resolution may be wrong, or missing from the fit.
    share = (dynamics.resolution(lags) / least_gain(maps))[:, None]
    size = abs(rates).max(axis=1, keepdims=True) + 1 / dynamics.fitted.duration
    # The inverse of a small number errs by more than the first order says.
    std = np.hypot(std, share * size) * (1 + 3 * np.minimum(share, 1))
    return rates[:, ::-1], std[:, ::-1]


def least_gain(maps: Array) -> Array:
    """The smallest singular value of each map, as far as rounding lets it be known."""
    return np.linalg.svd(maps, compute_uv=False)[:, -1].clip(min=1e-17)


def _readout(dynamics: Dynamics) -> Array:
    """The map from true to measured coordinates, with the least errors of read-out.

    Without hidden modes there is one generator, whose rates cannot be negative. Errors
    in reading qubits distort it, and so explain such a rate. A Redfield equation has
    one too, which stays: undoing errors would not remove it and leave valid states.
    """
    best, start, size = dynamics.best, np.zeros(1), dynamics.dim**2
    n_qubits = count_qubits(dynamics.dim)
    if not n_qubits or len(best.exponents) > size:
        return np.eye(size)
    generator = best.maps(start, 1)
    resolution = max(dynamics.resolution(start)[0], 1e-5)  # What the search can reach.
    error = resolution * np.linalg.norm(generator) + 1e-300

    def misfit(flips: Array) -> Array:
        """What is negative in the true rates and first states, over its error."""
        readout = _misreading(flips)
        states = to_matrices(np.linalg.solve(readout, best.starts).T) / resolution
        rates = _decoherence(generator, readout) / error
        return np.r_[_negative_part(rates), _negative_part(states), flips / _MOST_FLIP]

    if np.linalg.eigvalsh(_decoherence(generator, np.eye(size))).min() > -3 * error:
        return np.eye(size)
    guess = np.full(2 * n_qubits, 1e-3)
    found = optimize.least_squares(misfit, guess, bounds=(0, _MOST_FLIP), max_nfev=60)
    return _misreading(found.x) if abs(found.fun).max() < 3 else np.eye(size)


def _negative_part(matrices: Array) -> Array:
    """Its entries as reals, which unlike eigenvalues are smooth where those cross."""
    values, vectors = np.linalg.eigh(matrices)
    return from_eigensystem(values.clip(max=0), vectors).view(float).ravel()


def _misreading(flips: Array) -> Array:
    """What becomes of Pauli strings, given each qubit's chances to misread 0 and 1."""
    maps = []
    for of_zero, of_one in flips.reshape(-1, 2):
        maps.append((1 - of_zero - of_one) * np.eye(4))
        maps[-1][:, 0] = 1, *[of_one - of_zero] * 3
    return reduce(np.kron, maps)


def _generators(maps: Array, slopes: Array) -> Array:
    return slopes @ np.linalg.pinv(maps, rcond=1e-17)


def _decoherence(generators: Array, readout: Array) -> Array:
    """The c_jk of the true generator's terms G_j rho G_k, over the traceless basis."""
    generators = stacked_by_column(np.linalg.inv(readout) @ generators @ readout)
    dim = isqrt(generators.shape[-1])
    choi = generators.reshape(-1, dim, dim, dim, dim).transpose(0, 2, 4, 1, 3)
    traceless = basis_rows(dim)[1:]
    return traceless.conj() @ choi.reshape(generators.shape) @ traceless.T
