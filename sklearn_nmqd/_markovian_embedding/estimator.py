"""The estimator for people who have data and want answers."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Array
from .._core.coordinates import entry_variance, nearest_states
from .._core.modal.first_guess import auto_depth
from .._core.modal.fitting import identify
from .._core.modal.forecasting import forecast, smooth
from .._core.modal.gaps import without_trailing_gap
from .._files import PathLike
from .._input.arguments import (
    check_n_steps,
    check_number,
    check_table_width,
    count_or_auto,
    number_or_auto,
)
from .._input.runs import Trajectories, as_trajectories, stack_if_even
from .._layout import Layout, check_independent, check_not_bare
from .._scoring import forecast_score, n_scored_times, refuse_weights
from ..metrics import effective_dimension
from .file import Fitted, read_model, write_model
from .spectrum import spectrum_table
from .warnings import warn_about_fit, warn_about_step, warn_outside


class MarkovianEmbedding(BaseEstimator):
    """Spectrum, size of the environment, denoising and forecasts, without settings.

    All runs are modelled as sums of the same damped oscillations::

        state(t) = sum_j amplitude[run, j] * eigenvalue[j]**t * readout[j] + noise

    Delay embedding and DMD give a first guess, which is refined by maximum
    likelihood. Forecasts are Bayesian, so they need no minimum of history and come
    with error bars. NaN is a missing measurement everywhere.

    Parameters
    ----------
    memory_depth : int or "auto", default="auto"
        States in the windows of the first guess. "auto" is half the typical length,
        and at most 500. It puts no bound on the length of a history.
    sigma : float or "auto", default="auto"
        Standard deviation of the noise in each real number. "auto" estimates it
        channel by channel.
    rank : int or "auto", default="auto"
        Number of modes, the stationary one included.
    dt : float, default=1.0
        The time step, which sets the units of `spectrum`. It is not read from the data.

    Attributes
    ----------
    rank_ : int
        Number of modes, the stationary one included.
    effective_dimension_ : int or None
        The smallest environment that supports so many modes; None for observables.
    eigenvalues_ : complex ndarray of shape (rank_,)
        Of one time step: the stationary 1 first, then the longest-lived.
    sigma_ : float
        The noise level; its root-mean-square over the channels, if they differ.
    memory_depth_ : int
        The depth in use. Long gaps can make it less than was asked for.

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

    __metadata_request__predict: ClassVar = {"n_steps": True, "return_std": True}

    def __init__(
        self,
        memory_depth: int | Literal["auto"] = "auto",
        *,
        sigma: float | Literal["auto"] = "auto",
        rank: int | Literal["auto"] = "auto",
        dt: float = 1.0,
    ) -> None:
        self.memory_depth = memory_depth
        self.sigma = sigma
        self.rank = rank
        self.dt = dt

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the modes.

        It warns when the data cannot support the answer: for example, if the rank has
        not saturated, or the runs disagree with one model.

        Parameters
        ----------
        X : trajectories
            Density matrices (n_trajectories, n_times, d, d), observables
            (n_trajectories, n_times, c) or (n_trajectories, n_times), a list of
            trajectories of different lengths, or a list of QuTiP results.
        y : ignored
        """
        depth = count_or_auto(self.memory_depth, "memory_depth")
        sigma = number_or_auto(self.sigma, "sigma")
        rank = count_or_auto(self.rank, "rank")
        dt = check_number(self.dt, "dt", positive=True)
        data = as_trajectories(X, allow_nan=True)
        check_not_bare(data)
        if depth is None:
            data.require_length(2, "fitting", "Leave this trajectory out.")
        else:
            fix = "Lower memory_depth, or leave this trajectory out."
            data.require_length(depth + 1, f"fitting with memory_depth={depth}", fix)
        layout = Layout.of(data)
        series = _channels(layout, data)
        _require_every_channel(series, layout)
        check_independent(series)
        trimmed = [without_trailing_gap(run) for run in series]
        if min(map(len, trimmed)) > (depth or 1):
            series = trimmed
        depth = depth or auto_depth(series)
        _require_room_for(rank, series, depth)

        found = identify(series, depth, sigma, rank)
        check_table_width(self, data, reset=True)
        values, threshold = found.subspace.singular_values, found.subspace.cut.threshold
        self._keep(
            Fitted(found.model, layout, values, threshold, found.sigma, found.depth, dt)
        )
        warn_about_step(dt, data.step)
        warn_about_fit(found, layout, rank, sigma)
        return self

    def predict(self, X: Any, n_steps: int = 1, return_std: bool = False) -> Any:
        """Forecast what follows the end of each history.

        It warns if a history lies outside what the training runs explored.

        Parameters
        ----------
        X : trajectories
            Histories of any length, from preparation or from part-way through a run.
            One too short to tell which is taken to start at preparation.
        n_steps : int, default=1
        return_std : bool, default=False

        Returns
        -------
        mean : ndarray of shape (n_histories, n_steps, ...)
            In the form of the training data. States are valid density matrices.
        std : real ndarray of the same shape, if `return_std`
            The root-mean-square modulus of each entry's error against the clean
            signal. It includes the model's own uncertainty, but no measurement noise.
        """
        series = self._read(X)
        layout = self._fitted.layout
        n_steps = check_n_steps(n_steps, 2 * len(series) * layout.n_channels)
        result = forecast(self._fitted.model, series, n_steps, with_variance=return_std)
        warn_outside(result.is_outside)
        mean = self._decode(result.mean)
        if not return_std:
            return mean
        variance = _with_trace(layout, result.variance)
        if layout.is_hermitian:
            variance = entry_variance(variance)
        std = np.sqrt(variance).reshape(mean.shape)
        return mean, std.clip(max=1) if layout.unit_trace else std

    def denoise(self, X: Any) -> Array | list[Array]:
        """The trajectories `X` without their noise, and with their gaps filled."""
        series = self._read(X)
        clean, is_outside = smooth(self._fitted.model, series)
        warn_outside(is_outside)
        return stack_if_even([self._decode(run) for run in clean])

    def score(self, X: Any, y: Any = None, sample_weight: None = None) -> float:
        """R**2 of a forecast of the last quarter of `X` from what precedes it.

        `y` is ignored. `sample_weight` must be None, as ``Pipeline.score`` passes it.
        """
        refuse_weights(sample_weight)
        series = self._read(X)
        spans = [n_scored_times(len(run)) for run in series]
        histories = [run[:-span] for run, span in zip(series, spans, strict=True)]
        _require_measurements(histories, " before its last quarter")
        ahead = forecast(self._fitted.model, histories, max(spans), with_variance=False)
        states = [
            self._decode(run[:span])
            for run, span in zip(ahead.mean, spans, strict=True)
        ]
        return forecast_score(
            series, _channels(self._fitted.layout, Trajectories(states))
        )

    def spectrum(self) -> pd.DataFrame:
        """The modes, in the order of `eigenvalues_`.

        Returns
        -------
        DataFrame
            With ``eigenvalue = exp((2 pi i frequency - decay_rate) dt)``, the columns
            are ``frequency``, in cycles per unit of `dt`; ``decay_rate``; and
            ``amplitude``, the mode's size at the start of a run: its norm over the
            channels, and root-mean-square over the runs. A real oscillation is two
            modes, of half its amplitude each. Each column has a standard error, such
            as ``frequency_stderr``. Row 0 is the stationary state, less its trace.
        """
        check_is_fitted(self)
        return spectrum_table(self._fitted.model, self._fitted.dt)

    def save(self, path: PathLike) -> None:
        """Write the fitted model to `path`, as an .npz file without pickle."""
        check_is_fitted(self)
        write_model(path, self.get_params(), self._fitted)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote, in this release or an earlier one."""
        params, fitted = read_model(path)
        model = cls().set_params(**params)
        model._keep(fitted)
        return model

    def _keep(self, fitted: Fitted) -> None:
        self._fitted, self._scree = fitted, (fitted.singular_values, fitted.threshold)
        self.eigenvalues_ = fitted.model.modes.eigenvalues.copy()
        self.rank_ = len(self.eigenvalues_)
        self.sigma_, self.memory_depth_ = fitted.sigma, fitted.memory_depth
        self.effective_dimension_ = None
        if fitted.layout.is_hermitian:
            self.effective_dimension_ = effective_dimension(
                self.rank_, fitted.layout.shape[0]
            )

    def _read(self, X: Any) -> list[Array]:
        check_is_fitted(self)
        data = as_trajectories(X, allow_nan=True)
        check_table_width(self, data, reset=False)
        series = _channels(self._fitted.layout, data)
        if data.table is not None:
            check_not_bare(data)
        if self._fitted.layout.unit_trace:
            _require_unit_trace(data, self.sigma_)
        return series

    def _decode(self, channels: Array) -> Array:
        layout = self._fitted.layout
        values = layout.decode(_with_trace(layout, channels))
        return nearest_states(values) if layout.unit_trace else values

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _channels(layout: Layout, data: Trajectories) -> list[Array]:
    """The series to model; the trace of a state is known, and so is not in them."""
    series = [run[:, layout.unit_trace :] for run in layout.encode(data)]
    _require_measurements(series)
    return series


