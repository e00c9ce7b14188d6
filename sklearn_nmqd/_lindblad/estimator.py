"""A physical model of a system and its environment, learned from experiments."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Array
from .._core.coordinates import to_matrices
from .._core.lindblad.family import MAX_JOINT_DIM, Family
from .._core.lindblad.prediction import make_predictor
from .._core.lindblad.readings import Readings
from .._core.lindblad.schedule import Controls, make_schedule
from .._core.lindblad.search import Search
from .._data.arguments import check_seed, count_or_auto
from .._data.experiment import as_controls
from .._data.runs import stack_if_even
from .._files import PathLike
from .file import Fitted, read_model, write_model
from .measurement import (
    Measurement,
    carried_errors,
    check_observables,
    gather_errors,
    gather_results,
)
from .runner import start_runner
from .warnings import warn_about_fit, warn_untrained_control

_MAX_SYSTEM_DIM = 4
_MAX_AUTO_JOINT_DIM = 9


class LindbladRegressor(RegressorMixin, BaseEstimator):
    """Predict the response to pulses and drives, with the environment's memory.

    The system and a small environment follow one Lindblad equation::

        d rho / dt = -i [H + drive(t), rho]
                     + sum_k (J_k rho J_k^+ - {J_k^+ J_k, rho} / 2)

    Every experiment starts with the environment in the same state, and pulses and
    drives act on the system alone. H, the J_k, that state and the errors of
    preparation and read-out are fitted by maximum likelihood, from several starts.

    Parameters
    ----------
    env_dim : int or "auto", default="auto"
        Levels of the environment; 1 means no memory. "auto" takes the smallest that
        the data call for. The system may have 2 to 4 levels, and the product of the
        two dimensions is at most 12; "auto" goes up to 9.
    observables : list of array-like or Qobj, optional
        Hermitian operators on the system, whose expectation values are the columns of
        each item of `y`. By default the items hold density matrices.
    random_state : int, Generator or RandomState, optional
        Fixes the starts, and so the result, whatever `n_jobs` is.
    n_jobs : int, optional
        Starts that run at once, through joblib. More than 4 gain nothing.

    Attributes
    ----------
    env_dim_ : int
    hamiltonian_ : ndarray of shape (d * env_dim_, d * env_dim_)
        On system (x) environment, in radians per unit of time. The environment's basis
        is arbitrary, and quite different operators can predict the same.
    jump_operators_ : ndarray of shape (n_jumps, d * env_dim_, d * env_dim_)
        Each includes the square root of its rate. The strongest is first.
    environment_state_ : ndarray of shape (env_dim_, env_dim_)
    gate_errors_ : list of (gate, error)
        Empty, unless ideal pulses cannot explain the data. Each gate that was used ten
        times or more is then fitted, and predicted, as the unitary ``error @ gate``.

    See Also
    --------
    Experiment : One item of `X`.
    MarkovianEmbedding : The spectrum and the forecast of free evolution.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import Experiment, LindbladRegressor
    >>> from sklearn_nmqd.datasets import make_pulsed_qubit
    >>> runs = make_pulsed_qubit("fluctuator", n_times=40, random_state=0)
    >>> model = LindbladRegressor(random_state=0).fit(runs.experiments, runs.data)
    >>> model.env_dim_
    2
    >>> plus, x_gate = np.full((2, 2), 0.5), [[0, 1], [1, 0]]
    >>> echo = Experiment(plus, times=[10, 20, 30], pulses=[(15, x_gate)])
    >>> mean, std = model.predict([echo], return_std=True)
    >>> mean.shape
    (1, 3, 2, 2)
    """

    def __init__(
        self,
        env_dim: int | str = "auto",
        *,
        observables: Any = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.env_dim = env_dim
        self.observables = observables
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, std: Any = None) -> Self:
        """Find the model that best explains the results `y` of the experiments `X`.

        Parameters
        ----------
        X : list of Experiment
        y : array-like, or list of array-like
            ``y[i]`` holds the results at ``X[i].times``: density matrices
            (n_times, d, d), or expectation values (n_times, n_observables). NaN is a
            missing value, and one triangle of a matrix is enough. An item that has
            times of its own, such as a `Trajectory`, must agree with ``X[i].times``.
        std : float, array-like or list, optional
            Standard errors: one for all, or an item for each experiment that is a
            number, has one value for each time, or has the shape of ``y[i]``. For a
            matrix entry it is the root-mean-square modulus of the error. By default
            they are those of each `Trajectory` in `y`, or the noise is fitted too.

        Returns
        -------
        self
        """
        experiments = as_controls(X)
        dim = len(experiments[0].state)
        env_dims = _sizes_to_try(self.env_dim, dim)
        seed = check_seed(self.random_state)
        observables = check_observables(self.observables, dim)
        results, measurement = gather_results(y, experiments, dim, observables)
        std = carried_errors(y, std)
        readings, time_unit = _readings(experiments, results, std, measurement)
        families = [Family(measurement.channels, dim, size) for size in env_dims]
        with start_runner(self.n_jobs) as run:
            outcome = Search(readings, seed, run).best_of(families)
            predictor = make_predictor(outcome)
        self._adopt(
            Fitted(predictor, measurement, time_unit, readings.schedule.intervenes())
        )
        may_grow = (
            self.env_dim_ == env_dims[-1] and dim * (self.env_dim_ + 1) <= MAX_JOINT_DIM
        )
        warn_about_fit(outcome, may_grow)
        return self

    def _adopt(self, fitted: Fitted) -> None:
        model = fitted.predictor.model
        strengths = np.linalg.norm(model.jumps, axis=(1, 2))
        strongest = np.argsort(-strengths)[: np.count_nonzero(strengths)]
        self._fitted = fitted
        self.env_dim_ = model.family.env_dim
        self.hamiltonian_ = model.hamiltonian / fitted.time_unit
        self.jump_operators_ = model.jumps[strongest] / np.sqrt(fitted.time_unit)
        self.environment_state_ = to_matrices(model.environment[0])
        gates = model.family.faulty_gates
        self.gate_errors_ = (
            list(zip(gates, model.gate_errors[0], strict=True)) if gates else []
        )

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """What the experiments `X` would measure, read-out errors included.

        Parameters
        ----------
        X : list of Experiment
        return_std : bool, default=False

        Returns
        -------
        mean : ndarray of shape (n_experiments, n_times, ...), or list of ndarray
            In the form of `y`; a list if the experiments differ in length.
        std : like `mean`, if `return_std`
            The standard error of `mean`, without the noise of a new measurement. It
            includes the disagreement among fits that are equally good.
        """
        check_is_fitted(self)
        predictor, measurement, time_unit, saw_control = self._fitted
        experiments = as_controls(X, measurement.dim)
        schedule = make_schedule(experiments, time_unit)
        if not saw_control and schedule.intervenes():
            warn_untrained_control()
        ends = np.cumsum([len(experiment.times) for experiment in experiments])[:-1]
        mean = stack_if_even(
            np.split(measurement.decode(predictor.mean(schedule)), ends)
        )
        if not return_std:
            return mean
        std = np.sqrt(predictor.variance(schedule, measurement.mixing))
        return mean, stack_if_even(np.split(std.reshape(-1, *measurement.shape), ends))

    def score(self, X: Any, y: Any) -> float:
        """R**2 of the predictions for `X`, pooled over all values that `y` holds.

        The variance is that about each entry's mean over all times and experiments.
        """
        check_is_fitted(self)
        measurement = self._fitted.measurement
        experiments = as_controls(X, measurement.dim)
        results, _ = gather_results(
            y, experiments, measurement.dim, measurement.observables
        )
        measured = np.ma.masked_invalid(results.reshape(len(results), -1))
        if not measured.count():
            raise ValueError("Every value of y is NaN, so there is nothing to score.")
        predicted = np.concatenate(self.predict(X)).reshape(measured.shape)
        error = (abs(measured - predicted) ** 2).mean()
        variance = (abs(measured - measured.mean(axis=0)) ** 2).mean()
        return float(1 - error / (variance or 1))

    def to_qutip(self) -> Bunch:
        """The model as QuTiP objects, without the errors of preparation and read-out.

        Returns
        -------
        Bunch
            ``H`` and the list ``c_ops``, on system (x) environment, and
            ``environment_state``. Start `qutip.mesolve` from
            ``qutip.tensor(state, environment_state)``.
        """
        import qutip

        check_is_fitted(self)
        dims = [[self._fitted.measurement.dim, self.env_dim_]] * 2
        return Bunch(
            H=qutip.Qobj(self.hamiltonian_, dims=dims),
            c_ops=[qutip.Qobj(jump, dims=dims) for jump in self.jump_operators_],
            environment_state=qutip.Qobj(self.environment_state_),
        )

    def save(self, path: PathLike) -> None:
        """Write the fitted model to an .npz file, which holds no pickle."""
        check_is_fitted(self)
        seed = self.random_state if isinstance(self.random_state, Integral) else None
        params = {"env_dim": self.env_dim, "random_state": seed, "n_jobs": self.n_jobs}
        write_model(path, params, self._fitted)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote."""
        params, fitted = read_model(path)
        model = cls(**params)
        model._adopt(fitted)
        return model

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.target_tags.multi_output = True
        return tags


