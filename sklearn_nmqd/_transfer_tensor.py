"""The transfer-tensor method."""

import numpy as np

from ._core import Array
from ._core.hankel.least_squares import least_squares
from ._core.hankel.step_operator import roll_forward
from ._core.hankel.windows import Hankel, windows_overlap
from ._core.memory import require_memory
from ._data.arguments import check_number
from ._forecaster import Forecaster


class TransferTensorRegressor(Forecaster):
    """Ridge regression from a window to the next state, rolled forward.

    The model is ``state(t) = sum_k T_k @ state(t - 1 - k)``. It follows a
    `HankelEmbedder` directly, and `y` must be the embedded signal, since each
    prediction joins the next window.

    Parameters
    ----------
    alpha : float, default=0.01
        Weight of the squared norm of the tensors; the paper sets it to sigma.
        0 gives the smallest tensors that fit, which suits clean data.

    Attributes
    ----------
    transfer_tensors_ : ndarray of shape (memory_depth, n_channels, n_channels)
        T_k, the most recent state's first, in the embedder's basis. After a fit on
        a table it is one matrix, of shape (1, n_targets, n_features).
    n_features_in_ : int

    See Also
    --------
    DMDRegressor : Also finds the spectrum, and withstands noise better.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_nmqd import HankelEmbedder, TransferTensorRegressor
    >>> X = [[1, 1, 2, 3, 5, 8]]
    >>> ttm = make_pipeline(HankelEmbedder(2), TransferTensorRegressor(alpha=0))
    >>> ttm.fit(X, X).predict(X, n_steps=3).round(6)
    array([[13., 21., 34.]])
    """

    def __init__(self, alpha: float = 0.01) -> None:
        self.alpha = alpha

    def _fit_trajectories(
        self, rows: list[Array], hankel: Hankel, targets: list[Array]
    ) -> None:
        _require_windows_of(rows, targets)
        require_memory(
            6 * hankel.dtype.itemsize * self.n_features_in_**2,
            f"Transfer tensors for windows of {self.n_features_in_:,} numbers",
            "Lower memory_depth, or use GavishDonohoPCA and DMDRegressor.",
        )
        weights = least_squares(
            [windows[:-1] for windows in rows],
            [
                run[1 - len(windows) :]
                for windows, run in zip(rows, targets, strict=True)
            ],
            check_number(self.alpha, "alpha"),
            gram=Hankel([run[:-1] for run in hankel.series], hankel.depth).gram(),
        )
        size = weights.shape[1]
        self.transfer_tensors_ = weights.reshape(-1, size, size)[::-1].swapaxes(1, 2)

    def _fit_table(self, table: Array, targets: Array) -> None:
        weights = least_squares([table], [targets], check_number(self.alpha, "alpha"))
        self.transfer_tensors_ = weights.T[None]

    def _forecast(self, last_rows: Array, n_steps: int) -> Array:
        tensors = self.transfer_tensors_[::-1].swapaxes(1, 2)
        return roll_forward(
            tensors.reshape(self.n_features_in_, -1), last_rows, n_steps
        )


def _require_windows_of(rows: list[Array], targets: list[Array]) -> None:
    """Allow `y` to differ from the embedded signal by noise, but by nothing else."""
    size = targets[0].shape[1]
    pairs = list(zip(rows, targets, strict=True))
    if rows[0].shape[1] % size == 0 and all(
        len(run) >= len(windows) > 0 and windows.size and windows_overlap(windows, size)
        for windows, run in pairs
    ):
        newest = np.concatenate([windows[:, -size:] for windows in rows])
        states = np.concatenate([run[-len(windows) :] for windows, run in pairs])
        # Roughness is noise plus real change, so it bounds what noise can explain.
        roughness = np.linalg.norm(np.diff(newest, axis=0))
        if np.linalg.norm(states - newest) <= roughness:
            return
    raise ValueError(
        "TransferTensorRegressor feeds its predictions back in, so X must be windows "
        "of y. Put it straight after a HankelEmbedder, and call fit(X, X). For another "
        "observable as y, use DMDRegressor."
    )
