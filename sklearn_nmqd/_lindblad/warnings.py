"""Warnings that the data cannot support an answer."""

from .._core.lindblad.search import Outcome
from .._warnings import warn

_SIGNS = {
    "pattern": "the residuals are correlated from one time to the next",
    "error bars": "the reduced chi-squared is {:.3g}",
    "uneven": "the residuals are far larger at some times than at others",
}


def warn_about_fit(outcome: Outcome, may_grow: bool) -> None:
    """Say what is most doubtful; `may_grow` if no larger environment was tried."""
    verdict, fit, count = outcome.verdict, outcome.fit, outcome.readings.count
    if verdict.sign:
        causes = "std is not too small, " if verdict.sign == "error bars" else ""
        warn(
            "misfit",
            "No start reached the noise level: with "
            f"env_dim={fit.model.family.env_dim}, "
            f"{_SIGNS[verdict.sign].format(verdict.chi_squared)}. The error bars are "
            f"widened, but predictions may be biased. Check that {causes}the states, "
            "pulses and observables are as stated, and the system did not drift. "
            "Another random_state"
            f"{' or a larger env_dim' if may_grow else ''} may do better.",
        )
    elif count < 3 * fit.n_fitted + 10:
        warn(
            "too_few_values",
            f"There are only {count} measured values, too few to test the model or to "
            "tell the size of the environment. Measure at more times.",
        )


def warn_untrained_control() -> None:
    warn(
        "untrained_control",
        "The model was trained without pulses or drives, and free evolution does not "
        "determine the response to them: the prediction can be wrong far beyond its "
        "error bars. Add training experiments with a few pulses in mid-run.",
    )
