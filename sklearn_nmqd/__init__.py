"""Learn non-Markovian quantum dynamics from noisy time series."""

from . import _old_pickles
from ._data.experiment import Experiment
from ._data.trajectory import Trajectory
from ._dmd import DMDRegressor
from ._gavish_donoho import GavishDonohoPCA
from ._hankel_embedder import HankelEmbedder
from ._lindblad import LindbladRegressor, MasterEquation
from ._markovian_embedding import MarkovianEmbedding
from ._noise_spectrum import NoiseSpectrumRegressor
from ._transfer_tensor import TransferTensorRegressor
from ._warnings import ReliabilityWarning

_old_pickles.redirect()

__version__ = "0.1.0"
__all__ = [
    "DMDRegressor",
    "Experiment",
    "GavishDonohoPCA",
    "HankelEmbedder",
    "LindbladRegressor",
    "MarkovianEmbedding",
    "MasterEquation",
    "NoiseSpectrumRegressor",
    "ReliabilityWarning",
    "Trajectory",
    "TransferTensorRegressor",
]