def _with_trace(layout: Layout, channels: Array) -> Array:
    return np.insert(channels, 0, 0, axis=-1) if layout.unit_trace else channels


def _require_measurements(series: Sequence[Array], where: str = "") -> None:
    for index, run in enumerate(series):
        if np.isnan(run).all():
            raise ValueError(
                f"Trajectory {index} has no measurement that is not NaN{where}. "
                "Remove it."
            )


def _require_every_channel(series: Sequence[Array], layout: Layout) -> None:
    is_missing = np.all([np.isnan(run).all(axis=0) for run in series], axis=0)
    if is_missing.any():
        what = (
            "A matrix entry"
            if layout.is_hermitian
            else f"Channel {is_missing.argmax()}"
        )
        raise ValueError(
            f"{what} is NaN at every time, so nothing can be learned about it. Pass "
            "only the measured observables, as (n_trajectories, n_times, c)."
        )


def _require_room_for(rank: int | None, series: Sequence[Array], depth: int) -> None:
    n_steps = sum(max(len(run) - depth, 0) for run in series)
    most = min(n_steps, depth * series[0].shape[1]) + 1
    if rank is not None and rank > most:
        raise ValueError(
            f"rank={rank} is more than the data hold: with memory_depth={depth} they "
            f"show at most {most} modes. Ask for fewer, or use 'auto'."
        )


def _require_unit_trace(data: Trajectories, sigma: float) -> None:
    for index, run in enumerate(data.arrays):
        traces = np.einsum("tii->t", run).real
        traces = traces[~np.isnan(traces)]
        noise = max(sigma * np.sqrt(run.shape[1]), traces.std()) if traces.size else 0
        margin = 0.05 + 6 * noise / np.sqrt(traces.size or 1)
        if traces.size and abs(traces.mean() - 1) > margin:
            raise ValueError(
                f"The matrices of trajectory {index} have trace {traces.mean():.3g}, "
                "but the fit was on states. Normalise them."
            )
