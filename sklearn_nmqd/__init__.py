"""Learn non-Markovian quantum dynamics from noisy time series."""

from ._dmd import DMDRegressor
from ._gavish_donoho import GavishDonohoPCA
from ._hankel_embedder import HankelEmbedder
from ._input.experiment import Experiment
from ._input.trajectory import Trajectory
from ._lindblad import LindbladRegressor
from ._markovian_embedding import MarkovianEmbedding
from ._transfer_tensor import TransferTensorRegressor
from ._warnings import ReliabilityWarning

__version__ = "0.1.0"
__all__ = [
    "DMDRegressor",
    "Experiment",
    "GavishDonohoPCA",
    "HankelEmbedder",
    "LindbladRegressor",
    "MarkovianEmbedding",
    "ReliabilityWarning",
    "Trajectory",
    "TransferTensorRegressor",
]
