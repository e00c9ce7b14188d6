"""Principal components, cut at the optimal hard threshold."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted

from ._core import Array
from ._core.hankel.noise_floor import leaking_channel
from ._core.hankel.subspace import MEMORY_ADVICE, principal_subspace
from ._core.hankel.threshold import ThresholdRule, rounding_threshold
from ._core.hankel.windows import Hankel
from ._core.memory import require_memory
from ._data.arguments import count_or_auto, number_or_auto
from ._data.features import as_output, from_output, read_windows
from ._data.runs import Trajectories, as_even_trajectories, stack_if_even
from ._warnings import emit, no_signal, warn


class GavishDonohoPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Uncentred PCA of all windows, keeping the components that stand above noise.

    For m windows of n numbers each, with beta = min(m, n) / max(m, n), the threshold
    on the singular values is that of Gavish and Donoho::

        sigma sqrt(max(m, n)) sqrt(2 (beta + 1)
                                   + 8 beta / (beta + 1 + sqrt(beta^2 + 14 beta + 1)))

    It is sqrt(2) times larger for complex windows, and never below rounding error.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        Components to keep. "auto" keeps those above the threshold.
    sigma : float or "auto", default="auto"
        Standard deviation of the noise in each real number. 0 keeps the numerical
        rank. "auto" estimates it from what the kept components leave over, and
        allows for directions without noise, such as a normalised trace. One level
        serves all channels, and a warning says if the noise of one exceeds it.

    Attributes
    ----------
    n_components_ : int
        The rank r. It is 0, with a warning, if nothing stands above the noise.
    components_ : ndarray of shape (n_components_, n_features_in_)
        Orthonormal rows that span the windows.
    singular_values_ : ndarray of shape (n_components_,)
        Of the kept components. `plotting.SingularValueDisplay` shows the others too.
    threshold_ : float
    sigma_ : float
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If `X` had named columns.

    See Also
    --------
    metrics.effective_dimension : The size of the environment that a rank implies.

    Examples
    --------
    >>> from sklearn_nmqd import GavishDonohoPCA, HankelEmbedder
    >>> from sklearn_nmqd.datasets import make_random_lindblad
    >>> X = make_random_lindblad(env_dim=2, sigma=0, random_state=0).data
    >>> windows = HankelEmbedder(memory_depth=75).fit_transform(X)
    >>> GavishDonohoPCA(sigma=0).fit(windows).n_components_
    16
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        sigma: float | Literal["auto"] = "auto",
    ) -> None:
        self.n_components = n_components
        self.sigma = sigma

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the subspace of `X`.

        Parameters
        ----------
        X : array-like of shape (n_trajectories, n_windows, n_features)
            Windows, or a list of them by trajectory. A 2-D array is a table of samples.
        y : ignored
        """
        self._fit(read_windows(self, X, reset=True)[1])
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array | list[Array]:
        """Fit to `X` and return its latent states, reading it only once."""
        data, hankel = read_windows(self, X, reset=True)
        self._fit(hankel)
        return self._project(data, hankel)

    def transform(self, X: Any) -> Array | list[Array]:
        """Latent states: `X` with its last axis reduced to `n_components_`."""
        check_is_fitted(self)
        return self._project(*read_windows(self, X, reset=False))

    def inverse_transform(self, X: Any) -> Array | list[Array]:
        """The windows that the latent states `X` stand for."""
        check_is_fitted(self)
        X = from_output(X)
        if self.n_components_ == 0 and getattr(X, "shape", ())[1:][-1:] == (0,):
            return np.asarray(X) @ self.components_
        data = as_even_trajectories(X)
        if data.arrays[0].shape[-1] != self.n_components_:
            raise ValueError(
                f"X has {data.arrays[0].shape[-1]} components, but "
                f"{self.n_components_} were kept. Pass latent states, as transform "
                "returns them."
            )
        if data.table is not None:
            return data.table @ self.components_
        n_windows = sum(map(len, data.arrays))
        require_memory(
            2 * self.components_.itemsize * n_windows * self.n_features_in_,
            f"Writing out {n_windows:,} windows",
            "Pass a few trajectories at a time, or use MarkovianEmbedding.denoise.",
        )
        return stack_if_even([run @ self.components_ for run in data.arrays])

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _fit(self, hankel: Hankel) -> None:
        rank = count_or_auto(self.n_components, "n_components")
        sigma = number_or_auto(self.sigma, "sigma")
        if rank is not None and rank > min(hankel.shape):
            raise ValueError(
                f"n_components={rank} is more than the data hold: n_samples="
                f"{hankel.shape[0]} rows of n_features={hankel.shape[1]} numbers have "
                f"at most {min(hankel.shape)}. Ask for fewer, or use 'auto'."
            )
        rule = ThresholdRule(hankel, sigma, rank)
        basis, values, cut = principal_subspace(rule)
        n_resolved = np.sum(values > rounding_threshold(values[0], hankel.shape))
        if not rule.finds_signal(values, cut):
            emit([no_signal(cut.sigma)])
        elif cut.rank > n_resolved:
            warn(
                "rank_too_high",
                f"n_components={rank} is more than the data hold: their numerical rank "
                f"is {n_resolved}, and the rest is rounding error. Ask for fewer.",
            )
        elif rank is None and (leak := leaking_channel(hankel, values, cut)):
            warn(
                "unequal_noise",
                f"The channels have unequal noise: channel {leak[0]} has about "
                f"{leak[1]:.2g}, and the threshold is for sigma={cut.sigma:.2g}. So "
                f"the rank ({cut.rank}) may count noise. Give that channel's sigma, "
                "or scale the channels to equal noise, or use MarkovianEmbedding.",
            )
        self.n_components_, self.sigma_, self.threshold_ = cut
        self.components_ = basis.conj().T
        self.singular_values_ = values[: cut.rank]
        self._scree = values, cut.threshold

    def _project(self, data: Trajectories, hankel: Hankel) -> Any:
        require_memory(
            self.components_.itemsize * hankel.shape[0] * self.n_components_,
            f"Holding {hankel.shape[0]:,} latent states of rank {self.n_components_:,}",
            MEMORY_ADVICE,
        )
        latent = hankel.dot(self.components_.conj().T)
        if data.table is not None:
            return latent
        if len(set(hankel.n_windows)) > 1:
            return as_output(self, hankel.split(latent))
        shape = len(data.arrays), hankel.n_windows[0], self.n_components_
        return as_output(self, latent.reshape(shape))


def scree_of(pca: GavishDonohoPCA) -> tuple[Array, float]:
    """All the singular values that the fit found, kept or not, and the threshold."""
    return pca._scree
