"""The transfer-tensor method."""

from typing import Literal

import numpy as np

from ._core import Array
from ._core.coordinates import to_coordinates
from ._core.hankel.least_squares import least_squares
from ._core.hankel.recursion import maps_of, spanned_directions, transfer_tensors
from ._core.hankel.step_operator import roll_forward
from ._core.hankel.windows import Hankel, windows_overlap
from ._core.memory import require_memory
from ._core.preparations import require_all_states
from ._core.stats.whiteness import is_correlated_in_time
from ._data.arguments import check_number
from ._forecaster import Forecaster
from ._layout import Layout
from ._warnings import warn

# By this factor noise may take a state, or a map, past the bound that physics sets.
_LEEWAY = 1.2
# Observables have no bound, so they diverge at this multiple of all that was seen.
_RUNAWAY = 10


class TransferTensorRegressor(Forecaster):
    """Linear maps from a window to the next state, rolled forward.

    The model is ``state(t) = sum_k T_k @ state(t - 1 - k)``. It follows a
    `HankelEmbedder` directly, and `y` must be the embedded signal, since each
    prediction joins the next window. Nothing keeps the tensors stable, so `predict`
    warns if a forecast diverges.

    Parameters
    ----------
    alpha : float, default=0.01
        Weight of the squared norm of the tensors in the regression; the paper sets it
        to sigma. 0 gives the smallest tensors that fit, which are often unstable.
    solver : {"regression", "recursion"}, default="regression"
        "regression" is the paper's baseline: a ridge regression over all windows.
        "recursion" is the method of Cerrillo and Cao, as in QuTiP's ``ttmsolve``. It
        takes the tensors from the dynamical maps of the first `memory_depth` steps,
        and ignores `alpha` and all later states. The runs must begin at their
        preparation, from states that span all d² dimensions, and be free of noise.

    Attributes
    ----------
    transfer_tensors_ : ndarray of shape (memory_depth, n_channels, n_channels)
        T_k, the most recent state's first, in the embedder's basis. After a fit on
        a table it is one matrix, of shape (1, n_targets, n_features).
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If `X` had named columns.

    See Also
    --------
    DMDRegressor : Also finds the spectrum, and withstands noise better.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_nmqd import HankelEmbedder, TransferTensorRegressor
    >>> X = [[1, 0, -1, 0, 1, 0]]
    >>> ttm = make_pipeline(HankelEmbedder(2), TransferTensorRegressor(alpha=0))
    >>> ttm.fit(X, X).predict(X, n_steps=3).round(6) + 0
    array([[-1.,  0.,  1.]])
    """

    # For pickles from before these existed.
    solver: Literal["regression", "recursion"] = "regression"
    _largest = 0.0

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        solver: Literal["regression", "recursion"] = "regression",
    ) -> None:
        self.alpha = alpha
        self.solver = solver

    def _fit_trajectories(
        self, rows: list[Array], hankel: Hankel, targets: list[Array], layout: Layout
    ) -> None:
        ridge = self._ridge()
        _require_windows_of(rows, targets)
        if self.solver == "recursion":
            self.transfer_tensors_ = _by_recursion(rows, layout)
        else:
            self.transfer_tensors_ = _by_regression(rows, hankel, targets, ridge)
        self._largest = max(np.linalg.norm(run, axis=1).max() for run in targets)

    def _fit_table(self, table: Array, targets: Array) -> None:
        weights = least_squares([table], [targets], self._ridge())
        self.transfer_tensors_ = weights.T[None]
        self._largest = np.linalg.norm(targets, axis=1).max()

    def _ridge(self) -> float:
        if self.solver not in ("regression", "recursion"):
            raise ValueError(
                f"solver must be 'regression' or 'recursion'; got {self.solver!r}."
            )
        return check_number(self.alpha, "alpha") * (self.solver == "regression")

    def _forecast(self, last_rows: Array, n_steps: int) -> Array:
        tensors = self.transfer_tensors_[::-1].swapaxes(1, 2)
        weights = tensors.reshape(self.n_features_in_, -1)
        forecast = roll_forward(weights, last_rows, n_steps)
        if np.isfinite(forecast).all():  # An overflow has a warning of its own.
            self._warn_of_divergence(last_rows, forecast)
        return forecast

    def _warn_of_divergence(self, last_rows: Array, forecast: Array) -> None:
        states = last_rows.reshape(-1, self.transfer_tensors_.shape[2])
        seen = max(self._largest, np.linalg.norm(states, axis=1).max())
        is_states = len(self._layout.shape) == 2
        bound = _LEEWAY * max(seen, 1) if is_states else _RUNAWAY * seen
        sizes = np.linalg.norm(forecast, axis=2).max(axis=0)
        if (sizes > bound).any():
            fix = (
                "Raise memory_depth"
                if self.solver == "recursion"
                else f"Raise alpha from {self.alpha:g}, try solver='recursion'"
            )
            warn(
                "unstable",
                f"The forecast diverges: from step {np.argmax(sizes > bound) + 1} on "
                f"its norm grows to {sizes.max():.3g}, where the data reach "
                f"{seen:.3g}. The tensors are unstable. {fix}, or use "
                "MarkovianEmbedding.",
            )


def _by_recursion(rows: list[Array], layout: Layout) -> Array:
    size = layout.n_channels
    firsts = [np.append(windows[0], windows[1, -size:]) for windows in rows]
    runs = np.transpose(firsts).reshape(-1, size, len(rows))
    if len(layout.shape) == 2:
        states = to_coordinates(layout.decode(runs.swapaxes(1, 2))).swapaxes(1, 2)
        # No channel stretches a difference of states more than √d times.
        require_all_states(spanned_directions(states, _LEEWAY * layout.shape[0] ** 0.5))
    elif (n_spanned := spanned_directions(runs).shape[1]) < size:
        raise ValueError(
            f"The first values of the runs span {n_spanned} of the {size} channels, "
            f"and the recursion needs all. Add {size - n_spanned} run(s) from "
            "independent first values, or use solver='regression'."
        )
    maps = maps_of(runs)
    misses = runs - maps @ runs[0]
    if abs(misses).max() > 1e-3 * abs(runs).max() and is_correlated_in_time([misses]):
        warn(
            "runs_disagree",
            f"No one map takes the first states to the later ones: the runs disagree "
            f"with it by up to {abs(misses).max():.2g}. Start each run at its "
            "preparation, give observables a constant channel, or use "
            "solver='regression'.",
        )
    return transfer_tensors(maps)


def _by_regression(
    rows: list[Array], hankel: Hankel, targets: list[Array], ridge: float
) -> Array:
    require_memory(
        6 * hankel.dtype.itemsize * hankel.shape[1] ** 2,
        f"Transfer tensors for windows of {hankel.shape[1]:,} numbers",
        "Lower memory_depth, or use GavishDonohoPCA and DMDRegressor.",
    )
    weights = least_squares(
        [windows[:-1] for windows in rows],
        [run[1 - len(windows) :] for windows, run in zip(rows, targets, strict=True)],
        ridge,
        gram=Hankel([run[:-1] for run in hankel.series], hankel.depth).gram(),
    )
    size = weights.shape[1]
    return weights.reshape(-1, size, size)[::-1].swapaxes(1, 2)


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
