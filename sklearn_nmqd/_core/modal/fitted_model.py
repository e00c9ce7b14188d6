"""Everything that is kept of a fit: the modes, the noise and the uncertainty."""

from dataclasses import dataclass
from typing import NamedTuple

from .. import Array
from .modes import Modes


class Uncertainty(NamedTuple):
    """Draws of the errors of the modes, along axis 0, and one exact variance."""

    eigenvalues: Array
    amplitudes: Array
    readout: Array
    eigenvalue_variances: Array


@dataclass(frozen=True)
class Model:
    """The modal model of series that were divided by `scales` to even their noise.

    Attributes
    ----------
    modes : Modes
    uncertainty : Uncertainty
    scales : ndarray of shape (n_channels,)
    noise : float
        The variance of what the modes leave over, in one entry.
    power : float
        The variance of the training data, at the time when it is largest.
    n_times : int
        The typical length of a training run.
    rival : Model or None
        For clean data, a fit to less of them. It measures how settled a forecast is.
    """

    modes: Modes
    uncertainty: Uncertainty
    scales: Array
    noise: float
    power: float
    n_times: int
    rival: "Model | None" = None
