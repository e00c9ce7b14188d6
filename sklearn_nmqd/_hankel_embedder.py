"""Delay embedding."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._core import Array
from ._core.coordinates import count_qubits, pauli_labels
from ._core.hankel.windows import average_windows, sliding_windows
from ._data.arguments import count_or_auto
from ._data.features import as_output, check_channels, from_output
from ._data.runs import as_even_trajectories, gather, require_finite, stack_if_even
from ._layout import Layout, check_independent, check_not_bare

_LARGEST_AUTO_DEPTH = 500


class HankelEmbedder(TransformerMixin, BaseEstimator):
    """Slice trajectories into overlapping windows of consecutive states.

    Once a window is longer than the environment's memory, each window fixes the
    next, so the dynamics of windows is Markovian.

    Parameters
    ----------
    memory_depth : int or "auto", default="auto"
        States in a window, the paper's K. "auto" is half the length of the
        shortest trajectory, and at most 500.
    basis : {"hermitian", "entries"}, default="hermitian"
        How density matrices become channels: as real coordinates in an orthonormal
        Hermitian basis, or as their complex entries, row by row, as in the paper.
        Observables are used as they are.

    Attributes
    ----------
    memory_depth_ : int
        The depth in use.
    feature_names_in_ : ndarray of str
        The channels, if the runs had named columns.

    See Also
    --------
    GavishDonohoPCA : The next step of the published method.

    Examples
    --------
    >>> from sklearn_nmqd import HankelEmbedder
    >>> HankelEmbedder(memory_depth=3).fit_transform([[0, 1, 2, 3, 4]])
    array([[[0., 1., 2.],
            [1., 2., 3.],
            [2., 3., 4.]]])
    """

    def __init__(
        self,
        memory_depth: int | Literal["auto"] = "auto",
        *,
        basis: Literal["hermitian", "entries"] = "hermitian",
    ) -> None:
        self.memory_depth = memory_depth
        self.basis = basis

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the form of the trajectories `X`, and settle the memory depth.

        Parameters
        ----------
        X : trajectories
            Density matrices (n_trajectories, n_times, d, d), observables
            (n_trajectories, n_times, c) or (n_trajectories, n_times), a list of
            trajectories of different lengths, or a list of QuTiP results, DataFrames
            or `Trajectory`, on one even time step.
        y : ignored
        """
        self._fit(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array | list[Array]:
        """Fit to `X` and return its windows, reading it only once."""
        return self._embed(self._fit(X))

    def transform(self, X: Any) -> Array | list[Array]:
        """Windows of shape (n_trajectories, n_times - K + 1, K * n_channels).

        They are read-only views, which take no more memory than the trajectories.
        Trajectories of different lengths give a list. After
        ``set_output(transform="pandas")`` it is one DataFrame, by run and window.
        """
        check_is_fitted(self)
        data = gather(X, "X").with_channels(self._layout.names)
        check_channels(self, X, data, reset=False)
        data = as_even_trajectories(data)
        series = self._layout.encode(data)
        data.require_length(
            self.memory_depth_,
            f"memory_depth={self.memory_depth_}",
            "Give a longer history, or fit with a smaller memory_depth.",
        )
        return self._embed(series)

    def inverse_transform(self, X: Any) -> Array | list[Array]:
        """Average overlapping windows `X` into trajectories of the training form."""
        check_is_fitted(self)
        windows = gather(from_output(X), "X")
        width = self.memory_depth_ * self._layout.n_channels
        if windows.state_shape != (width,):
            raise ValueError(
                f"X must hold windows of shape (n_trajectories, n_windows, {width}), "
                "as transform returns them; its first item has "
                f"{windows.arrays[0].shape}."
            )
        series = [average_windows(run, self.memory_depth_) for run in windows.arrays]
        require_finite(series, "X")
        return stack_if_even([self._layout.decode(run) for run in series])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The entries of a window, the oldest first: "Z_lag2", "Z_lag1", "Z_lag0".

        Channels are called by `input_features`, by their columns, by their Pauli
        strings, or else "x0", "x1" and so on.
        """
        check_is_fitted(self)
        layout = self._layout
        known = getattr(self, "feature_names_in_", None)
        channels = list(layout.names) or [f"x{k}" for k in range(layout.n_channels)]
        if layout.is_hermitian and (n_qubits := count_qubits(layout.shape[0])):
            channels = pauli_labels(n_qubits)
        if input_features is not None:
            if known is not None and not np.array_equal(known, input_features):
                raise ValueError("input_features is not equal to feature_names_in_.")
            width = getattr(self, "n_features_in_", len(channels))
            if len(input_features) != width:
                raise ValueError(
                    f"input_features should have length equal to the number of "
                    f"features ({width}); got {len(input_features)}."
                )
            # The columns of a table are times, and so name no channel.
            channels = list(input_features) if width == len(channels) else channels
        lags = range(self.memory_depth_)[::-1]
        return np.array([f"{c}_lag{lag}" for lag in lags for c in channels], object)

    def _fit(self, X: Any) -> list[Array]:
        depth = count_or_auto(self.memory_depth, "memory_depth")
        if self.basis not in ("hermitian", "entries"):
            raise ValueError(
                f"basis must be 'hermitian' or 'entries'; got {self.basis!r}."
            )
        data = as_even_trajectories(X)
        check_not_bare(data)
        if depth is None:
            shortest = min(map(len, data.arrays))
            depth = int(np.clip(shortest // 2, 1, _LARGEST_AUTO_DEPTH))
        data.require_length(
            depth + 1,
            f"fitting with memory_depth={depth}",
            "Lower memory_depth, or leave this trajectory out.",
        )
        layout = Layout.of(data, keep_entries=self.basis == "entries")
        series = layout.encode(data)
        check_independent(series)
        check_channels(self, X, data, reset=True)
        self.memory_depth_, self._layout = depth, layout
        return series

    def _embed(self, series: list[Array]) -> Any:
        stacked, depth = stack_if_even(series), self.memory_depth_
        if isinstance(stacked, list):
            return as_output(self, [sliding_windows(r.copy(), depth) for r in stacked])
        return as_output(self, sliding_windows(stacked, depth))
