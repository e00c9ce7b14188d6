"""What the regressors whose samples are experiments have in common."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.experiment import as_controls
from .measurement import gather_results, pooled_score


class ExperimentRegressor(RegressorMixin, BaseEstimator):
    """A subclass has `predict` and, once it is fitted, a `_measurement`."""

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R**2 of the predictions for `X`, pooled over all values that `y` holds.

        The variance is that about each entry's mean over all times and experiments.
        `sample_weight` has a weight for each experiment, which all its values take.
        """
        check_is_fitted(self)
        dim, observables = self._measurement.dim, self._measurement.observables
        experiments = as_controls(X, dim)
        results, _ = gather_results(y, experiments, dim, observables)
        predicted = np.concatenate(self.predict(X))
        return pooled_score(results, predicted, experiments, sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.target_tags.multi_output = True
        return tags
