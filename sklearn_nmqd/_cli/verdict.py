"""What the back-test says of the forecast, in one sentence."""

from typing import NamedTuple

import numpy as np

from .._core import Array
from ..plotting._backtest import EMBEDDING, LAST_VALUE, TENSORS, BacktestDisplay
from .quantities import Units

_RIVALS = {LAST_VALUE: "holding the last value", TENSORS: "transfer tensors"}
# In standard errors of what noise in the hidden measurements does to the comparison.
_WIN, _LOSS = 2, 3
# Mean squared errors within this factor are level, however little noise there is.
_LEVEL = 1.1
_CLEARLY_WORSE = 1.5
# Errors below this share of the noise level are rounding.
_LEAST_NOISE = 1e-3


class Contest(NamedTuple):
    """The forecast against one baseline.

    Taken over all leads up to `horizon`, and no more, it is ahead; 0 means never.
    """

    horizon: float
    is_lost: bool


class Verdict(NamedTuple):
    """`horizon` is how far ahead the forecast beat every baseline."""

    sentence: str
    horizon: float | None = None
    warning: str | None = None


def judge(backtest: BacktestDisplay | None, noise: float, units: Units) -> Verdict:
    """`noise` is the standard deviation of a measurement, as the back-test draws it."""
    if backtest is None:
        return Verdict(
            "The runs are too short for a back-test, so the forecast is untested."
        )
    leads = np.concatenate(backtest._leads())
    measured = backtest._values(np.concatenate(backtest.held_out))
    with np.errstate(over="ignore", invalid="ignore"):
        errors = {
            name: backtest._values(np.concatenate(forecasts)) - measured
            for name, forecasts in backtest.forecasts.items()
        }
    # A forecast that diverged has lost, and a gap counts for nobody.
    errors = {
        name: np.nan_to_num(error, nan=1e100).clip(-1e100, 1e100) * ~np.isnan(measured)
        for name, error in errors.items()
    }
    # Sigma of a simulation may be its solver's smooth error, which a forecast follows.
    noise = np.clip(2 * min(backtest.errors.values()), _LEAST_NOISE * noise, noise)
    contests = {
        name: _contest(leads, errors[EMBEDDING], errors[name], noise)
        for name in _RIVALS
        if name in errors
    }
    warning = None
    if contests[LAST_VALUE].is_lost:
        ours, theirs = (backtest.errors[name] for name in (EMBEDDING, LAST_VALUE))
        warning = (
            f"In the back-test the forecast lost to holding the last value, with an "
            f"error of {ours:.3g} against {theirs:.3g}. Do not rely on the forecast: "
            "the runs may be too short, or the dynamics may change with time."
        )
    horizon = min(contest.horizon for contest in contests.values())
    return Verdict(_sentence(contests, leads.max(), units), horizon, warning)


def _contest(leads: Array, ours: Array, theirs: Array, noise: float) -> Contest:
    distinct, index = np.unique(leads, return_inverse=True)
    our_loss, their_loss, gap = (
        np.bincount(index, np.sum(part**2, axis=1)).cumsum()
        for part in (ours, theirs, ours - theirs)
    )
    chance = 2 * noise * np.sqrt(gap)
    is_ahead = their_loss > np.maximum(_LEVEL * our_loss, our_loss + _WIN * chance)
    is_behind = our_loss > np.maximum(
        _CLEARLY_WORSE * their_loss, their_loss + _LOSS * chance
    )
    return Contest(float(distinct[is_ahead].max(initial=0)), bool(is_behind[-1]))


def _sentence(contests: dict[str, Contest], reach: float, units: Units) -> str:
    def how_far(horizon: float) -> str:
        ahead = f"{units.time(horizon)}{'' if units.symbol else ' units of time'} ahead"
        if horizon == reach:
            return f"up to {ahead}, as far as it was tested"
        return f"only up to {ahead}, of the {units.time(reach)} tested"

    def short_of(name: str) -> str:
        verb = "lost to" if contests[name].is_lost else "was level with"
        return f"{verb} {_RIVALS[name]}"

    opening, plain = "In the back-test the forecast", contests[LAST_VALUE]
    if not plain.horizon:
        return (
            f"{opening} did not beat the simple baselines: it {short_of(LAST_VALUE)}."
        )
    if (tensors := contests.get(TENSORS)) and tensors.horizon:
        horizon = min(plain.horizon, tensors.horizon)
        return f"{opening} beat the simple baselines {how_far(horizon)}."
    ending = f", and {short_of(TENSORS)}" if tensors else ""
    return f"{opening} beat {_RIVALS[LAST_VALUE]} {how_far(plain.horizon)}{ending}."
