"""Warnings that the data cannot support an answer.

Each says what is likely wrong, how that moves the effective dimension, and what to do.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._core.modal.diagnostics import signs
from .._core.modal.diagnostics.change import time_of_change
from .._core.modal.diagnostics.drift import agreeing_groups
from .._core.modal.fit.driver import Found, Settings
from .._core.modal.observations import Run
from .._data.wording import arg, run_name
from .._warnings import ReliabilityWarning, no_signal, notice, warn
from ..metrics import effective_dimension
from .result import Result

_MOST_NAMED = 12
_SIGNS_OF_CHANGE = "growth", "correlated_noise", "residual"


def findings_of_fit(
    found: Found, result: Result, runs: Sequence[Run], settings: Settings
) -> list[ReliabilityWarning]:
    """What is doubtful about the data, and at most one diagnosis of the modes."""
    diagnosis, change = next(_diagnoses(found, result, settings), None), None
    if settings.rank is None and not found.windows.is_too_large_to_refine:
        is_suspect = diagnosis is not None and diagnosis.code in _SIGNS_OF_CHANGE
        change = _about_change(time_of_change(found.fit, runs, is_suspect), result)
    findings = [
        _about_backtest(found, result),
        _about_states(found, result),
        None if change else _about_outliers(result, found),
        _about_error_bars(found),
        change or diagnosis,
    ]
    return list(filter(None, findings))


def _about_backtest(found: Found, result: Result) -> ReliabilityWarning | None:
    if not (backtest := result.backtest) or not backtest.early.is_refuted:
        return None
    ratio = backtest.error / (backtest.error_of_holding or np.inf)
    chance = found.fit.noise / (backtest.error_of_holding or np.inf)
    if ratio < 1.5 + chance or backtest.error < 1e-6 * found.fit.data.peak_power:
        return None
    return notice(
        "backtest",
        "In a back-test on the last fifth of the runs, the forecast was worse than "
        f"holding the last value, by {np.sqrt(ratio):.2g} times. Do not rely on it "
        "past the end of the training runs. Longer runs may help.",
    )


def _about_states(found: Found, result: Result) -> ReliabilityWarning | None:
    if not result.layout.unit_trace:
        return None
    eigenvalue, run, step = signs.least_eigenvalue(found.fit)
    if eigenvalue >= 0:
        return None
    return notice(
        "negative",
        f"The input is not a physical state: trajectory {run_name(run)} has a negative "
        f"eigenvalue of {eigenvalue:.2g} at time {result.clock.times(step):.4g}, which "
        "noise does not explain. Results are projected on the nearest states, and so "
        "depart from the data. Check the solver's convergence or the tomography, or "
        "fit the entries as observables.",
    )


def _about_change(step: float | None, result: Result) -> ReliabilityWarning | None:
    if step is None:
        return None
    return notice(
        "change",
        f"The dynamics change at about time {result.clock.times(np.array(step)):.4g}, "
        "as after a jump of a frequency or a pulse. One model draws that with false "
        "modes, so its rank is too high. Fit the parts before and after apart.",
    )


def _about_outliers(result: Result, found: Found) -> ReliabilityWarning | None:
    if not len(outliers := result.model.outliers):
        return None
    places, named = np.unique(outliers[:, :2], axis=0), []
    for run in np.unique(places[:_MOST_NAMED, 0]):
        first, *rest = map(str, places[:_MOST_NAMED, 1][places[:_MOST_NAMED, 0] == run])
        named.append(
            f"Trajectory {run_name(run)} has a stray value at time index {first}"
            + (f", and at {_listed(rest)}." if rest else ".")
        )
    return notice(
        "outliers",
        f"{len(outliers):,} of {found.fit.data.measured.sum():,} values were set aside "
        f"as outliers, or glitches, and left out of the fit. {' '.join(named)}"
        f"{' There are more.' * (len(places) > _MOST_NAMED)} If they are real, measure "
        "more densely around them; if not, make them NaN.",
    )


def _about_error_bars(found: Found) -> ReliabilityWarning | None:
    fit, rule = found.fit, found.rule
    if not rule.stated or rule.is_binding or not rule.is_contradicted(fit):
        return None
    if 1 / 1.3 < (factor := np.sqrt(fit.scatter / rule.stated)) < 1.3:
        return None
    return notice(
        "error_bars",
        f"The given error bars (std) are too {'small' if factor > 1 else 'large'}: the "
        f"data scatter about the fit by {factor:.2g} times as much (chi-squared "
        f"{found.chi_squared:.3g}). They were rescaled by that common factor. Check "
        "that they are standard errors of the mean.",
    )


def _diagnoses(
    found: Found, fitted: Result, settings: Settings
) -> Iterator[ReliabilityWarning]:
    """What may be wrong with the modes; a cause comes before its symptoms."""
    fit, layout, sigma, rank = (
        found.fit,
        fitted.layout,
        settings.sigma,
        settings.n_modes,
    )
    n_modes = len(fit.modes) - (not settings.has_intercept)
    result = "effective dimension" if layout.is_hermitian else "rank"
    if rank is not None and n_modes < rank:
        yield notice(
            "rank_too_high",
            f"{arg('rank', rank)} is more than the data hold: they have {n_modes} "
            "modes, and the rest would be rounding error. Ask for fewer.",
        )
    if rank is None and (
        len(fit.modes) == 1 or found.sigma**2 > 2 * fit.data.peak_power
    ):
        yield no_signal(found.sigma)
    if fitted.is_unitary:
        yield notice(
            "drive",
            f"The states keep their purity, so their {n_modes} modes come from a drive "
            "or from pulses, and not from an environment. The effective dimension is "
            "given as 1. A forecast holds only while the drive repeats itself; "
            "LindbladRegressor models drives.",
        )
    if found.windows.is_too_large_to_refine:  # The checks below make further fits.
        return
    if rate := signs.growth_rate(found):
        yield notice(
            "growth",
            "The signal grows, by a factor of e in a time of "
            f"{fitted.clock.dt / rate:.3g}. No mode may grow, so the {result} can be "
            "too high, and the forecast too low. Check for drift or gain. "
            "DMDRegressor(stabilize=False) follows growth.",
        )
    if rank is None and (lasting := signs.n_lasting_modes(found)):
        yield notice(
            "correlated_noise",
            "The noise looks correlated in time, as in an average over random "
            f"trajectories: of {len(fit.modes)} modes, only about {lasting} are "
            f"signal. So the {result} is too high. Average over more trajectories, "
            f"or set {arg('rank', lasting)}.",
        )
    if len(groups := agreeing_groups(found)) > 1:
        named = "; ".join(map(_trajectories, groups[:_MOST_NAMED]))
        yield notice(
            "runs_disagree",
            "The runs disagree with one model, as after drift or a change of settings, "
            f"so the {result} is too high. These belong together: {named}"
            f"{'; and more' * (len(groups) > _MOST_NAMED)}. Fit each group by itself.",
        )
    yield from _about_noise(found, result, rank, sigma)
    if rank is None:
        yield from _about_saturation(found, fitted, result)


def _about_noise(
    found: Found,
    result: str,
    rank: int | None,
    sigma: float | None,
) -> Iterator[ReliabilityWarning]:
    fit = found.fit
    level = np.sqrt(fit.scatter / fit.data.numbers_per_value)
    is_left = signs.leaves_signal(fit)
    if rank is not None and is_left and fit.scatter > 2 * found.least_noise:
        yield notice(
            "rank_too_low",
            f"Signal is left in the residual, so {arg('rank', rank)} is too low, and "
            f"the noise level of {level:.3g} too high. Raise the rank, or use 'auto'.",
        )
    is_noisy = level**2 > 1e-8 * fit.data.peak_power
    if (
        sigma
        and found.rule.is_binding
        and is_noisy
        and not sigma / 2 < level < 2 * sigma
    ):
        yield notice(
            "sigma",
            f"The data scatter about the fit by {level:.3g}, far from the given sigma "
            f"of {sigma:.3g}, so the {result} may be too "
            f"{'high' if level > sigma else 'low'}. Set sigma to auto.",
        )
    if is_left and not sigma and rank is None:
        yield notice(
            "residual",
            "What the fit leaves over is correlated in time. Either the noise is, and "
            f"the {result} is too high; or signal is left that no sum of modes can "
            "draw, as after a pulse or a jump. Look at the residuals.",
        )


def _about_saturation(
    found: Found, fitted: Result, result: str
) -> Iterator[ReliabilityWarning]:
    n_modes = len(found.fit.modes) - (not fitted.model.has_intercept)
    capacity, smaller = None, 0
    if fitted.layout.is_hermitian:
        dim = fitted.layout.shape[0]
        size = effective_dimension(max(n_modes, 1), dim)
        capacity, smaller = (dim * size) ** 2, (dim * (size - 1)) ** 2
    if signs.is_unsaturated(found, fitted.backtest, capacity):
        yield notice(
            "unsaturated",
            f"The rank ({n_modes}) has not saturated: more modes are likely to hide in "
            f"the noise or past the end of the runs. So the {result} is only a lower "
            "bound. Longer, cleaner or more runs would show more.",
        )
    if smaller and n_modes - min(signs.n_weak_modes(found), 2) <= smaller:
        yield notice(
            "weak_mode",
            f"The effective dimension ({size}) rests on a mode that barely stands "
            "above the noise, and may be one less. Take more or cleaner runs.",
        )


def _trajectories(runs: Sequence[int]) -> str:
    return f"trajector{'ies' if len(runs) > 1 else 'y'} {_listed(map(run_name, runs))}"


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def warn_about_step(dt: float, step: float | None) -> None:
    """Compare a `dt` that is not the default with the `step` that the runs bring."""
    if step and dt != 1 and not np.isclose(dt, step, rtol=1e-3, atol=0):
        warn(
            "time_step",
            f"dt={dt:g}, but the runs have a time step of {step:g}. Unless "
            "only the units differ, the spectrum will be scaled wrongly.",
        )


def warn_outside(is_outside: list[bool]) -> None:
    if any(is_outside):
        first, *others = np.flatnonzero(is_outside).tolist()
        more = f" (and {len(others)} more)" if others else ""
        warn(
            "outside",
            f"Trajectory {run_name(first)}{more} "
            "lies outside what the training runs explored, or is far noisier, so its "
            "result is uncertain. Add training runs that start from similar states.",
        )
