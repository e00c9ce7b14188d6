"""The search for the values of an equation, and what the data leave open about them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import find_peaks

from .. import Array
from ..stats.propagation import standard_errors
from .equation import EquationFamily, EquationModel
from .family import Family
from .guesses import detuned, environment_terms, find_lines, guess, relabelled
from .prediction import error_root
from .readings import Readings
from .refinement import Fit, refine, simplify
from .search import MARGIN, Outcome, Search

_N_GUESSES, _N_FRESH, _N_KEPT = 8, 2, 3  # At each stage; the first is per free term.
_MAX_ROUNDS = 4
# In chi-squared: fits that differ by less are a tie, or cannot be told apart.
_TIE, INDISTINCT = 4, 9
# A value is undetermined if its error is this share of the prior, which is as wide as
# all that the times resolve.
_UNDETERMINED = 0.2


class EquationSearch(Search):
    """The steps of a fit of an equation to `readings`. No seed enters its result."""

    def __init__(self, readings: Readings) -> None:
        super().__init__(readings, 0, lambda starts, _: [start() for start in starts])
        self._lines = find_lines(readings)

    def fit(self, family: EquationFamily) -> Outcome:
        """The best model of the `family`, with only the errors that the data call for.

        Its first alternative has them all, and stands for any that is dropped wrongly.
        """
        self._rng = np.random.default_rng(0)
        best = self._enrich(self._plain(family))
        readings, widest = best.readings, best.fit.model
        fit = simplify(readings, best.fit)
        others = [
            refine(readings, _joined(fit, one), fit.prior, tolerance=0.1, max_steps=10)
            for one in best.alternatives
        ]
        fits = self._distinct([fit, *others], INDISTINCT)
        ties = [one for one in fits if one.score < fits[0].score + _TIE]
        chosen = min(ties, key=lambda one: _convention(one.model))
        if chosen is not fit:
            widest = self._refine(readings, chosen.model).model
        others = [one.model for one in fits if one is not chosen]
        return replace(best, fit=chosen, alternatives=(widest, *others))

    def _plain(self, family: Any) -> Outcome:
        """Rounds of guesses, until one leaves only noise or two bring nothing new."""
        fits: list[Fit] = []
        n_idle = 0
        for _ in range(_MAX_ROUNDS):
            found = self._improved(self._through_stages(family))
            is_new = not fits or found[0].score < fits[0].score - MARGIN / 2
            fits = self._distinct([*fits, *found], MARGIN)
            if is_new:
                best = self._polish(fits[0].model)
            n_idle = 0 if is_new else n_idle + 1
            if best.diagnosis.is_conclusive or n_idle == 1:
                break
        return replace(best, alternatives=tuple(fit.model for fit in fits))

    def _through_stages(self, family: EquationFamily) -> list[Fit]:
        """Carry the best few fits over ever longer times, with new guesses at each."""
        centre = EquationModel(family, np.zeros(len(family)))
        n_terms = np.count_nonzero(~family.is_fixed[: len(family.terms)])
        is_seeded = (~np.isnan(family.initial) & ~family.is_fixed).any()
        models: list[Any] = []
        for stage in self._stages:
            is_last = stage is self._stages[-1]
            if stage.readings.count < 3 * len(family.places) and not is_last:
                continue
            parents = models or [centre]
            guesses = [
                guess(parents[k % len(parents)], self._lines, stage.span, self._rng)
                for k in range(_N_GUESSES * n_terms + 1)
            ]
            models += sorted(guesses, key=stage.readings.rss)[:_N_FRESH]
            models += [centre] if is_seeded and is_last else []
            prior = self._rough_prior(family)
            if not is_last:  # Decay can explain away any oscillation.
                is_rate = family.each("part") == "rates"
                prior = np.where(is_rate, family.sizes(0.5 / stage.span), prior)
            fits = self._distinct(
                refine(stage.readings, model, prior, tolerance=3, max_steps=8)
                for model in models
            )
            unsigned = {_signless(fit.model, stage.span): fit for fit in fits[::-1]}
            models = [fit.model for fit in fits if fit in unsigned.values()][:_N_KEPT]
        return fits

    def _improved(self, fits: list[Fit]) -> list[Fit]:
        """With what comes of scanning the environment's lines, and of relabelling."""
        readings, prior = self._stages[-1].readings, fits[0].prior

        def with_fits_of(models: Iterable[EquationModel]) -> list[Fit]:
            new = [
                refine(readings, m, prior, tolerance=0.5, max_steps=15) for m in models
            ]
            return self._distinct([*new, *fits])

        leader: Any = fits[0].model
        fits = with_fits_of([leader])
        leader, family = fits[0].model, leader.family
        is_free = ~family.is_fixed[: len(family.terms)]
        for term in np.flatnonzero(environment_terms(family) & is_free):
            models = detuned(leader, term, self._reach)
            rss = np.array(list(map(readings.rss, models)))
            dips, shape = find_peaks(-rss, prominence=0, wlen=9)
            deepest = dips[np.argsort(-shape["prominences"])[:3]]
            fits = with_fits_of(models[index] for index in deepest)
        for _ in range(3):
            leader, score = fits[0].model, fits[0].score
            models = relabelled(leader)[1:]
            rss = np.array(list(map(readings.rss, models)))
            n_equal = np.sum(rss < readings.rss(leader) + MARGIN * fits[0].noise)
            fits = with_fits_of(models[k] for k in np.argsort(rss)[: n_equal + 4])
            if fits[0].score > score - MARGIN / 2:
                break
        return fits

    @property
    def _reach(self) -> float:
        return self._lines.nyquist or 12 / self._stages[0].span

    def _prior(self, family: Any) -> Array:
        """Pulses let a scan resolve an environment that is faster than its times."""
        prior = super()._prior(family)
        places = family.places[: len(family.terms)][environment_terms(family)]
        prior[places] = np.maximum(prior, family.sizes(self._reach / 4))[places]
        return prior

    def _rough_prior(self, family: Family) -> Array:
        return np.where(family.each("is_detail"), 0, self._prior(family))

    @staticmethod
    def _distinct(fits: Iterable[Fit], margin: float = np.inf) -> list[Fit]:
        """The best first, and within a `margin` of it; no two at the same values."""
        kept: list[Fit] = []
        for fit in sorted(fits, key=lambda fit: fit.score):
            if kept and fit.score > kept[0].score + margin:
                break
            if not any(_is_same(other, fit) for other in kept):
                kept.append(fit)
        return kept

    def errors(self, outcome: Outcome) -> Array:
        """The standard error of each value, or infinity if it is not determined.

        It includes the distance to alternative fits, but for their signs. What depends
        on a coupling is not determined, if the data can do without that coupling.
        """
        readings, fit = outcome.readings, outcome.fit
        model: Any = fit.model
        places = model.family.places

        def errors_of(fit: Fit) -> Array:
            errors = standard_errors(error_root(readings, fit))[places]
            return np.where(errors > _UNDETERMINED * fit.prior[places], np.inf, errors)

        # Residuals that are correlated are worth fewer independent values.
        excess = min(outcome.diagnosis.excess, 0.9) * outcome.diagnosis.leaves_signal
        errors = errors_of(fit) * np.sqrt((1 + excess) / (1 - excess))
        others = [abs(one.values) - abs(model.values) for one in outcome.alternatives]
        result = np.hypot(errors, np.max(np.abs(others), axis=0))
        for term, weight in enumerate(model.weights):
            if abs(weight) < 15 * errors[term]:
                without = _without(readings, fit, term)
                if without.score < fit.score + MARGIN / 2:
                    is_lost = np.isinf(errors_of(without))
                    if (is_lost & np.isfinite(errors)).any():
                        result[term] = np.hypot(result[term], weight / 2)
                    result[is_lost] = np.inf
        return result


