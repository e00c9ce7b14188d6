"""The estimator for people who have data and want answers."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from .._core import Array
from .._core.modal.fit.driver import Settings, fit_runs
from .._core.modal.observations import Run
from .._data.arguments import (
    check_n_steps,
    check_number,
    count_or_auto,
    number_or_auto,
)
from .._data.features import check_channels
from .._data.runs import Trajectories, as_trajectories, stack_if_even
from .._files import PathLike
from .._scoring import forecast_score, n_scored_times, refuse_weights
from .._warnings import emit
from ..metrics import effective_dimension
from . import old_pickles
from .checks import (
    check_wanted_times,
    training_runs,
    warn_about_clock,
)
from .codec import Clock, decode_std, encode, require_measurements
from .progress import progress_bar
from .result import Result
from .spectrum import spectrum_table
from .storage import read_model, write_model
from .warnings import findings_of_fit, warn_about_step, warn_outside


class MarkovianEmbedding(BaseEstimator):
    """Spectrum, size of the environment, denoising and forecasts, without settings.

    All runs are modelled as sums of the same damped oscillations::

        state(t) = sum_j amplitude[run, j] * exp(exponent[j] * t) * readout[j] + noise

    Delay embedding and DMD give a first guess, which is refined by weighted maximum
    likelihood. The times may be any, and error bars are used if a `Trajectory` has
    them. NaN is a missing measurement, and outliers are set aside. Forecasts are
    Bayesian, so they need no minimum of history and come with error bars.

    Parameters
    ----------
    memory_depth : int or "auto", default="auto"
        States in the windows of the first guess. "auto" is a third to a half of the
        typical length, and at most 500. It bounds neither the rank nor a history.
    sigma : float or "auto", default="auto"
        Standard deviation of the noise in each real number. "auto" estimates it,
        and how it differs between channels, runs and times. Error bars that come with
        the runs take its place.
    rank : int or "auto", default="auto"
        Number of modes, the stationary one included.
    dt : float, default=1.0
        The time step of runs that bring no times. It sets the units of time.
    fit_intercept : bool, default=True
        False says that the signal decays to zero, as a correlation function does.
        There is then no stationary mode, in `rank` or anywhere else.

    Attributes
    ----------
    rank_ : int
        Number of modes, the stationary one included.
    effective_dimension_ : int or None
        The smallest environment that supports so many modes; None for observables.
    eigenvalues_ : complex ndarray of shape (rank_,)
        Of one step `dt_`: the stationary 1 first, then the longest-lived.
    dt_ : float
        `dt`, or the median spacing of the times if the runs came with them.
    chi_squared_ : float or None
        The reduced chi-squared against the runs' `std`, or against a given `sigma`.
        It is near 1 if they and the model are right, and None with neither.
    sigma_ : float
        The noise level; its root-mean-square over the channels, if they differ.
    memory_depth_ : int
        The depth in use, in points of the even grid on which the first guess is made.
    feature_names_in_ : ndarray of str
        The names of the channels, if they had any.

    See Also
    --------
    DMDRegressor : The last step of the published method.

    Examples
    --------
    >>> from sklearn_nmqd import MarkovianEmbedding
    >>> from sklearn_nmqd.datasets import make_random_lindblad
    >>> X = make_random_lindblad(5, env_dim=2, sigma=0.001, random_state=0).data
    >>> model = MarkovianEmbedding(dt=0.2).fit(X[:4])
    >>> model.effective_dimension_
    2
    >>> mean, std = model.predict(X[4:, :10], n_steps=190, return_std=True)
    >>> mean.shape, std.shape
    ((1, 190, 2, 2), (1, 190, 2, 2))
    """

    __metadata_request__predict: ClassVar = {
        "n_steps": True,
        "return_std": True,
        "times": True,
    }

    def __init__(
        self,
        memory_depth: int | Literal["auto"] = "auto",
        *,
        sigma: float | Literal["auto"] = "auto",
        rank: int | Literal["auto"] = "auto",
        dt: float = 1.0,
        fit_intercept: bool = True,
    ) -> None:
        self.memory_depth = memory_depth
        self.sigma = sigma
        self.rank = rank
        self.dt = dt
        self.fit_intercept = fit_intercept

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the modes.

        It warns when the data cannot support the answer: for example, if the rank has
        not saturated, or the runs disagree with one model.

        Parameters
        ----------
        X : trajectories
            Density matrices (n_trajectories, n_times, d, d), observables
            (n_trajectories, n_times, c) or (n_trajectories, n_times), a list of
            trajectories of different lengths, or a list of QuTiP results, or of
            `Trajectory` for runs with their own times and error bars.
        y : ignored
        """
        check_scalar(self.fit_intercept, "fit_intercept", (bool, np.bool_))
        rank = count_or_auto(self.rank, "rank")
        settings = Settings(
            count_or_auto(self.memory_depth, "memory_depth"),
            number_or_auto(self.sigma, "sigma"),
            rank and rank + (not self.fit_intercept),
            bool(self.fit_intercept),
        )
        data = as_trajectories(X, allow_nan=True)
        # The reader gives no dt for uneven times, and they need none.
        dt = 1.0 if self.dt is None and data.times else self.dt
        clock = Clock.of(data, check_number(dt, "dt", positive=True))
        layout, runs = training_runs(data, clock, settings)

        with progress_bar() as announce:
            found, model, ensemble, backtest = fit_runs(runs, settings, announce)
            announce("checks")
            result = Result.of(found, model, ensemble, backtest, layout, clock)
            findings = findings_of_fit(found, result, runs, settings)
        check_channels(self, X, data, reset=True)
        self._keep(result)
        warn_about_step(dt, data.step)
        emit(findings)
        return self

    def predict(
        self, X: Any, n_steps: int = 1, return_std: bool = False, *, times: Any = None
    ) -> Any:
        """Forecast what follows each history, or give its clean signal at `times`.

        It warns if a history lies outside what the training runs explored.

        Parameters
        ----------
        X : trajectories
            Histories of any length, from preparation or from part-way through a run.
            One too short to tell which is taken to start at preparation.
        n_steps : int, default=1
            How many steps of `dt_` to go on from the end of each history.
        return_std : bool, default=False
        times : array-like of shape (n_steps,), optional
            Instead, any times from the origin on: between the measurements, or after
            them. A plain array starts at the origin, and goes on in steps of `dt_`.

        Returns
        -------
        mean : ndarray of shape (n_histories, n_steps, ...)
            In the form of the training data. States are valid density matrices.
        std : real ndarray of the same shape, if `return_std`
            The root-mean-square modulus of each entry's error against the clean
            signal. It includes the model's own uncertainty, but no measurement noise.
        """
        runs, layout = self._read(X), self._result.layout
        per_step = 2 * len(runs) * layout.n_channels
        if times is None:
            ahead = np.arange(1, check_n_steps(n_steps, per_step) + 1)
            targets = [run.times[-1] + ahead for run in runs]
        else:
            times = check_wanted_times(times, n_steps)
            check_n_steps(len(times), per_step)
            warn_about_clock(layout, self._result.clock)
            targets = [self._result.clock.steps(times, "times has")] * len(runs)
        results = self._result.forecast(runs, targets, with_variance=return_std)
        warn_outside([own.is_outside for own in results])
        mean = np.array(self._result.decode(results))
        if not return_std:
            return mean
        variances = [own.state_variance + own.model_variance for own in results]
        return mean, decode_std(np.array(variances), layout)

    def denoise(self, X: Any) -> Array | list[Array]:
        """The trajectories `X` at their own times, without noise, outliers or gaps."""
        runs = self._read(X)
        results = self._result.forecast(runs, [run.times for run in runs])
        warn_outside([own.is_outside for own in results])
        return stack_if_even(self._result.decode(results))

    def score(self, X: Any, y: Any = None, sample_weight: None = None) -> float:
        """R**2 of a forecast of the last quarter of `X` from what precedes it.

        Points before the origin are left out, since a run that cross-validation holds
        out may start earlier than the others. `y` is ignored. `sample_weight` must be
        None, as ``Pipeline.score`` passes it.
        """
        refuse_weights(sample_weight)
        runs, layout = self._read(X, skip_early=True), self._result.layout
        splits = [-n_scored_times(len(run.times)) for run in runs]
        pairs = list(zip(runs, splits, strict=True))
        histories = [run.rows(np.s_[:split]) for run, split in pairs]
        require_measurements(
            [run.values for run in histories], " before its last quarter"
        )
        ahead = self._result.forecast(
            histories, [run.times[split:] for run, split in pairs]
        )
        states = Trajectories(self._result.decode(ahead))
        forecasts = encode(states, layout, self._result.clock)
        return forecast_score(
            [run.values for run in runs], [run.values for run in forecasts]
        )

    def spectrum(self) -> pd.DataFrame:
        """The modes, in the order of `eigenvalues_`.

        Returns
        -------
        DataFrame
            With ``eigenvalue = exp((2 pi i frequency - decay_rate) dt_)``, the columns
            are ``frequency``, in cycles per unit of time; ``decay_rate``; and
            ``amplitude``, the mode's size at the start of a run: its norm over the
            channels, and root-mean-square over the runs. A real oscillation is two
            modes, of half its amplitude each. Each column has a standard error, such
            as ``frequency_stderr``. Row 0 is the stationary state, less its trace,
            unless `fit_intercept` is False.
        """
        check_is_fitted(self)
        return spectrum_table(self._result.model, self.dt_)

    def save(self, path: PathLike) -> None:
        """Write the fitted model to `path`, as an .npz file without pickle."""
        check_is_fitted(self)
        write_model(path, self.get_params(), self._result)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote, in this release or an earlier one."""
        params, fitted = read_model(path)
        model = cls().set_params(**params)
        model._keep(fitted)
        return model

    def _keep(self, result: Result) -> None:
        self._result, model = result, result.model
        self.eigenvalues_ = np.exp(model.modes.exponents[not model.has_intercept :])
        self.rank_, self.dt_ = len(self.eigenvalues_), result.clock.dt
        self.sigma_, self.chi_squared_ = result.sigma, result.chi_squared
        self.memory_depth_, self.effective_dimension_ = result.memory_depth, None
        if result.layout.is_hermitian:
            size = effective_dimension(max(self.rank_, 1), result.layout.shape[0])
            self.effective_dimension_ = 1 if result.is_unitary else size

    def _read(self, X: Any, *, skip_early: bool = False) -> list[Run]:
        check_is_fitted(self)
        data = as_trajectories(X, allow_nan=True)
        check_channels(self, X, data, reset=False)
        return self._result.read(data, skip_early=skip_early)

    def __setstate__(self, state: dict[str, Any]) -> None:
        earlier, _ = state.pop("_fitted", None), state.pop("_scree", None)
        super().__setstate__({"fit_intercept": True} | state)
        if earlier:
            self._keep(old_pickles.upgraded(earlier))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def result_of(model: Any) -> Result:
    """The fit that `model` holds."""
    if not isinstance(model, MarkovianEmbedding):
        raise ValueError(
            f"This needs a fitted MarkovianEmbedding; got {type(model).__name__}. "
            "Pass MarkovianEmbedding().fit(X)."
        )
    check_is_fitted(model)
    return model._result
