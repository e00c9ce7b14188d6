"""A physical model of a system and its environment, learned from experiments."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._core.coordinates import to_matrices
from .._core.lindblad.family import MAX_JOINT_DIM, Family
from .._core.lindblad.prediction import make_predictor
from .._core.lindblad.schedule import make_schedule
from .._data.arguments import check_seed
from .._data.experiment import Experiment, as_controls
from .._files import PathLike
from .._warnings import emit
from .base import ExperimentRegressor
from .design import design_pulse
from .equation import MasterEquation, as_family, parameter_names, value_units
from .file import Fitted, read_model, write_model
from .fitting import candidates, fit_and_choose, is_broad_noise
from .measurement import Measurement, as_readings, by_experiment, read_results
from .runner import start_runner
from .warnings import (
    about_fit,
    about_outliers,
    about_parameters,
    broad_noise,
    untrained_control,
)


class LindbladRegressor(ExperimentRegressor):
    """Identify a system's environment, and predict and design pulses against it.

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
    equation : str or MasterEquation, optional
        By default all operators are free. "none", "defect", "fluctuator", "spin" and
        "spectator" are those of `MasterEquation.named`, and "auto" chooses among them
        and the free fit. `env_dim` concerns the free fit alone.
    observables : list of array-like or Qobj, optional
        Hermitian operators on the system, whose expectation values are the columns of
        each item of `y`. By default the items hold density matrices.
    random_state : int, Generator or RandomState, optional
        Fixes the starts of the free fit, and so the result, whatever `n_jobs` is. The
        fit of an equation does not depend on it.
    n_jobs : int, optional
        Starts that run at once, through joblib. More than 4 gain nothing.

    Attributes
    ----------
    equation_ : str, MasterEquation or None
        The one that was given or chosen. None is the free fit.
    parameters_ : DataFrame
        The ``value`` and ``stderr`` of each of the equation's parameters, by name. The
        error is 0 if it was fixed, and infinite if the data do not determine it. Where
        they do not fix a sign, it is positive. The free fit has no rows.
    evidence_ : DataFrame
        A row for each equation that was fitted, the chosen one first: ``env_dim``;
        ``n_parameters`` that the data determine; the root-mean-square ``residual``, for
        observables scaled to [-1, 1]; whether it ``fits`` to the noise level; and its
        ``log_evidence`` and ``probability`` among those rows.
    drive_gain_ : float
        The fitted factor on every drive; 1 if the data do not call for another.
    env_dim_ : int
    hamiltonian_ : ndarray of shape (d * env_dim_, d * env_dim_)
        On system (x) environment, in radians per unit of time. In the free fit the
        environment's basis is arbitrary, and quite different operators can predict the
        same.
    jump_operators_ : ndarray of shape (n_jumps, d * env_dim_, d * env_dim_)
        Each includes the square root of its rate. The strongest is first.
    environment_state_ : ndarray of shape (env_dim_, env_dim_)
    gate_errors_ : list of (gate, error)
        Empty, unless ideal pulses cannot explain the data. Each gate that was used ten
        times or more is then fitted, and predicted, as the unitary ``error @ gate``.

    See Also
    --------
    Experiment : One item of `X`.
    MasterEquation : An equation with named parameters.
    MarkovianEmbedding : The spectrum and the forecast of free evolution.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import Experiment, LindbladRegressor
    >>> from sklearn_nmqd.datasets import make_pulsed_qubit
    >>> runs = make_pulsed_qubit("fluctuator", n_times=40, random_state=0)
    >>> model = LindbladRegressor(equation="fluctuator")
    >>> model.fit(runs.experiments, runs.data).parameters_.round(3)
                     value  stderr
    frequency        0.020   0.000
    shift            0.025   0.000
    relaxation_rate  0.004   0.000
    dephasing_rate   0.002   0.001
    switching_rate   0.015   0.001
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
        equation: str | MasterEquation | None = None,
        observables: Any = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.env_dim = env_dim
        self.equation = equation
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
        equations, env_dims = candidates(self.equation, self.env_dim, dim)
        seed = check_seed(self.random_state)
        values, stated, measurement = read_results(
            y, std, experiments, self.observables
        )
        readings, time_unit = as_readings(experiments, values, stated)
        has_gain = bool(readings.schedule.drives.any())
        lone = Family(measurement.channels, dim, 1, has_gain=has_gain)
        named = [as_family(equation, lone, time_unit) for equation in equations]
        free = [replace(lone, env_dim=size) for size in env_dims]
        with start_runner(self.n_jobs) as run:
            choice = fit_and_choose(readings, named, free, seed, run)
            predictor = make_predictor(choice.best)
            is_broad = is_broad_noise(experiments, readings, choice, lone)
        fitted = Fitted(
            predictor,
            measurement,
            time_unit,
            choice.best.readings.schedule.intervenes(),
            None if choice.place is None else equations[choice.place],
            choice.errors,
            choice.evidence,
        )
        self._adopt(fitted)
        may_grow = self.env_dim_ in env_dims[-1:] and (
            dim * (self.env_dim_ + 1) <= MAX_JOINT_DIM
        )
        emit(
            [
                about_outliers(choice.is_outlier, experiments),
                broad_noise() if is_broad else None,
                about_fit(choice.best, may_grow),
                *about_parameters(fitted),
            ]
        )
        return self

    def _adopt(self, fitted: Fitted) -> None:
        model: Any = fitted.predictor.model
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
        self.drive_gain_ = model.drive_gain
        is_given = isinstance(self.equation, MasterEquation)
        self.equation_ = self.equation if is_given else fitted.equation_name
        names, rows = [], np.zeros((2, 0))
        if equation := fitted.equation:
            names = parameter_names(equation)
            units = value_units(equation, fitted.time_unit)
            rows = [model.values, fitted.errors] / units
            # Fixed values come back to the last digit.
            rows[0] = list(map(equation.fixed.get, names, rows[0]))
        self.parameters_ = pd.DataFrame(rows.T, names, ["value", "stderr"])
        evidence = pd.DataFrame(fitted.evidence or {"equation": []})
        self.evidence_ = evidence.set_index("equation")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles from before there were equations gain their attributes."""
        super().__setstate__({"equation": None} | state)
        if "_fitted" in state and "equation_" not in state:
            self._adopt(self._fitted)

    def predict(self, X: Any, return_std: bool = False, *, readout: bool = True) -> Any:
        """What the experiments `X` would measure.

        Parameters
        ----------
        X : list of Experiment
        return_std : bool, default=False
        readout : bool, default=True
            False gives the state before the fitted errors of read-out.

        Returns
        -------
        mean : ndarray of shape (n_experiments, n_times, ...), or list of ndarray
            In the form of `y`; a list if the experiments differ in length.
        std : like `mean`, if `return_std`
            The standard error of `mean`, without the noise of a new measurement. It
            includes the disagreement among fits that are equally good.
        """
        check_is_fitted(self)
        predictor, measurement, time_unit, saw_control, *_ = self._fitted
        if not readout:
            observables = predictor.model.family.observables
            predictor = predictor.ideal(observables, preparation=False)
        experiments = as_controls(X, measurement.dim)
        schedule = make_schedule(experiments, time_unit)
        is_stated = self.equation not in (None, "auto")
        if not (saw_control or is_stated) and schedule.intervenes():
            emit([untrained_control()])
        mean = by_experiment(measurement.decode(predictor.mean(schedule)), experiments)
        if not return_std:
            return mean
        std = np.sqrt(predictor.variance(schedule, measurement.mixing))
        return mean, by_experiment(std.reshape(-1, *measurement.shape), experiments)

    @property
    def _measurement(self) -> Measurement:
        return self._fitted.measurement

    def optimize_drive(
        self,
        target: Any,
        duration: float,
        controls: Any,
        *,
        n_pieces: int = 20,
        max_amplitude: Any = None,
    ) -> Bunch:
        """The drive that best makes a gate, in spite of the environment, by GRAPE.

        Parameters
        ----------
        target : array-like or Qobj
            A unitary on the system. The identity asks for a protected idle.
        duration : float
        controls : list of array-like or Qobj
            The Hermitian operators on the system that the amplitudes multiply.
        n_pieces : int, default=20
            Equal stretches of time, in each of which the amplitudes are constant.
        max_amplitude : float or list of float, optional
            The limit of each control on its own, in radians per unit of time.

        Returns
        -------
        Bunch
            ``drive``, as `Experiment` and `to_qutip` take it; it already allows for
            ``drive_gain_``. ``infidelity``, one less the average gate fidelity, with
            the environment in its first state and no error of preparation or read-out;
            and ``infidelity_stderr``. The ``amplitudes`` (n_controls, n_pieces), and
            the ``times`` (n_pieces + 1,) between which they hold.
        """
        check_is_fitted(self)
        return design_pulse(
            self._fitted, target, duration, controls, n_pieces, max_amplitude
        )

    def to_qutip(self, drive: Any = ()) -> Bunch:
        """The model as QuTiP objects, without the errors of preparation and read-out.

        Parameters
        ----------
        drive : sequence of (start, stop, hamiltonian), default=()
            As in `Experiment`. It is added to ``H``, times ``drive_gain_``, which makes
            that a `qutip.QobjEvo`.

        Returns
        -------
        Bunch
            ``H`` and the list ``c_ops``, on system (x) environment, and
            ``environment_state``. Start `qutip.mesolve` from
            ``qutip.tensor(state, environment_state)``.
        """
        import qutip

        check_is_fitted(self)
        dim, rest = self._fitted.measurement.dim, np.eye(self.env_dim_)
        joint = partial(qutip.Qobj, dims=[[dim, self.env_dim_]] * 2)
        (pulse,) = as_controls([Experiment(np.eye(dim) / dim, [0], drive=drive)])
        pieces = [
            [
                joint(self.drive_gain_ * np.kron(term, rest)),
                qutip.coefficient(
                    np.array([0, 1, 0]), tlist=np.array([-stop, start, stop]), order=0
                ),
            ]
            for (start, stop), term in zip(
                pulse.drive_spans, pulse.hamiltonians, strict=True
            )
            if stop > start
        ]
        hamiltonian = joint(self.hamiltonian_)
        return Bunch(
            H=qutip.QobjEvo([hamiltonian, *pieces]) if pieces else hamiltonian,
            c_ops=list(map(joint, self.jump_operators_)),
            environment_state=qutip.Qobj(self.environment_state_),
        )

    def save(self, path: PathLike) -> None:
        """Write the fitted model to an .npz file, which holds no pickle."""
        check_is_fitted(self)
        seed = self.random_state if isinstance(self.random_state, Integral) else None
        params = self.get_params() | {"random_state": seed}
        del params["observables"]
        write_model(path, params, self._fitted)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote."""
        params, fitted = read_model(path)
        model = cls(**params)
        model._adopt(fitted)
        return model
