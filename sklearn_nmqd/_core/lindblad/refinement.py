"""From a model to the likeliest one near it, and to the simplest one as likely."""

from dataclasses import dataclass

import numpy as np

from .. import Array
from ..stats.laplace import posterior
from ..stats.selection import information_criterion
from .model import Model
from .readings import Readings

# What a group of parameters must gain to be kept: chance gains it once in 100 times.
_GROUP_COST = 2.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A model that is likeliest under a Gaussian `prior`, with these deviations.

    Parameters whose prior is 0 are held. `information` and `slope` are the curvature
    and the slope of the log-likelihood along the others.
    """

    model: Model
    prior: Array
    information: Array
    slope: Array
    n_fitted: float  # How many parameters the data fix, rather than the prior.
    noise: float
    score: float  # The Bayesian information criterion: lower is better.
    log_evidence: float  # By Laplace's approximation: meaningful if the prior is.


def refine(
    readings: Readings,
    model: Model,
    prior: Array,
    *,
    tolerance: float,
    max_steps: int,
) -> Fit:
    """Levenberg-Marquardt, until a step gains less than `tolerance` in chi-squared.

    A parameter rests on its bound for as long as the slope presses it there.
    """
    family, is_free = model.family, prior > 0
    precision = prior[is_free] ** -2.0
    metric = family.sizes(1 / readings.schedule.times.max())[is_free] ** -2.0
    n_fitted = min(is_free.sum(), readings.count) / 2
    lowest, highest = family.bounds[:, is_free]

    def evaluate(values: Array) -> tuple:
        parameters = np.zeros(len(family))
        parameters[is_free] = values = values.clip(lowest, highest)
        response = readings.response(model.at(parameters))
        residuals = readings.residuals(response)
        rss = float(np.vdot(residuals, residuals))
        loss = readings.deviance(rss, n_fitted) + precision @ values**2
        return loss, readings.noise(rss, n_fitted), response, residuals

    loss, noise, response, residuals = evaluate(model.parameters[is_free])
    damping, n_small = 30.0, 0
    for _ in range(max_steps):
        values = response.model.parameters[is_free]
        curvature, slope = readings.normal_equations(response, residuals, is_free)
        descent = slope / noise - precision * values
        can_move = values != np.where(descent < 0, lowest, highest)
        hessian = curvature / noise * np.outer(can_move, can_move) + np.diag(precision)
        descent *= can_move
        for attempt in range(1, 9):
            step = np.linalg.solve(hessian + np.diag(damping * metric), descent)
            outcome = evaluate(values + step)
            if (gain := loss - outcome[0]) > 0:
                break
            damping *= 2**attempt
        else:
            break
        loss, noise, response, residuals = outcome
        expected = step @ (descent + damping * metric * step)
        damping *= max(1 / 4, 1 - (2 * min(gain / expected, 1) - 1) ** 3)
        n_small = n_small + 1 if gain < tolerance else 0
        if n_small == 2:
            break
    slope = slope - curvature @ (response.model.parameters[is_free] - values)
    return _summarise(
        readings, response.model, prior, residuals, curvature, slope, noise
    )


def _summarise(
    readings: Readings,
    model: Model,
    prior: Array,
    residuals: Array,
    curvature: Array,
    slope: Array,
    noise: float,
) -> Fit:
    _, shares, narrowing = posterior(curvature / noise, prior[prior > 0])
    n_fitted = float(shares.sum())
    rss = float(np.vdot(residuals, residuals))
    noise = readings.noise(rss, n_fitted)
    deviance = readings.deviance(rss, n_fitted) + n_fitted * np.log(noise)
    deviance += np.log(readings.variances[readings.is_measured]).sum()
    # Only the prior tells a frequency from its aliases.
    deviance += np.sum((model.parameters[prior > 0] / prior[prior > 0]) ** 2)
    return Fit(
        model,
        prior,
        curvature / noise,
        slope / noise,
        n_fitted,
        noise,
        information_criterion(deviance, n_fitted, readings.count),
        -(deviance + narrowing) / 2,
    )


def simplify(readings: Readings, fit: Fit) -> Fit:
    """Let the data set the prior of each group, and drop those that they do not need.

    This is MacKay's automatic relevance determination. It removes, for example, errors
    of read-out that are not there, and the noise that fitting them would add.
    """
    for _ in range(12):
        prior = _relevant_prior(fit)
        is_settled = np.allclose(prior, fit.prior, rtol=0.3, atol=0)
        fit = refine(
            readings, fit.model, prior, tolerance=0.1, max_steps=30 if is_settled else 4
        )
        if is_settled:
            break
    return fit


def _relevant_prior(fit: Fit) -> Array:
    """A few of MacKay's updates, with the model taken as linear in its parameters."""
    family, is_free = fit.model.family, fit.prior > 0
    groups, prior = family.group_index[is_free], fit.prior[is_free]
    is_optional = family.is_optional[is_free]
    target = fit.slope + fit.information @ fit.model.parameters[is_free]
    for _ in range(4):
        known = posterior(fit.information, prior)
        power = np.bincount(groups, known.step(target) ** 2)
        n_fitted = np.bincount(groups, known.shares)
        relevant = np.sqrt(power / (n_fitted + _GROUP_COST))[groups]
        prior = np.where(is_optional, relevant, prior)
    result = np.zeros(len(family))
    result[is_free] = np.where(is_optional & (n_fitted[groups] < 0.02), 0, prior)
    return result
