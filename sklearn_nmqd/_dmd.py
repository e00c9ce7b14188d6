"""Dynamic mode decomposition."""

import numpy as np

from ._core import Array
from ._core.hankel.least_squares import least_squares
from ._core.hankel.step_operator import (
    eigenmodes,
    growth_rate,
    propagate,
    stabilize_operator,
    step_operator,
)
from ._core.hankel.windows import Hankel
from ._core.memory import require_memory
from ._forecaster import Forecaster
from ._layout import Layout
from ._warnings import warn

# Growth by more than this factor over a forecast is worth a warning.
_NOTABLE_GROWTH = 1.001


class DMDRegressor(Forecaster):
    """Learn the linear step from each latent state to the next, and forecast with it.

    The step is the paper's M = Y X^+. A second least-squares fit reads `y` out of
    the latent state, so `y` may be the signal or any linear observable of it.

    Parameters
    ----------
    stabilize : bool, default=True
        Pull eigenvalues that noise has pushed out of the unit disc back onto its
        edge, as a quantum channel has none outside. False is the published method,
        which warns when a mode grows during a forecast. Either way, `fit` warns if
        the data themselves grow.

    Attributes
    ----------
    operator_ : ndarray of shape (n_features_in_, n_features_in_)
        The step: ``next_state = operator_ @ state``. It is empty after a fit on
        tables `X` and `y` of different widths, which define no step.
    eigenvalues_ : complex ndarray of shape (n_features_in_,)
        Of `operator_`, the longest-lived first. They estimate eigenvalues of the
        channel that drives the system and its environment together.
    modes_ : complex ndarray of shape (n_features_in_, n_features_in_)
        The eigenvectors of `operator_`, as columns.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If `X` had named columns.

    See Also
    --------
    TransferTensorRegressor : The baseline.
    MarkovianEmbedding : A more accurate estimator, which needs no settings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_nmqd import DMDRegressor, GavishDonohoPCA, HankelEmbedder
    >>> X = np.cos(0.3 * np.arange(40))[None]
    >>> dmd = make_pipeline(HankelEmbedder(), GavishDonohoPCA(), DMDRegressor())
    >>> np.angle(dmd.fit(X, X)[-1].eigenvalues_).round(6)
    array([ 0.3, -0.3])
    >>> dmd.predict(X, n_steps=5).shape
    (1, 5)
    """

    def __init__(self, *, stabilize: bool = True) -> None:
        self.stabilize = stabilize

    def _fit_trajectories(
        self, rows: list[Array], hankel: Hankel, targets: list[Array], layout: Layout
    ) -> None:
        require_memory(
            100 * self.n_features_in_**2,
            f"A step between states of {self.n_features_in_:,} numbers",
            "Put a GavishDonohoPCA before the regressor, or raise its sigma.",
        )
        operator = step_operator(rows)
        eigenvalues, modes = eigenmodes(operator)
        self._set_operator(operator, eigenvalues, modes)
        if rate := growth_rate(rows, operator, eigenvalues, modes):
            warn(
                "growth",
                f"The signal grows, by a factor of e in {1 / rate:.3g} steps, as no "
                "quantum channel does. Check for drift or gain. stabilize=True holds "
                "the growth at zero, and stabilize=False follows it.",
            )
        pairs = list(zip(rows, targets, strict=True))
        self._readout = least_squares(
            [latent[-len(series) :] for latent, series in pairs],
            [series[-len(latent) :] for latent, series in pairs],
        ).T

    def _fit_table(self, table: Array, targets: Array) -> None:
        mapping = least_squares([table], [targets]).T
        is_step = table.shape == targets.shape
        operator = mapping if is_step else np.empty((0, 0))
        self._set_operator(operator, *eigenmodes(operator))
        self._readout = np.eye(len(mapping)) if is_step else mapping

    def _set_operator(self, operator: Array, eigenvalues: Array, modes: Array) -> None:
        if not isinstance(self.stabilize, bool | np.bool_):
            raise ValueError(
                f"stabilize must be True or False; got {self.stabilize!r}."
            )
        if self.stabilize:
            operator, eigenvalues = stabilize_operator(operator, eigenvalues, modes)
        self.operator_, self.eigenvalues_, self.modes_ = operator, eigenvalues, modes

    def _forecast(self, last_rows: Array, n_steps: int) -> Array:
        if len(self.operator_) != self.n_features_in_:
            return (last_rows @ self._readout.T)[:, None]
        radius = abs(self.eigenvalues_).max(initial=0)
        if radius > _NOTABLE_GROWTH ** (1 / n_steps):
            warn(
                "unstable",
                f"The model is unstable: an eigenvalue has modulus {radius:.6g}, so "
                "the forecast grows without bound. Use stabilize=True.",
            )
        return propagate(self.operator_, self._readout, last_rows, n_steps)
