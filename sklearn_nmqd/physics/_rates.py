"""The canonical form of the time-local master equation."""

from math import isqrt
from typing import Any

import numpy as np

from .._core import Array
from .._core.stats.propagation import root_mean_square
from .._markovian_embedding import MarkovianEmbedding
from ._propagator import Dynamics, Propagator, basis_rows, stacked_by_column

# Between the chances of misreading 1 and 0, in a lab.
_TYPICAL_BIAS = 0.05


def canonical_rates(
    model: MarkovianEmbedding, times: Any, *, return_std: bool = False
) -> Any:
    """The rates g_k(t) of the time-local master equation, largest first.

    The generator (dΛ/dt) Λ⁻¹ has one canonical form (Hall, Cresser, Li and Andersson,
    Phys. Rev. A 89, 042120, 2014)::

        d rho/dt = -i [H, rho] + sum_k g_k (L_k rho L_k† - {L_k† L_k, rho} / 2)

    with traceless jump operators, and Tr L_j† L_k = δ_jk. So relaxation at zero
    temperature has the rate 1 / T1, and pure dephasing 1 / T_φ. A negative rate is
    memory. Unequal errors in reading 0 and 1 would fake one, and are taken out for a
    qubit that has no hidden modes.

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
    bias = _readout_bias(dynamics)
    matrices = _decoherence_matrices(dynamics.maps(lags), dynamics.slopes(lags), bias)
    return np.linalg.eigvalsh(matrices)[:, ::-1]


def rates_with_errors(dynamics: Dynamics, lags: Array) -> tuple[Array, Array]:
    maps, bias = dynamics.maps(lags), _readout_bias(dynamics)

    def of_best_fit(each: Propagator) -> Array:
        return _decoherence_matrices(each.maps(lags), each.maps(lags, 1), bias)

    rates, jumps = np.linalg.eigh(
        _decoherence_matrices(maps, dynamics.slopes(lags), bias)
    )
    couplings = root_mean_square(
        jumps.conj().swapaxes(1, 2) @ error @ jumps
        for error in dynamics.errors(of_best_fit)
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


def _readout_bias(dynamics: Dynamics) -> float:
    """By how much unequal errors in reading 0 and 1 have shifted X, Y and Z.

    A qubit without hidden modes has one generator, whose rates cannot be negative. The
    shift makes it turn about an axis that is off centre, which needs a negative rate.
    So this is the least shift that explains such a rate.
    """
    best, start = dynamics.best, np.zeros(1)
    if dynamics.dim != 2 or len(best.exponents) > 4:
        return 0.0
    maps, slopes = best.maps(start), best.maps(start, 1)
    error = dynamics.resolution(start)[0] * np.linalg.norm(slopes) + 1e-300
    biases = _TYPICAL_BIAS * np.linspace(-4, 4, 801)
    least = np.linalg.eigvalsh(_decoherence_matrices(maps, slopes, biases))[:, 0]
    if least[len(biases) // 2] > -3 * error:
        return 0.0
    # A Redfield equation has such a rate too. But no shift keeps pure states physical.
    radii = np.linalg.norm(best.starts[1:] - biases[:, None, None] / np.sqrt(2), axis=1)
    outside = (radii.max(axis=1) - np.sqrt(0.5)).clip(min=0)
    is_allowed = outside <= outside.min() + 3 * dynamics.resolution(start)[0]
    is_allowed[len(biases) // 2] = True
    costs = np.hypot(least.clip(max=0) / error, biases / _TYPICAL_BIAS)
    return float(biases[is_allowed][costs[is_allowed].argmin()])


def _decoherence_matrices(maps: Array, slopes: Array, bias: Array | float) -> Array:
    """The c_jk of the generator's terms G_j rho G_k, over the traceless basis G."""
    one, shift = np.eye(maps.shape[-1]), np.zeros((np.size(bias), *maps.shape[1:]))
    shift[:, 1:, 0] = np.reshape(bias, (-1, 1))
    generators = slopes @ np.linalg.pinv(maps, rcond=1e-17)
    generators = stacked_by_column((one - shift) @ generators @ (one + shift))
    dim = isqrt(generators.shape[-1])
    choi = generators.reshape(-1, dim, dim, dim, dim).transpose(0, 2, 4, 1, 3)
    traceless = basis_rows(dim)[1:]
    return traceless.conj() @ choi.reshape(generators.shape) @ traceless.T
