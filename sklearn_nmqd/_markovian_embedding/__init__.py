"""`MarkovianEmbedding`, with its result, its warnings and its file."""

from .estimator import MarkovianEmbedding, result_of
from .result import Result

__all__ = ["MarkovianEmbedding", "Result", "result_of"]