def _without(readings: Readings, fit: Fit, term: int) -> Fit:
    """The best fit in which a `term` is absent."""
    model: Any = fit.model
    initial, is_fixed = model.family.initial.copy(), model.family.is_fixed.copy()
    initial[term], is_fixed[term] = 0, True
    family = replace(model.family, initial=initial, is_fixed=is_fixed)
    prior = np.where(family.each("size") > 0, fit.prior, 0)
    return refine(readings, model.within(family), prior, tolerance=0.5, max_steps=15)


def _joined(fit: Fit, other: Any) -> EquationModel:
    """The `other` model's equation, with the errors of the apparatus as in `fit`."""
    family = fit.model.family
    own = other.within(family).parameters
    return other.within(family).at(
        np.where(family.is_optional, fit.model.parameters, own)
    )


def _is_same(fit: Fit, other: Fit) -> bool:
    """Whether the `other` lies in the same minimum, to judge by the curvature."""
    is_free = fit.prior > 0
    step = (other.model.parameters - fit.model.parameters)[is_free]
    distance = step @ fit.information @ step
    return bool(distance < MARGIN + 2 * abs(other.score - fit.score))


def _signless(model: Any, span: float) -> tuple[float, ...]:
    """Equal for models that differ by signs, or by less than a radian in a `span`."""
    sizes = model.family.sizes(0.5 / span)[model.family.places[: len(model.weights)]]
    return tuple(np.round(abs(model.weights) / np.where(sizes > 0, sizes, np.inf)))


def _convention(model: Any) -> tuple:
    """Lowest for the fit nearest to the initial values, and then the most positive."""
    initial = model.family.initial
    is_seeded = np.nan_to_num(initial) != 0
    distance = abs(model.values[is_seeded] / initial[is_seeded] - 1).sum()
    return round(distance, 1), *(model.weights < 0)
