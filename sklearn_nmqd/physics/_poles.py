"""Runs as sums of exponentials: their poles, their line shapes, and baths for HEOM."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._core import Array
from .._core.coordinates import hermitian_basis
from .._core.modal.expansion import Expansion, settling_times
from .._core.stats.propagation import root_mean_square
from .._data.arguments import check_times
from .._layout import Layout
from .._markovian_embedding import MarkovianEmbedding, Result, result_of
from .._warnings import warn

# A correlation function has decayed if this share of its largest value is left.
_DECAYED = 1e-3
# Traced back through more lifetimes than this, a mode's variance would overflow.
_MOST_LIFETIMES = 300


def poles(model: MarkovianEmbedding, X: Any) -> Bunch:
    """Each run as Σ c exp(s t): harmonic inversion, or Prony analysis, with errors.

    The poles s are the modes of `MarkovianEmbedding.spectrum`, and their sum is what
    `MarkovianEmbedding.predict` gives within the runs. After them it is the best fit
    alone, which `predict` may weigh against other forecasts.

    Parameters
    ----------
    model : MarkovianEmbedding
    X : trajectories
        The training runs, or other histories.

    Returns
    -------
    Bunch
        poles : complex ndarray of shape (n_poles,)
            2πi f - Γ, per unit of time, the longest-lived first. The first is 0, unless
            the model has ``fit_intercept=False``.
        residues : complex ndarray of shape (n_runs, n_poles, ...)
            In the form of the data at one time. They hold at time 0, even if the runs
            start later.
        poles_stderr, residues_stderr : real ndarrays of the same shapes
            The root-mean-square modulus of each error.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import MarkovianEmbedding, Trajectory, physics
    >>> t = np.linspace(0, 10, 50)
    >>> X = [Trajectory(0.2 + 3 * np.exp((2j - 0.5) * t), t)]
    >>> found = physics.poles(MarkovianEmbedding().fit(X), X)
    >>> found.poles.round(6), abs(found.residues).round(6)
    (array([ 0. +0.j, -0.5+2.j]), array([[0.2, 3. ]]))
    """
    fitted = result_of(model)
    runs, start = _expansions(fitted, X)
    modes, layout, dt = fitted.model.modes, fitted.layout, fitted.clock.dt
    waves = np.exp(modes.exponents * start)[:, None]
    residues = np.array([_in_form(run.residues * waves, layout) for run in runs])
    if layout.unit_trace:
        residues[:, 0] += np.eye(layout.shape[0]) / layout.shape[0]
    errors = [_stderr(run.residue_errors(start), layout) for run in runs]
    uncertainty = fitted.model.uncertainty
    variances = uncertainty.exponent_variances + uncertainty.lobe_variances
    kept = np.s_[0 if fitted.model.has_intercept else 1 :]
    return Bunch(
        poles=modes.exponents[kept] / dt,
        poles_stderr=np.sqrt(variances[kept]) / dt,
        residues=residues[:, kept],
        residues_stderr=np.array(errors)[:, kept],
    )


def lineshape(
    model: MarkovianEmbedding, X: Any, frequencies: Any, *, return_std: bool = False
) -> Any:
    """The spectrum ∫₀^∞ (run - its limit) exp(-2πi f t) dt of each run's forecast.

    It is Σ c / (2πi f - s) over the poles, plus the transform of the little by which
    `MarkovianEmbedding.predict` departs from them. So there is no window and no
    ripple. The real part is the absorptive line, and exp(2πi f t) peaks at +f.

    Parameters
    ----------
    model : MarkovianEmbedding
    X : trajectories
        The training runs, or other histories.
    frequencies : array-like of shape (n,)
        In cycles per unit of time.
    return_std : bool, default=False

    Returns
    -------
    values : complex ndarray of shape (n_runs, n, ...)
    std : real ndarray of the same shape, if `return_std`
        The root-mean-square modulus of the error, from the band of the forecast.

    See Also
    --------
    sklearn_nmqd.plotting.LineshapeDisplay : Plots the result.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import MarkovianEmbedding, Trajectory, physics
    >>> t = np.linspace(0, 2, 50)
    >>> X = [Trajectory(np.exp(2j * np.pi * 3 * t - t / 10), t)]
    >>> physics.lineshape(MarkovianEmbedding().fit(X), X, [2.9, 3]).real.round(2)
    array([[ 0.25, 10.  ]])
    """
    fitted = result_of(model)
    layout, dt, exponents = fitted.layout, fitted.clock.dt, fitted.model.modes.exponents
    try:
        angles = 2 * np.pi * dt * check_times(frequencies)
    except ValueError as error:
        raise ValueError(str(error).replace("times", "frequencies", 1)) from None
    runs, start = _expansions(fitted, X)
    if any(_lasts(run, exponents) for run in runs):
        warn(
            "no_steady_state",
            "Some modes were not seen to decay, so their lines have no known width or "
            "height, and the band does not hold near them. Longer runs would tell.",
        )
    values = dt * _in_form(np.array([r.transform(angles, start) for r in runs]), layout)
    if not return_std:
        return values
    errors = [_stderr(run.transform_errors(angles, start), layout) for run in runs]
    return values, dt * np.array(errors)


def to_qutip_bath(model: MarkovianEmbedding, X: Any) -> Any:
    """A bath for QuTiP's ``HEOMSolver``, from samples of its correlation function.

    The run is C(t) = <B(t) B(0)> for t ≥ 0, as QuTiP's ``correlation_function`` gives
    it. Fit it with ``fit_intercept=False``, and set the number of terms with ``rank``.
    The hierarchy needs two exponents for each pole that is complex and has no conjugate
    among the others, and one for each of the rest.

    Parameters
    ----------
    model : MarkovianEmbedding
    X : trajectories
        One run of one signal, such as ``[Trajectory(C, times)]``.

    Returns
    -------
    qutip.ExponentialBosonicEnvironment
        Pass it to the solver with its coupling operator, as ``(bath, Q)``.
    """
    from qutip import ExponentialBosonicEnvironment as Environment

    found = poles(model, X)
    if found.residues.size != len(found.poles):
        n_runs, _, *shape = found.residues.shape
        raise ValueError(
            f"A bath needs one run of one complex signal, and X has {n_runs} run(s) of "
            f"{int(np.prod(shape))}. Fit and pass [Trajectory(C, times)]."
        )
    is_moving, residues = found.poles != 0, found.residues.ravel()
    rest, size = abs(residues[~is_moving].sum()), abs(residues[is_moving].sum())
    if rest >= _DECAYED * size:
        raise ValueError(
            f"The fitted function falls by {size:.3g} and ends at {rest:.3g}, but a "
            "bath's correlation function decays to 0. Fit it with "
            "MarkovianEmbedding(fit_intercept=False)."
        )
    # Re C = (C + C*) / 2 and Im C = (C - C*) / 2i.
    halves, rates = residues[is_moving] / 2, -found.poles[is_moving]
    real, imaginary, rates = (
        np.append(part, part.conj()) for part in (halves, halves / 1j, rates)
    )
    terms = Environment(real, rates, imaginary, rates, combine=False).exponents
    # QuTiP's own tolerances depend on the unit, and would merge poles that are close.
    return Environment(exponents=Environment.combine(terms, 1e-8, 0), combine=False)


def _expansions(fitted: Result, X: Any) -> tuple[list[Expansion], float]:
    """Those of the runs, and the step of the fit's clock at which the time is 0."""
    runs, model, clock = fitted.read(X), fitted.model, fitted.clock
    start = -clock.origin / clock.dt
    if start * model.modes.exponents.real.min() > _MOST_LIFETIMES:
        raise ValueError(
            f"The runs start at time {clock.origin:g}, so long after 0 that their "
            "modes cannot be traced back to it. Subtract that from the times."
        )
    settling = settling_times(model, fitted.ensemble)
    grids = [np.union1d(settling, run.times) for run in runs]
    forecasts = fitted.forecast(runs, grids, with_variance=True)
    return [
        Expansion(
            model,
            run,
            times,
            own.mean,
            np.sqrt(own.state_variance + own.model_variance),
        )
        for run, times, own in zip(runs, grids, forecasts, strict=True)
    ], start


def _lasts(run: Expansion, exponents: Array) -> bool:
    """Whether a notable part of the run is short of its limit as its forecast ends."""
    sizes = np.linalg.norm(run.residues, axis=1) * (exponents != 0)
    # A mode that outlives ten thousand runs has not been seen to decay at all.
    left = sizes @ np.exp(exponents.real * min(run.times[-1], 1e4 * run.model.duration))
    if not run.model.has_intercept:  # The ensemble may linger where the poles do not.
        left = max(left, np.linalg.norm(run.mean[-1]))
    return bool(left > 0.01 * sizes.sum())


def _in_form(channels: Array, layout: Layout) -> Array:
    """Complex weights of the channels, as those of the values in the user's data."""
    if layout.is_hermitian:
        basis = hermitian_basis(layout.shape[0])[layout.unit_trace :]
        return np.tensordot(channels, basis, axes=1)
    return channels.reshape(*channels.shape[:-1], *layout.shape)


def _stderr(draws: Array, layout: Layout) -> Array:
    return root_mean_square(_in_form(draws, layout))
