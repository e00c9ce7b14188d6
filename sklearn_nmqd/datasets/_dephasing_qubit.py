"""A qubit in Gaussian noise of any spectrum, under π pulses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._core import Array
from .._core.filters.functions import Filters
from .._core.filters.model import log_grid
from .._data.arguments import check_number, check_seed
from .._lindblad.measurement import Measurement
from .._noise_spectrum.estimator import as_sequences
from ..sequences import cpmg
from ._experiment import read_out


def make_dephasing_qubit(
    spectrum: Callable[[Array], Any] = lambda f: 0.0016 / f,
    *,
    experiments: Any = None,
    relaxation_time: float | None = None,
    detuning: float = 0.0,
    lowest_frequency: float = 1e-4,
    shots: int | None = 2000,
    readout_error: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate tomography of a qubit that Gaussian noise dephases.

    The model and its conventions are those of `NoiseSpectrumRegressor`.

    Parameters
    ----------
    spectrum : callable, default=0.0016 / f
        From an array of frequencies to S. It is sampled in steps of 0.2%.
    experiments : list of Experiment, optional
        By default Ramsey, echo, CPMG-4 and CPMG-16, each at the times 4, 8, ..., 120.
    relaxation_time : float, optional
    detuning : float, default=0
    lowest_frequency : float, default=1e-4
        S is constant below it, without which 1/f noise would leave no Ramsey fringe.
    shots, readout_error, random_state
        As in `make_pulsed_qubit`.

    Returns
    -------
    Bunch
        ``experiments``; the measured states ``data``, of shape (n_experiments, n_times,
        2, 2), or a list if the lengths differ; ``clean``, the same without shot noise;
        ``n_pulses``, a number for each experiment; and the true ``spectrum``.

    Examples
    --------
    >>> from sklearn_nmqd.datasets import make_dephasing_qubit
    >>> make_dephasing_qubit(lambda f: 0.004 / f**0.7, random_state=0).data.shape
    (120, 1, 2, 2)
    """
    if experiments is None:
        times = np.linspace(4, 120, 30)
        experiments = [each for n in (0, 1, 4, 16) for each in cpmg(times, n)]
    controls = as_sequences(experiments := list(experiments))
    tomography, rate = Measurement(2), 0.0
    filters = Filters(controls, tomography.channels)
    if relaxation_time is not None:
        rate = 1 / check_number(relaxation_time, "relaxation_time", positive=True)
    lowest = check_number(lowest_frequency, "lowest_frequency", positive=True)
    peaks = (filters.n_pulses + 1) / np.where(filters.durations, filters.durations, 1)
    nodes = log_grid(lowest, 2 * lowest + 100 * peaks.max(), 0.002)
    levels = np.broadcast_to(spectrum(nodes) if callable(spectrum) else -1, nodes.shape)
    if not (np.isfinite(levels) & (levels >= 0)).all() or not np.isfinite(detuning):
        raise ValueError(
            "spectrum must be a function whose values are finite and not negative, "
            "such as lambda f: 0.0016 / f, and detuning must be finite."
        )
    chi = filters.weights(nodes) @ levels + rate / 2 * filters.durations
    decay = np.exp(-chi - 2j * np.pi * detuning * filters.areas)[:, None]
    ideal = (
        filters.transverse * decay + filters.longitudinal * filters.z(rate)[0][:, None]
    )
    rng = np.random.default_rng(check_seed(random_state))
    return Bunch(
        experiments=experiments,
        **read_out(controls, tomography.decode(ideal.real), shots, readout_error, rng),
        n_pulses=np.array([len(each.pulse_times) for each in controls]),
        spectrum=spectrum,
    )
