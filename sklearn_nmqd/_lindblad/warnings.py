"""Warnings that the data cannot support an answer."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import sequences
from .._core import Array
from .._core.lindblad.identification import convention
from .._core.lindblad.model import Model
from .._core.lindblad.prediction import Predictor
from .._core.lindblad.schedule import Controls, make_schedule
from .._core.lindblad.search import Outcome
from .._core.stats.propagation import Z_95, standard_errors
from .._data.experiment import as_controls
from .._warnings import ReliabilityWarning, notice
from .equation import parameter_names, value_units
from .file import Fitted

_SIGNS = {
    "pattern": "the residuals are correlated from one time to the next",
    "error bars": "the reduced chi-squared is {:.3g}",
    "uneven": "the residuals are far larger at some times than at others",
}
_NO_ADVICE = (
    "No relaxation, Ramsey, echo or CPMG scan of this length tells them apart: measure "
    "at longer times, or hold what is known with fixed= in the MasterEquation."
)
_VISIBLE = 0.03  # A change of a Pauli operator's mean that 1,000 shots resolve.


def about_fit(outcome: Outcome, may_grow: bool) -> ReliabilityWarning | None:
    """Say what is least sure; `may_grow` if no larger environment was tried."""
    diagnosis, fit, count = outcome.diagnosis, outcome.fit, outcome.readings.count
    if diagnosis.sign:
        family, larger = fit.model.family, " or a larger env_dim" if may_grow else ""
        subject = f"No start reached the noise level: with env_dim={family.env_dim},"
        way_out = f"Another random_state{larger} may do better."
        if (name := getattr(family, "name", None)) is not None:
            subject = f"The equation {name or 'given'} does not fit to the noise level:"
            way_out = (
                "Its parameters may not mean what their names say. Compare other "
                "equations with equation='auto', or give initial values."
            )
        causes = "std is not too small, " if diagnosis.sign == "error bars" else ""
        return notice(
            "poor_fit",
            f"{subject} {_SIGNS[diagnosis.sign].format(diagnosis.chi_squared)}. The "
            "error bars are widened, but predictions may be biased. Check that "
            f"{causes}the states, pulses and observables are as stated, and the system "
            f"did not drift. {way_out}",
        )
    if count < 3 * fit.n_fitted + 10:
        return notice(
            "too_few_values",
            f"There are only {count} measured values, too few to test the model or to "
            "tell the size of the environment. Measure at more times.",
        )
    return None


def about_outliers(
    is_outlier: Array, experiments: Sequence[Controls]
) -> ReliabilityWarning | None:
    """`is_outlier` has a row for each time of each experiment."""
    if not is_outlier.any():
        return None
    places = [(k, time) for k, one in enumerate(experiments) for time in one.times]
    rows = np.flatnonzero(is_outlier.any(axis=1))
    named = [f"experiment {places[row][0]} at time {places[row][1]:g}" for row in rows]
    return notice(
        "outliers",
        f"Left out {is_outlier.sum()} outliers, which lie far from the model and from "
        f"their neighbours: {', '.join(named[:5])}{', ...' * (len(named) > 5)}. If "
        "they are real, the model lacks something: measure more densely there.",
    )


def about_parameters(fitted: Fitted) -> Iterator[ReliabilityWarning]:
    """Those that are not determined, and other answers that fit as well."""
    if fitted.equation is None:
        return
    names, model = np.array(parameter_names(fitted.equation)), fitted.predictor.model
    if (is_open := np.isinf(fitted.errors)).any():
        yield notice(
            "undetermined",
            f"The data do not determine {', '.join(names[is_open])}, so the stderr is "
            "infinite and the value means nothing. Add other sequences or observables, "
            "or hold what is known with fixed= in the MasterEquation.",
        )
    units = value_units(fitted.equation, fitted.time_unit)
    for name, other in _other_answers(fitted).items():
        advice = _telling_experiment(model, other, fitted.time_unit)
        if name != fitted.equation_name:
            answer = f"the equation {fitted.equation_name!r} from {name!r}"
        elif advice or convention(other) <= convention(model):
            pairs = zip(names, other.values / units, strict=True)
            answer = "these values from " + ", ".join(f"{n}={v:.4g}" for n, v in pairs)
        else:  # They predict alike, and the signs that are reported settle it.
            continue
        yield notice(
            "ambiguous",
            f"The data cannot tell {answer}. The error bars of predictions span both. "
            + (advice or _NO_ADVICE),
        )


def _other_answers(fitted: Fitted) -> dict[str, Any]:
    """An alternative of each other equation, and one with other sizes of its terms."""
    predictor: Any = fitted.predictor
    model, count = predictor.model, len(predictor.model.weights)
    errors = standard_errors(predictor.error_root[model.family.places[:count]])
    errors[np.isinf(fitted.errors[:count])] = np.inf
    return {
        other.family.name: other
        for other in predictor.alternatives[:0:-1]
        if other.family.name != model.family.name
        or (abs(abs(other.weights) - abs(model.weights)) > 5 * errors).any()
    }


def _telling_experiment(model: Model, other: Model, time_unit: float) -> str:
    """The common sequence on which two models differ, within the measured times."""
    if model.family.system_dim != 2:
        return "Fit each with its values fixed, and measure where the two differ."
    times = np.linspace(0, time_unit, 41)[1:]
    scans = {
        "a relaxation scan": sequences.relaxation(times),
        "a Ramsey scan": sequences.ramsey(times),
        "an echo": sequences.echo(times),
        "CPMG with 4 pulses": sequences.cpmg(times, 4),
    }
    experiments = [one for scan in scans.values() for one in scan]
    schedule = make_schedule(as_controls(experiments), time_unit)
    both = Predictor(model, np.zeros((len(model.family), 0)), (other,), np.zeros(1))
    _, distances = both.ideal(np.sqrt(2) * np.eye(4)[1:], preparation=True).errors(
        schedule
    )
    gaps = abs(distances[..., 1]).reshape(len(scans), len(times), 3)
    if gaps.max() < _VISIBLE:
        return ""
    # The simplest sequence is preferred, if it shows half as much as the best.
    index = np.argmax(gaps.max(axis=(1, 2)) >= gaps.max() / 2)
    time, axis = np.unravel_index(gaps[index].argmax(), gaps[index].shape)
    return (
        f"To tell them apart, measure {'XYZ'[axis]} after {list(scans)[index]}: at "
        f"time {times[time]:.3g} they differ by {gaps[index].max():.2g}."
    )


def broad_noise() -> ReliabilityWarning:
    return notice(
        "broad_noise",
        "The decays look like those of broad noise, such as 1/f noise: a smooth "
        "spectrum explains them, and no single neighbour does. A few levels can "
        "imitate these data, and yet predict other sequences far beyond their error "
        "bars. Use NoiseSpectrumRegressor, or nmqd noise.",
    )


def untrained_control() -> ReliabilityWarning:
    return notice(
        "untrained_control",
        "The model was trained without pulses or drives, and free evolution does not "
        "determine the response to them: the prediction can be wrong far beyond its "
        "error bars. Add training experiments with a few pulses in mid-run.",
    )


def about_pulse(
    fitted: Fitted, duration: float, infidelity: float, stderr: float
) -> ReliabilityWarning | None:
    if not fitted.saw_control:
        return untrained_control()
    if Z_95 * stderr > max(0.01, infidelity / 4):
        reason = (
            f"its infidelity, {infidelity:.2g}, has a standard error of {stderr:.2g}"
        )
    elif duration > 1.001 * fitted.time_unit:
        reason = f"it outlasts the longest training experiment, of {fitted.time_unit:g}"
    else:
        return None
    model, others = fitted.predictor.model, fitted.predictor.alternatives
    ways = (_telling_experiment(model, other, fitted.time_unit) for other in others)
    advice = next(filter(None, ways), "")
    return notice(
        "uncertain_pulse",
        f"The pulse leaves what the data determine: {reason}. Measure its drive from a "
        "few states, add those experiments to the training, and design it again."
        + f" Another model fits the data as well. {advice}"
        * bool(advice),
    )
