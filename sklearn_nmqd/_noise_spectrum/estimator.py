"""The spectrum of the noise that dephases a qubit, learned from its decays."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core import Array
from .._core.filters.answers import Fit
from .._core.filters.fit import fit_spectrum
from .._core.filters.functions import Filters, obstacle
from .._core.lindblad.schedule import Controls
from .._core.stats.propagation import Z_95
from .._data.arguments import check_number
from .._data.experiment import as_controls
from .._files import PathLike
from .._lindblad.base import ExperimentRegressor
from .._lindblad.measurement import Measurement, by_experiment, read_results
from .._warnings import emit
from .file import read_model, write_model
from .warnings import notices

_FEWEST_READINGS = 5  # A power law, the contrast, the offset, and the noise.


class NoiseSpectrumRegressor(ExperimentRegressor):
    """Find the spectrum of the noise that dephases a qubit, and predict any sequence.

    The qubit has ``H = (2 pi f0 + w(t)) Z / 2``, where w is Gaussian noise with the
    two-sided spectrum S(f). With y(t) = ±1 flipping at each π pulse, and Y(f) its
    Fourier transform::

        coherence = exp(-integral from 0 to infinity of S(f) |Y(f)|**2 df)

    So white noise S0 gives ``T_phi = 2 / S0``. S has no assumed form: it is as smooth
    as the data allow, with lines where they demand them. Noise that is slower than the
    experiments, the detuning f0, and the read-out's contrast and offset are fitted.

    Parameters
    ----------
    observables : list of array-like or Qobj, optional
        Hermitian operators, whose expectation values are the columns of each item of
        `y`. By default the items hold density matrices.
    relaxation_time : float, optional
        T1, whose share of the decays is then taken out of S. Otherwise it shows as
        white noise of ``1 / T1``. Predictions include it either way.

    Attributes
    ----------
    frequency_range_ : (float, float)
        Where the data determine S: its standard error is under 6% or, for poorer data,
        near the least. Around a line it may be larger.

    See Also
    --------
    LindbladRegressor : For an environment of a few levels, and for any pulses.

    Examples
    --------
    >>> from sklearn_nmqd import NoiseSpectrumRegressor, sequences
    >>> from sklearn_nmqd.datasets import make_dephasing_qubit
    >>> runs = make_dephasing_qubit(lambda f: 0.0016 / f, random_state=0)
    >>> model = NoiseSpectrumRegressor().fit(runs.experiments, runs.data)
    >>> model.spectrum([0.04, 0.16]).round(2)
    array([0.04, 0.01])
    >>> time, stderr = model.coherence_time(sequences.echo)
    >>> round(time)
    30
    """

    def __init__(
        self, *, observables: Any = None, relaxation_time: float | None = None
    ) -> None:
        self.observables = observables
        self.relaxation_time = relaxation_time

    def fit(self, X: Any, y: Any, std: Any = None) -> Self:
        """Find the spectrum that best explains the results `y` of the experiments `X`.

        The arguments are those of `LindbladRegressor.fit`. The experiments may have
        any times and any pattern of π pulses, but no other gate and no drive.
        """
        experiments, rate = as_sequences(X), 0.0
        if self.relaxation_time is not None:
            rate = 1 / check_number(
                self.relaxation_time, "relaxation_time", positive=True, other="None or "
            )
        values, stated, measurement = read_results(
            y, std, experiments, self.observables
        )
        filters = Filters(experiments, measurement.channels)
        if (count := filters.shows_coherence(values).sum()) < _FEWEST_READINGS:
            raise ValueError(
                f"Only {count} results after time 0 show the qubit's coherence, and at "
                f"least {_FEWEST_READINGS} are needed. Start in a superposition such "
                "as |+>, observe X or Y, and check that y is not NaN."
            )
        outcome = fit_spectrum(filters, values, stated, rate)
        self._adopt(outcome.fit, measurement)
        emit(notices(outcome, filters))
        return self

    def _adopt(self, fit: Fit, measurement: Measurement) -> None:
        self._fit, self._measurement = fit, measurement
        self.frequency_range_ = fit.frequency_range()

    def spectrum(self, frequencies: Any, return_std: bool = False) -> Any:
        """S, in (radians per unit of time)**2 per (cycle per unit of time).

        Parameters
        ----------
        frequencies : float or array-like
            In cycles per unit of time.
        return_std : bool, default=False

        Returns
        -------
        spectrum : ndarray, of the shape of `frequencies`
        std : ndarray, if `return_std`
            The 95% band reaches up to ``S + 1.96 std``, and down by the same factor.
        """
        check_is_fitted(self)
        points = np.asarray(frequencies)
        if points.dtype.kind not in "iuf" or not np.isfinite(points).all():
            raise ValueError("frequencies must be finite real numbers.")
        logarithm, error = self._fit.log_spectrum(points.astype(float).ravel())
        mean = np.exp(logarithm).reshape(points.shape)
        share = np.expm1(Z_95 * error.clip(max=50)).reshape(points.shape) / Z_95
        return (mean[()], mean * share) if return_std else mean[()]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """What the experiments `X` would measure, as in `LindbladRegressor.predict`."""
        check_is_fitted(self)
        experiments, measurement = as_sequences(X), self._measurement
        filters = Filters(experiments, measurement.channels)
        values, errors = self._fit.predict(filters, measurement.mixing)
        mean = by_experiment(measurement.decode(values), experiments)
        std = by_experiment(errors.reshape(-1, *measurement.shape), experiments)
        return (mean, std) if return_std else mean

    def coherence_time(self, sequence: Callable[[Array], Any]) -> tuple[float, float]:
        """When the coherence first falls to 1/e under a `sequence`, T1 included.

        Parameters
        ----------
        sequence : callable
            From total times to a list of experiments, such as `sequences.echo` or
            ``lambda times: sequences.cpmg(times, 8)``.

        Returns
        -------
        time, stderr : float
        """
        check_is_fitted(self)
        if not callable(sequence):
            raise TypeError(
                "sequence must be a function from times to experiments, such as "
                "sequences.echo or lambda times: sequences.cpmg(times, 8)."
            )

        def scan(times: Array) -> Filters:
            filters = Filters(as_sequences(sequence(times)), Measurement(2).channels)
            if len(filters.durations) != len(times) or not filters.transverse.any():
                raise ValueError(
                    "sequence must give one result for each time, from a superposition."
                )
            return filters

        return self._fit.coherence_time(scan)

    def save(self, path: PathLike) -> None:
        """Write the fitted model to an .npz file, which holds no pickle."""
        check_is_fitted(self)
        write_model(path, self._fit, self._measurement)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote."""
        time, fit, measurement = read_model(path)
        model = cls(observables=measurement.observables, relaxation_time=time)
        model._adopt(fit, measurement)
        return model


def as_sequences(X: Any) -> list[Controls]:
    experiments = as_controls(X, dim=2)
    for index, experiment in enumerate(experiments):
        if problem := obstacle(experiment):
            raise ValueError(
                f"Experiment {index}: {problem}. A noise spectrum takes free evolution "
                "and instant π (pi) pulses alone. Make opening and closing pulses part "
                "of the initial state and the observables, or use LindbladRegressor."
            )
    return experiments
