"""The experiments of a sweep on a user's runs: fit their start, and score the rest."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.runs import Trajectories, as_trajectories
from .._gavish_donoho import GavishDonohoPCA
from .._hankel_embedder import HankelEmbedder
from .._layout import check_not_bare
from .._scoring import WORST_SCORE, first_states
from ..metrics import forecast_scorer
from ._experiments import quiet_single_thread
from ._grid import complete_grid


class Split(NamedTuple):
    """One experiment."""

    memory_depth: int
    n_times: int


class OwnRuns:
    """The counterpart of `Simulations` for the runs `X`."""

    point = Split

    def __init__(self, param_grid: Any, X: Any) -> None:
        # Even runs go to the methods as plain arrays, which any estimator takes.
        self.data = data = replace(as_trajectories(X, allow_nan=True), step=None)
        check_not_bare(data)
        half = max(min(map(len, data.arrays)) // 2, 1)
        self.grid = complete_grid(param_grid, Split(1, half)._asdict())
        lengths = self.grid["n_times"]
        if "memory_depth" not in param_grid:
            self.grid["memory_depth"] = [max(min(lengths) // 2, 1)]
        fix = "Lower n_times, so that some states are left to score."
        data.require_length(max(lengths) + 1, f"n_times={max(lengths)}", fix)
        self.sigmas = {length: _noise_level(data, length) for length in lengths}

    @property
    def worst(self) -> float:
        """The greatest distance between two states, or the range of the observables."""
        if len(self.data.state_shape) == 2:
            return 1.0
        values = np.concatenate(self.data.arrays)
        return 2 * float(np.nanmax(abs(values - np.nanmean(values, axis=0)))) or 1.0

    @property
    def digest(self) -> str:
        data = self.data
        hashed = hashlib.sha256(repr(data.names).encode())
        for part in *data.arrays, *data.times, *data.std:
            numbers = np.empty(0) if part is None else part
            hashed.update(repr(numbers.shape).encode() + numbers.tobytes())
        return hashed.hexdigest()[:32]

    def params(self, point: Split) -> dict[str, Any]:
        return {**point._asdict(), "sigma": self.sigmas[point.n_times]}

    def batches(self, points: list[Split]) -> Iterator[list[Split]]:
        return ([point] for point in points)

    def judge(self, first: Split) -> Callable[[Any, Split], float]:
        return self._distance

    def _distance(self, estimator: Any, point: Split) -> float:
        training = first_states(self.data, point.n_times)
        estimator.fit(training, training)
        score = forecast_scorer(point.n_times)(estimator, self.data)
        return -score if score > WORST_SCORE else np.inf


def _noise_level(data: Trajectories, n_times: int) -> float:
    """Of the fitted states; rounded, so that a checkpoint holds on every platform."""
    # With gaps or uneven times the published methods fail too, and say why.
    with quiet_single_thread(), suppress(ValueError):
        embedder = HankelEmbedder(basis="entries").set_output(transform="default")
        windows = embedder.fit_transform(first_states(data, n_times))
        return float(f"{GavishDonohoPCA().fit(windows).sigma_:.2g}")
    return 0.0
