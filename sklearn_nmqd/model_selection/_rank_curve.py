"""The rank as a function of how much of the data is used."""

import warnings
from collections.abc import Iterable
from itertools import product
from typing import Any, Literal

import pandas as pd
from sklearn.pipeline import make_pipeline

from .._data.runs import as_even_trajectories
from .._gavish_donoho import GavishDonohoPCA
from .._hankel_embedder import HankelEmbedder
from .._layout import check_not_bare
from .._warnings import ReliabilityWarning, emit
from ._grid import check_counts


def rank_curve(
    X: Any,
    memory_depths: Iterable[int] | None = None,
    *,
    n_trajectories: Iterable[int] | None = None,
    sigma: float | Literal["auto"] = "auto",
    basis: Literal["hermitian", "entries"] = "hermitian",
) -> pd.DataFrame:
    """The rank at each memory depth and number of trajectories.

    Both suffice once the rank has stopped growing with them.

    Parameters
    ----------
    X : trajectories
        In any form that `HankelEmbedder` takes.
    memory_depths : list of int, optional
        By default eight depths, up to the one that `HankelEmbedder` would choose.
    n_trajectories : list of int, optional
        How many of the first trajectories to use; by default all.
    sigma : float or "auto", default="auto"
        As in `GavishDonohoPCA`.
    basis : {"hermitian", "entries"}, default="hermitian"
        As in `HankelEmbedder`.

    Returns
    -------
    DataFrame
        With the columns ``memory_depth``, ``n_trajectories``, ``rank`` and ``sigma``.

    See Also
    --------
    sklearn_nmqd.plotting.RankCurveDisplay : Plots the result.

    Examples
    --------
    >>> from sklearn_nmqd.datasets import make_random_lindblad
    >>> from sklearn_nmqd.model_selection import rank_curve
    >>> X = make_random_lindblad(env_dim=2, sigma=0, random_state=0).data
    >>> rank_curve(X, [1, 2, 25, 50], sigma=0)["rank"].tolist()
    [4, 7, 16, 16]
    """
    data = as_even_trajectories(X)
    check_not_bare(data)
    runs = [run if run.ndim > 1 else run[:, None] for run in data.arrays]
    if memory_depths is None:
        deepest = HankelEmbedder(basis=basis).fit(runs).memory_depth_
        memory_depths = sorted({max(deepest * step // 8, 1) for step in range(1, 9)})
    depths = check_counts(memory_depths, "memory_depths")
    counts = (
        [len(runs)]
        if n_trajectories is None
        else check_counts(n_trajectories, "n_trajectories")
    )
    if max(counts) > len(runs):
        raise ValueError(
            f"n_trajectories goes up to {max(counts)}, but X has only {len(runs)}. "
            "Ask for fewer."
        )
    rows = []
    for count, depth in product(counts, depths):
        steps = make_pipeline(
            HankelEmbedder(depth, basis=basis), GavishDonohoPCA(sigma=sigma)
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            pca = steps.fit(runs[:count])[-1]
        found = [each.message for each in caught]
        emit(  # A rank of 0 says that there is no signal.
            each
            for each in found
            if isinstance(each, ReliabilityWarning) and each.code != "no_signal"
        )
        rows.append((depth, count, pca.n_components_, pca.sigma_))
    return pd.DataFrame(
        rows, columns=["memory_depth", "n_trajectories", "rank", "sigma"]
    )
