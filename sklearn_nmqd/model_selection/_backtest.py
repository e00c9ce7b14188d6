"""The fit's own back-test, beside simple baselines that had the same data."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from .._core import Array
from .._data.curves import as_curves
from .._data.runs import as_trajectories
from .._hankel_embedder import HankelEmbedder
from .._markovian_embedding import MarkovianEmbedding, Result, result_of
from .._markovian_embedding.codec import decode
from .._transfer_tensor import TransferTensorRegressor

EMBEDDING = "Markovian embedding"
TENSORS, LAST_VALUE = "transfer tensors", "last value held"
NO_BACKTEST = (
    "These runs are too short for a back-test, which needs 4 times, and each channel "
    "to be measured before the last fifth. Take longer runs."
)
_WIDEST_BASELINE_WINDOW = 1500
# Errors below this share of the noise level are rounding.
_LEAST_NOISE = 1e-3
_DIVERGED = 1e100
# In standard errors of what noise in the hidden measurements does to the comparison.
_WIN, _LOSS = 2, 3
# However little noise there is, a win and a loss need these ratios of squared errors.
_BETTER, _WORSE = 1.1, 1.5


class Contest(NamedTuple):
    """Taken over all leads up to `horizon`, and no more, we are ahead; 0 is never."""

    horizon: float
    is_lost: bool


class Comparison(NamedTuple):
    """By run, as `plotting.BacktestDisplay` describes them."""

    held_out: Sequence[Array]
    forecasts: dict[str, Sequence[Array]]
    leads: Sequence[Array]

    @property
    def errors(self) -> dict[str, float]:
        """Each method's root-mean-square error; infinite if it diverged."""
        count = max(np.isfinite(self._curves(self.held_out)).sum(), 1)
        return {
            name: float(np.sqrt(np.sum(misses**2) / count))
            if abs(misses := self._misses(name)).max(initial=0) < _DIVERGED
            else np.inf
            for name in self.forecasts
        }

    @property
    def measured_leads(self) -> Array:
        """Of all runs, end to end; 0 where nothing was measured."""
        is_measured = np.isfinite(self._curves(self.held_out)).any(axis=1)
        return np.concatenate(self.leads) * is_measured

    def contests(self, sigma: float) -> dict[str, Contest]:
        """The model against each baseline, given the noise level of its fit."""
        is_bloch = self.held_out[0].shape[1:] == (2, 2)
        noise = sigma * (np.sqrt(2) if is_bloch else 1)
        # A simulation's sigma may be its solver's smooth error, which forecasts follow.
        noise = np.clip(2 * min(self.errors.values()), _LEAST_NOISE * noise, noise)
        leads, ours = self.measured_leads, self._misses(EMBEDDING)
        return {
            name: _contest(leads, ours, self._misses(name), noise)
            for name in self.forecasts
            if name != EMBEDDING
        }

    def _misses(self, name: str) -> Array:
        """A forecast that diverged has lost, and a gap counts for nobody."""
        measured = self._curves(self.held_out)
        with np.errstate(over="ignore", invalid="ignore"):
            misses = self._curves(self.forecasts[name]) - measured
        misses = np.nan_to_num(misses, nan=_DIVERGED).clip(-_DIVERGED, _DIVERGED)
        return misses * np.isfinite(measured)

    def _curves(self, runs: Sequence[Array]) -> Array:
        return as_curves(np.concatenate(runs), like=self.held_out[0]).values


def _contest(leads: Array, ours: Array, theirs: Array, noise: float) -> Contest:
    """`ours` and `theirs` (n, n_channels) are forecast - measurement at `leads`."""
    distinct, index = np.unique(leads, return_inverse=True)
    our_loss, their_loss, gap = (
        np.bincount(index, np.sum(part**2, axis=1)).cumsum()
        for part in (ours, theirs, ours - theirs)
    )
    chance = 2 * noise * np.sqrt(gap)
    is_ahead = their_loss > np.maximum(_BETTER * our_loss, our_loss + _WIN * chance)
    is_behind = our_loss > np.maximum(_WORSE * their_loss, their_loss + _LOSS * chance)
    return Contest(float(distinct[is_ahead].max(initial=0)), bool(is_behind[-1]))


def compare_with_baselines(model: MarkovianEmbedding, X: Any) -> Comparison | None:
    """`X` is what `model` was fitted to. None if that fit has no back-test."""
    fitted = result_of(model)
    if (backtest := fitted.backtest) is None:
        return None
    data, runs = as_trajectories(X, allow_nan=True), fitted.read(X)
    series, used = fitted.layout.encode(data), fitted.without_outliers(runs)
    held_out, ours, leads, pasts = [], [], [], []
    for index, (run, array) in enumerate(zip(runs, data.arrays, strict=True)):
        # As in the fit, outliers neither start a forecast nor judge one.
        is_outlier = (np.isnan(used[index].values) > np.isnan(run.values)).any(axis=1)
        array = (array[:, None] if array.ndim == 1 else array).copy()
        channels = series[index].copy()
        array[is_outlier] *= np.nan
        channels[is_outlier] *= np.nan
        is_past = run.times <= backtest.end
        is_tested = ~is_past & is_past.any()
        held_out.append(array[is_tested])
        ours.append(backtest.forecasts[index][: is_tested.sum()])
        leads.append(fitted.clock.dt * (run.times[is_tested] - backtest.end))
        pasts.append(_bridged(channels[is_past]))

    is_even = all(np.allclose(np.diff(run.times), 1, rtol=2e-3) for run in runs)
    baselines = _baselines(fitted, pasts, list(map(len, held_out)), is_even)
    methods = {EMBEDDING: decode(np.concatenate(ours), fitted.layout), **baselines}
    shape, cuts = held_out[0].shape[1:], np.cumsum(list(map(len, held_out)))[:-1]
    forecasts: dict[str, Sequence[Array]] = {
        name: np.split(values.reshape(-1, *shape), cuts)
        for name, values in methods.items()
    }
    return Comparison(held_out, forecasts, leads)


def _bridged(run: Array) -> Array:
    """With straight lines across its gaps; a channel that it lacks is 0."""
    return pd.DataFrame(run).interpolate(limit_direction="both").fillna(0).to_numpy()


def _baselines(
    fitted: Result, pasts: list[Array], counts: list[int], is_even: bool
) -> dict[str, Array]:
    """The next `counts` values of each run, end to end."""
    layout, pairs = fitted.layout, zip(pasts, counts, strict=True)
    last = np.concatenate([np.repeat(run[-1:], count, axis=0) for run, count in pairs])
    held = {LAST_VALUE: layout.decode(last)}
    deepest = max(_WIDEST_BASELINE_WINDOW // layout.n_channels, 1)
    depth = min(min(map(len, pasts)) // 2, deepest)
    if not (is_even and depth):
        return held
    # The paper's ridge is for states, whose size is 1; other data bring their own unit.
    size = 1 if layout.unit_trace else np.sqrt(np.mean(abs(np.vstack(pasts)) ** 2))
    tensors = make_pipeline(
        HankelEmbedder(depth), TransferTensorRegressor(alpha=fitted.sigma * size)
    )
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        ahead = tensors.fit(pasts, pasts).predict(pasts, n_steps=max(counts))
        ahead = [run[:count] for run, count in zip(ahead, counts, strict=True)]
        return {TENSORS: layout.decode(np.concatenate(ahead)), **held}
