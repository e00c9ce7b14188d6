"""Dynamical maps and their memory kernel; and the way back, from maps to runs."""

from collections.abc import Callable, Iterator
from math import isqrt
from typing import Any

import numpy as np

from .._core import Array, adjoint
from .._core.preparations import standard_preparations
from .._core.stats.propagation import root_mean_square
from .._data.trajectory import Trajectory, check_times
from .._markovian_embedding import MarkovianEmbedding
from .._warnings import warn
from ._propagator import (
    Dynamics,
    Propagator,
    basis_rows,
    stacked_by_column,
    sum_of_modes,
)


def dynamical_maps(
    model: MarkovianEmbedding, times: Any, *, return_std: bool = False
) -> Any:
    """The map Λ(t) that takes any state at the origin to the state at each time.

    If the columns of R(t) are the training runs as `predict` gives them, stacked by
    column, Λ(t) = R(t) R(0)⁺. This holds if every run began with the environment in one
    and the same state. The maps are not forced to be completely positive.

    Parameters
    ----------
    model : MarkovianEmbedding
        Fitted to density matrices, whose first states span all d² dimensions.
    times : array-like of shape (n,)
        On the clock of the fit, from its origin on.
    return_std : bool, default=False

    Returns
    -------
    maps : complex ndarray of shape (n, d², d²)
        ``rho(t).ravel("F") = maps[k] @ rho(0).ravel("F")``, as in QuTiP.
    std : real ndarray of the same shape, if `return_std`
        The root-mean-square modulus of each entry's error.

    See Also
    --------
    trajectories_from_maps : The way back, with an example of both.
    """
    dynamics = Dynamics.of(model)
    lags = dynamics.lags(times)
    maps = stacked_by_column(dynamics.maps(lags))
    if not return_std:
        return maps
    std, ahead = np.empty(maps.shape), dynamics.is_ahead(lags)
    rows = basis_rows(dynamics.dim)
    std[~ahead] = _std(Propagator.maps, dynamics, lags[~ahead])
    std[ahead] = np.sqrt(
        abs(rows.T) ** 2 @ dynamics.forecast_variances(lags[ahead], rows)
    )
    return maps, std


def memory_kernel(
    model: MarkovianEmbedding, times: Any, *, return_std: bool = False
) -> Any:
    """The kernel K of the Nakajima-Zwanzig equation dΛ/dt = L₀Λ + ∫ K(t-s) Λ(s) ds.

    The modes give Λ(t) = C exp(At) B with CB = 1. With the projector Q = 1 - BC, then,
    L₀ = CAB and K(t) = CAQ exp(QAQ t) QAB. All that acts without delay is in L₀, so a
    Lindblad equation has K = 0. Past the end of the training runs, it is that of the
    best fit alone, which the ensemble does not check.

    Parameters
    ----------
    model : MarkovianEmbedding
        Fitted to density matrices, whose first states span all d² dimensions.
    times : array-like of shape (n,)
        On the clock of the fit: K is taken at the time since the origin.
    return_std : bool, default=False

    Returns
    -------
    kernel : complex ndarray of shape (n, d², d²)
        Per unit of time squared. It acts on states stacked by column.
    std : real ndarray of the same shape, if `return_std`
        The root-mean-square modulus of each entry's error.
    """
    dynamics = Dynamics.of(model)
    lags = dynamics.lags(times)
    kernel = stacked_by_column(_kernel(dynamics.best, lags))
    return (kernel, _std(_kernel, dynamics, lags)) if return_std else kernel


