"""Measures of non-Markovianity, and whether noise could explain them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize
from sklearn.utils import Bunch

from .._core import Array
from .._core.coordinates import from_eigensystem, to_coordinates, to_matrices
from .._core.stats.propagation import root_mean_square
from .._markovian_embedding import MarkovianEmbedding, result_of
from ._propagator import Dynamics
from ._rates import least_gain, rates_with_errors

# In standard errors. It is high, since the best pair of states is picked.
_SIGNIFICANCE = 4
# A change of a state that a solver's smooth error could have made.
_NEGLIGIBLE = 1e-3
_N_RANDOM_PAIRS, _N_POLISHED = 48, 3


class Curves(NamedTuple):
    """At distinct, rising `times`; `distances` are those of the best pair of states."""

    times: Array
    rates: Array
    rates_std: Array
    distances: Array
    distances_std: Array


class Memory(NamedTuple):
    """`measures` are as `non_markovianity` returns them."""

    curves: Curves
    measures: Bunch
    flows_back: bool


def non_markovianity(model: MarkovianEmbedding, times: Any) -> Bunch:
    """How much memory the dynamics shows over `times`, and whether that is significant.

    ``blp`` is the backflow of information (Breuer, Laine and Piilo, 2009): the sum of
    all rises of the trace distance ``D = ‖Λ(t) (rho_1 - rho_2)‖₁ / 2`` from one time to
    the next, for the pair of first states that makes it largest.

    ``rhp`` is the failure of divisibility (Rivas, Huelga and Plenio, 2010):
    ``(2 / d) ∫ sum_k max(-g_k, 0) dt`` over the `canonical_rates` g_k, by the trapezoid
    rule. Where a map is singular it is infinite, and comes out large and uncertain.

    Parameters
    ----------
    model : MarkovianEmbedding
        Fitted to density matrices, whose first states span all d² dimensions.
    times : array-like of shape (n,)
        On the clock of the fit, and close enough to follow each revival.

    Returns
    -------
    Bunch
        blp, rhp : float
            The two measures.
        blp_stderr, rhp_stderr : float
            Neither measure can be negative, so noise lifts each by about its error.
        is_significant : bool
            Whether the backflow, or the change that negative rates make to a state,
            exceeds 0.001 by four standard errors.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import MarkovianEmbedding, physics
    >>> times = np.linspace(0, 6, 61)
    >>> revivals = [np.diag([1, c, c, 1]) for c in np.exp(-times / 2) * np.cos(times)]
    >>> runs = physics.trajectories_from_maps(revivals, times)
    >>> memory = physics.non_markovianity(MarkovianEmbedding().fit(runs), times)
    >>> round(memory.blp, 2), memory.is_significant
    (0.27, True)
    """
    return memory_of(model, times).measures


def training_times(model: MarkovianEmbedding) -> Array:
    """A fine grid over the length of a typical training run."""
    fitted = result_of(model)
    steps = max(fitted.model.duration - 1, 1)
    return fitted.clock.times(np.linspace(0, steps, int(np.clip(2 * steps, 300, 1000))))


def memory_of(model: MarkovianEmbedding, times: Any) -> Memory:
    dynamics = Dynamics.of(model)
    lags = np.unique(dynamics.lags(times))
    if len(lags) < 2:
        raise ValueError(
            "Memory shows between times, so times must hold at least two different "
            "ones. Pass a fine grid, such as np.linspace(start, stop, 500)."
        )
    maps, resolution = dynamics.maps(lags), dynamics.resolution(lags).max()
    difference = _most_revived_difference(maps)
    distances, slopes = _trace_distances(maps @ difference)
    errors = dynamics.errors(lambda each: each.maps(lags) @ difference)
    changes = np.array([np.sum(slopes * error, axis=1) for error in errors])
    turns = _turning_points(distances)
    blp, blp_stderr = turns @ distances, root_mean_square(changes @ turns)
    # A revival that is too small to resolve cannot be ruled out.
    blp_stderr = np.hypot(blp_stderr, resolution)

    rates, std = rates_with_errors(dynamics, lags)
    # The errors are added as if they were fully correlated, between rates and times.
    rhp, rhp_stderr = (
        2 / dynamics.dim * integrate.trapezoid(part.sum(axis=1), lags)
        for part in (np.maximum(-rates, 0), std * (rates < 2 * std))
    )

    # A brief dip is no evidence, since modes bend at their ends to draw other shapes.
    # So a negative rate counts by how far it moves a state, over all times.
    surely_negative = (-rates - 2 * std).max(axis=1).clip(min=0)
    moved = integrate.trapezoid(surely_negative * least_gain(maps), lags)
    is_indivisible = moved > _SIGNIFICANCE * resolution + _NEGLIGIBLE
    flows_back = blp > _SIGNIFICANCE * blp_stderr + _NEGLIGIBLE
    # With d² modes the maps are a semigroup; a negative rate is then faulty tomography.
    has_hidden_modes = len(dynamics.best.exponents) > dynamics.dim**2
    measures = Bunch(
        blp=float(blp),
        blp_stderr=float(blp_stderr),
        rhp=float(rhp),
        rhp_stderr=float(rhp_stderr),
        is_significant=bool(has_hidden_modes and (flows_back or is_indivisible)),
    )
    times = dynamics.fitted.clock.origin + lags
    curves = Curves(times, rates, std, distances, root_mean_square(changes))
    return Memory(curves, measures, bool(flows_back))


def _trace_distances(differences: Array) -> tuple[Array, Array]:
    """Half the trace norm of matrices given by their coordinates, and its gradient."""
    values, vectors = np.linalg.eigh(to_matrices(differences))
    signs = from_eigensystem(np.sign(values), vectors)
    return abs(values).sum(axis=-1) / 2, to_coordinates(signs) / 2


def _turning_points(distances: Array) -> Array:
    """-1 where a rise begins and 1 where it ends, so that the weights sum the rises."""
    return -np.diff((np.diff(distances) > 0) * 1.0, prepend=0, append=0)


def _most_revived_difference(maps: Array) -> Array:
    """The coordinates of rho_1 - rho_2, for the pair with the largest backflow.

    The best two states are orthogonal, so any traceless matrix of trace norm 2 is a
    candidate. The basis and random pure pairs are tried, and the best few improved.
    """

    def loss(traceless: Array) -> tuple[float, Array]:
        size, growth = _trace_distances(np.append(0, traceless))
        distances, slopes = _trace_distances(maps[..., 1:] @ traceless)
        turns = _turning_points(distances)
        backflow = turns @ distances / size
        gradient = np.tensordot(turns[:, None] * slopes, maps[..., 1:])
        return -backflow, (backflow * growth[1:] - gradient) / size

    n_coordinates = maps.shape[-1]
    noise = np.random.default_rng(0).normal(size=(_N_RANDOM_PAIRS, n_coordinates))
    kets = np.linalg.eigh(to_matrices(noise))[1][..., [0, -1]]
    pairs = to_coordinates(from_eigensystem(np.array([1, -1]), kets))
    candidates = sorted(
        np.vstack([np.eye(n_coordinates)[1:], pairs])[:, 1:],
        key=lambda candidate: loss(candidate)[0],
    )
    results = [
        optimize.minimize(
            loss, start, jac=True, method="L-BFGS-B", options={"maxfun": 60}
        )
        for start in candidates[:_N_POLISHED]
    ]
    best = np.append(0, min(results, key=lambda result: loss(result.x)[0]).x)
    return best / _trace_distances(best)[0]
