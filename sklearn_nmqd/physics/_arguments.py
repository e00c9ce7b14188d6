"""The check of the model that all the functions take."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._markovian_embedding import MarkovianEmbedding
from .._markovian_embedding.file import Fitted


def fitted_of(model: Any) -> Fitted:
    if not isinstance(model, MarkovianEmbedding):
        raise ValueError(
            f"This needs a fitted MarkovianEmbedding; got {type(model).__name__}. "
            "Pass MarkovianEmbedding().fit(X)."
        )
    check_is_fitted(model)
    return model._fitted
