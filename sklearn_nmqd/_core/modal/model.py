"""Everything that is kept of a fit: the modes, the noise and the uncertainty."""

from dataclasses import dataclass
from typing import NamedTuple

from .. import Array
from .modes import Modes


class Uncertainty(NamedTuple):
    """Draws of the errors of the modes, along axis 0, and one exact variance."""

    exponents: Array
    amplitudes: Array
    readout: Array
    exponent_variances: Array


@dataclass(frozen=True)
class Model:
    """The modal model of series that were divided by `scales` to even their noise.

    Attributes
    ----------
    modes : Modes
    uncertainty : Uncertainty
    scales : ndarray of shape (n_channels,)
    noise : float
        The mean variance of what the modes leave over, in one value.
    power : float
        The variance of the training data, at the time when it is largest.
    duration : float
        The typical length of a training run, in steps.
    stated_noise : float
        What error bars would say of a value whose true variance is `noise`.
    faintest, n_unseen : float
        The variance, in one value, of a mode that could just have been found; and how
        many such the modes that were not found amount to.
    """

    modes: Modes
    uncertainty: Uncertainty
    scales: Array
    noise: float
    power: float
    duration: float
    stated_noise: float
    faintest: float
    n_unseen: float
