"""`MarkovianEmbedding`, with its warnings and its file."""

from . import old_pickles
from .estimator import MarkovianEmbedding

old_pickles.register_modules()

__all__ = ["MarkovianEmbedding"]