def _sizes_to_try(env_dim: Any, dim: int) -> range:
    size = count_or_auto(env_dim, "env_dim")
    if dim > _MAX_SYSTEM_DIM:
        raise ValueError(
            f"Experiment 0: its system has {dim} levels, and more than "
            f"{_MAX_SYSTEM_DIM} are too large to fit in reasonable time. Keep only the "
            "levels that are used, or leave part of the system to the environment."
        )
    if size is None:
        return range(1, _MAX_AUTO_JOINT_DIM // dim + 1)
    if dim * size > MAX_JOINT_DIM:
        raise ValueError(
            f"env_dim={size} and the {dim} levels of the experiments make a joint "
            f"space of {dim * size}, too large to fit in reasonable time: the limit is "
            f"{MAX_JOINT_DIM}. Lower env_dim to {MAX_JOINT_DIM // dim} or less, or use "
            "'auto'."
        )
    return range(size, size + 1)


def _readings(
    experiments: Sequence[Controls], results: Array, std: Any, measurement: Measurement
) -> tuple[Readings, float]:
    """The readings that hold a value, and the latest of their times."""
    values = measurement.encode(results)
    is_kept = ~np.isnan(values).all(axis=1)
    times = np.concatenate([experiment.times for experiment in experiments])
    if not (time_unit := float(times[is_kept].max(initial=0))):
        raise ValueError(
            "Nothing was measured after time 0, so there are no dynamics to fit. Check "
            "the times, and that y is not all NaN."
        )
    variances = np.ones_like(values)
    if std is not None:
        variances = gather_errors(std, results, measurement, experiments)
    schedule = make_schedule(experiments, time_unit)
    readings = Readings(schedule, values, variances, std is not None)
    return readings.select(np.flatnonzero(is_kept)), time_unit