def trajectories_from_maps(maps: Any, times: Any) -> list[Trajectory]:
    """d² runs rho(t) = Λ(t) rho(0) that hold all that a simulation's maps do.

    They start from the levels ``|j>``, and from ``(|j> + |k>)/√2`` and
    ``(|j> + i|k>)/√2`` for j < k. The maps are taken to start at time 0. So if the
    first is at a later time, and is not the identity, each run gets its preparation as
    an extra first state.

    Parameters
    ----------
    maps : array-like of shape (n, d², d²), or list of Qobj
        Arrays act on states stacked by column. QuTiP's superoperators may be in any
        representation, and its operators are taken as unitaries.
    times : array-like of shape (n,)

    Returns
    -------
    list of Trajectory

    Examples
    --------
    >>> import numpy as np
    >>> import qutip
    >>> from sklearn_nmqd import MarkovianEmbedding, physics
    >>> generator = qutip.liouvillian(qutip.sigmaz(), [0.5 * qutip.sigmam()])
    >>> times = 0.25 * np.arange(1, 21)
    >>> maps = [(generator * time).expm() for time in times]
    >>> model = MarkovianEmbedding().fit(physics.trajectories_from_maps(maps, times))
    >>> later = physics.dynamical_maps(model, [12.0])
    >>> np.allclose(later[0], (generator * 12).expm().full())
    True
    """
    maps = _as_maps(maps)
    times = check_times(times, len(maps), "the maps")
    size = maps.shape[1]
    if times[0] > 0 and not np.allclose(maps[0], np.eye(size), rtol=0, atol=1e-9):
        maps, times = np.concatenate([np.eye(size)[None], maps]), np.append(0, times)
    dim = isqrt(size)
    runs = np.array(
        [
            (maps @ state.ravel("F")).reshape(-1, dim, dim).swapaxes(1, 2)
            for state in standard_preparations(dim).values()
        ]
    )
    _check_states(runs)
    return [Trajectory(run, times) for run in runs]


def _std(
    quantity: Callable[[Propagator, Array], Array], dynamics: Dynamics, lags: Array
) -> Array:
    errors = dynamics.errors(lambda each: quantity(each, lags))
    return root_mean_square(map(stacked_by_column, errors))


def _kernel(propagator: Propagator, lags: Array) -> Array:
    exponents, readout, inputs = *propagator[:2], propagator.inputs
    # Q projects on the combinations of modes that leave no trace in the present state.
    hidden = np.linalg.svd(readout)[2][len(readout) :].conj().T
    leaving = hidden.conj().T @ (np.eye(len(exponents)) - inputs @ readout) * exponents
    poles, vectors = np.linalg.eig(leaving @ hidden)
    with np.errstate(over="ignore", invalid="ignore"):
        return sum_of_modes(
            (readout * exponents) @ hidden @ vectors,
            np.exp(np.outer(lags, poles)),
            np.linalg.solve(vectors, leaving @ inputs),
        )


def _as_maps(maps: Any) -> Array:
    if isinstance(maps, Iterator):
        maps = list(maps)
    if np.iterable(maps) and any(hasattr(each, "superrep") for each in maps):
        maps = [_from_qutip(each, index) for index, each in enumerate(maps)]
    expected = "maps must be a list of superoperators, of shape (n_times, d², d²)"
    try:
        array = np.asarray(maps, dtype=complex)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}, all of one size ({error}).") from error
    size = isqrt(array.shape[-1]) ** 2 if array.ndim == 3 else 0
    if size < 4 or array.shape[1:] != (size, size) or not len(array):
        raise ValueError(f"{expected}, with time first; got shape {array.shape}.")
    if not (is_finite := np.isfinite(array).all(axis=(1, 2))).all():
        raise ValueError(
            f"Map {is_finite.argmin()} is not finite. Leave it out, with its time."
        )
    return array


def _from_qutip(given: Any, index: int) -> Array:
    import qutip

    item = qutip.Qobj(given)
    if not item.issuper and (not item.isoper or _is_state(item)):
        raise ValueError(
            f"Map {index} is a state, and neither a superoperator nor a unitary. Fit "
            "states as they are, with MarkovianEmbedding().fit([Trajectory(states, "
            "times)]); qutip.propagator gives maps."
        )
    return qutip.to_super(item).full()


def _is_state(operator: Any) -> bool:
    """Hermitian with unit trace; so is a reflection, but that has a larger norm."""
    has_unit_trace = operator.isherm and abs(operator.tr() - 1) < 1e-3
    return bool(has_unit_trace and operator.norm("fro") < 1.01)


def _check_states(runs: Array) -> None:
    """Catch maps in another convention, by what they make of states."""
    if np.linalg.norm(runs - adjoint(runs)) > 0.3 * np.linalg.norm(runs):
        raise ValueError(
            "The maps do not keep states Hermitian, so they are not superoperators on "
            "states stacked by column. Convert Choi or Pauli transfer matrices first, "
            "as with qutip.to_super."
        )
    if (defect := abs(np.einsum("rtii->rt", runs) - 1).max()) > 0.05:
        warn(
            "trace",
            f"The maps change the trace of a state by up to {defect:.2g}. Unless the "
            "system leaks, they may be transposed, or be Choi matrices.",
        )
