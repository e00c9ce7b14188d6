"""The search for the values of an equation, and what the data leave open about them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np
from scipy.signal import find_peaks

from .. import Array
from ..stats.laplace import posterior
from ..stats.propagation import standard_errors
from .equation import EquationFamily, EquationModel
from .guesses import (
    detuned,
    diagonal_terms,
    environment_terms,
    faintly_mixed,
    find_lines,
    guess,
    nearest,
    relabelled,
    unmixed,
)
from .noise import diagnose
from .prediction import error_root
from .readings import Readings
from .refinement import Fit, refine, simplify
from .search import MARGIN, Outcome, Search

_N_GUESSES, _N_FRESH, _N_KEPT = 8, 2, 3  # At each stage; the first is per free term.
_MAX_ROUNDS = 7
_BRIEF: dict[str, Any] = {"tolerance": 3, "max_steps": 8}
_THOROUGH: dict[str, Any] = {"tolerance": 0.3, "max_steps": 15}
INDISTINCT = 9  # In chi-squared: fits within three standard deviations are a tie.
# A value is undetermined if its error is this share of the prior, which is as wide as
# all that the times resolve.
_UNDETERMINED = 0.2


class EquationSearch(Search):
    """The steps of a fit of an equation to `readings`. No seed enters its result."""

    def __init__(self, readings: Readings) -> None:
        super().__init__(readings, 0, lambda starts, _: [start() for start in starts])
        self._lines = find_lines(readings)

    def fit_each(self, families: Sequence[EquationFamily]) -> list[Outcome]:
        """The best model of each family, and its alternatives.

        Once one leaves only noise, those still far behind after a second round, and a
        start from its Hamiltonian, are given up.
        """
        rounds = [self._through_stages(family, 0) for family in families]
        outcomes: dict[int, Outcome] = {}
        record = np.inf
        for index in np.argsort([fits[0].score for fits in rounds]):
            limit = record + 5 * MARGIN
            if rounds[index][0].score > limit:
                again = self._through_stages(families[index], _MAX_ROUNDS)
                borrowed = self._borrowed(again[0], outcomes.values())
                rounds[index] = _distinct([*rounds[index], *again, *borrowed])
            if (leader := rounds[index][0]).score > limit:
                readings = self._readings
                fit = refine(readings, leader.model, leader.prior, **_BRIEF)
                outcomes[index] = Outcome(readings, fit, diagnose(readings, fit))
                continue
            best, score = self._best_of_rounds(rounds[index])
            outcomes[index] = self._settled(self._enrich(best))
            if best.diagnosis.is_conclusive:
                record = min(record, score)
        return [outcomes[index] for index in range(len(families))]

    def _borrowed(self, fit: Any, others: Iterable[Outcome]) -> list[Fit]:
        """Fits in one family that start from the Hamiltonians of `others` that fit."""
        family, readings = fit.model.family, self._stages[-1].readings
        centre = EquationModel(family, np.zeros(len(family)))
        starts = [
            nearest(centre, one.fit.model.hamiltonian)
            for one in others
            if one.diagnosis.is_conclusive
            and one.fit.model.family.env_dim == family.env_dim
        ]
        return [refine(readings, start, fit.prior, **_THOROUGH) for start in starts]

    def _best_of_rounds(self, first: list[Fit]) -> tuple[Outcome, float]:
        """Rounds, until one leaves only noise or three bring nothing new.

        A new leader has each of its lines scanned. Other rounds are of new guesses.
        """
        readings, family = self._stages[-1].readings, first[0].model.family
        fits: list[Fit] = []
        n_vain = 0
        for index in range(_MAX_ROUNDS):
            if not index:
                found = first
            elif n_vain:
                found = self._through_stages(family, index)
            else:
                found = self._rescanned(fits[0])
            n_vain += 1
            is_close = not fits or found[0].score < fits[0].score + MARGIN / 2
            if is_close and not any(_is_alike(one, found[0]) for one in fits):
                found = self._improved(found)
            is_better = not fits or found[0].score < fits[0].score - MARGIN / 2
            fits = _distinct([*fits, *found], MARGIN)
            if is_better:
                best, n_vain = self._polish(_conventional(readings, fits[0])), 0
            if best.diagnosis.is_conclusive or n_vain == 3:
                break
        others = [_conventional(readings, fit) for fit in fits[1 : _N_KEPT + 1]]
        return replace(best, alternatives=tuple(others)), fits[0].score

    def _through_stages(self, family: Any, index: int) -> list[Fit]:
        """Carry the best few fits over ever longer times, with new guesses at each.

        The first round, of `index` 0, skips every other stage.
        """
        rng, last = np.random.default_rng(index), self._stages[-1]
        centre = EquationModel(family, np.zeros(len(family)))
        n_guesses = _N_GUESSES * np.sum(~family.is_fixed[: len(family.terms)]) + 2
        wide = np.where(family.each("is_detail"), 0, self._prior(family))
        models: list[Any] = []
        for stage in self._stages[:: -1 if index else -2][::-1]:
            if stage.readings.count < 3 * len(family.places) and stage is not last:
                continue
            guesses = [
                guess(parent, self._lines, stage.span, rng)
                for parent in islice(cycle(models or [centre]), n_guesses)
            ]
            models += sorted(guesses, key=stage.readings.rss)[:_N_FRESH]
            if (~np.isnan(family.initial) & ~family.is_fixed).any():
                models.append(centre)
            # Decay can explain away any oscillation, so it is held back until the end.
            is_held = (family.each("part") == "rates") & (stage is not last)
            prior = np.where(is_held, family.sizes(0.5 / stage.span), wide)
            fits = _distinct(refine(stage.readings, m, prior, **_BRIEF) for m in models)
            models = [fit.model for fit in fits[:_N_KEPT]]
        return fits

    def _improved(self, fits: list[Any]) -> list[Fit]:
        """With what comes of scanning the environment's lines, and of relabelling."""
        readings, prior = self._stages[-1].readings, fits[0].prior

        def refined(models: Iterable[EquationModel]) -> list[Fit]:
            return [refine(readings, model, prior, **_THOROUGH) for model in models]

        fits = _distinct([*refined([fits[0].model]), *fits[1:]])
        for term in environment_terms(fits[0].model.family):
            # One quadrature does not show the signs of lines: scan each choice.
            bare = replace(fits[0], model=unmixed(fits[0].model, term))
            bases = {
                tuple(abs(one.weights).round()): one
                for one in _equivalents(readings, bare)[::-1]
                if np.allclose(unmixed(one, term).weights, one.weights, atol=1)
            }
            for base in bases.values():
                scan = detuned(base, term, self._reach, faintly_mixed(base, term))
                fits = _distinct([*refined(_dips(readings, scan)), *fits])
        for _ in range(_MAX_ROUNDS):
            leader, models = fits[0], relabelled(fits[0].model)
            rss = np.array(list(map(readings.rss, models))) / leader.noise
            levels, firsts = np.unique(np.round(rss - rss[0], 1), return_index=True)
            others = (models[k] for k in firsts[levels != 0][:_N_KEPT])
            fits = _distinct([*refined(others), *fits])
            if fits[0].score > leader.score - MARGIN / 2:
                break
        return fits

    def _rescanned(self, fit: Any) -> list[Fit]:
        """The `fit`, and what comes of moving its lines by each term in turn."""
        readings, reach = self._stages[-1].readings, 12 / self._stages[0].span
        fits = [
            refine(readings, model, fit.prior, **_BRIEF)
            for term in diagonal_terms(fit.model.family)
            for model in _dips(readings, detuned(fit.model, term, reach))
        ]
        return _distinct([fit, *fits])

    def _settled(self, best: Outcome) -> Outcome:
        """With only the apparatus' errors that the data call for, and one set of signs.

        The first alternative has them all, and stands for any that is dropped wrongly.
        """
        readings, widest = best.readings, best.fit.model
        fit = simplify(readings, best.fit)
        others = [
            refine(readings, _joined(fit, one), fit.prior, **_THOROUGH)
            for one in best.alternatives
        ]
        fits = _distinct([fit, *others], INDISTINCT)
        chosen = min(fits, key=lambda one: convention(one.model))
        if chosen is not fit:
            widest = self._refine(readings, chosen.model).model
        models = [one.model for one in fits if one is not chosen]
        models += _equivalents(readings, chosen)[1:]
        return replace(
            best, fit=chosen, alternatives=(widest, *sorted(models, key=convention))
        )

    @property
    def _reach(self) -> float:
        return self._lines.nyquist or 12 / self._stages[0].span

    def _prior(self, family: Any) -> Array:
        """Pulses let a scan resolve an environment that is faster than its times."""
        prior = super()._prior(family)
        places = family.places[environment_terms(family)]
        prior[places] = np.maximum(prior, family.sizes(self._reach / 4))[places]
        return prior

    def errors(self, outcome: Outcome) -> Array:
        """The standard error of each value, or infinity if it is not determined.

        It includes the distance to the alternative fits that no convention of sign
        rules out. What depends on a coupling is not determined, if the data can do
        without that coupling.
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
        alternatives: Any = outcome.alternatives
        widest, *others = alternatives
        ties = [one for one in others if convention(one) <= convention(model)]
        distances = [
            abs(abs(one.values) - abs(model.values)) for one in (widest, *ties)
        ]
        result = np.hypot(errors, np.max(distances, axis=0))
        for term, weight in enumerate(model.weights):
            if abs(weight) < 15 * errors[term]:
                without = _without(readings, fit, term)
                if without.score < fit.score + MARGIN / 2:
                    is_lost = np.isinf(errors_of(without))
                    if (is_lost & np.isfinite(errors)).any():
                        result[term] = np.hypot(result[term], weight / 2)
                    result[is_lost] = np.inf
        return result


def n_idle(fit: Fit) -> float:
    """How many of an equation's free values the data leave to the prior."""
    is_free = fit.prior > 0
    shares = posterior(fit.information, fit.prior[is_free]).shares
    return float(np.sum(1 - shares[~fit.model.family.is_optional[is_free]]))


def _without(readings: Readings, fit: Fit, term: int) -> Fit:
    """The best fit in which a `term` is absent."""
    model: Any = fit.model
    initial, is_fixed = model.family.initial.copy(), model.family.is_fixed.copy()
    initial[term], is_fixed[term] = 0, True
    family = replace(model.family, initial=initial, is_fixed=is_fixed)
    prior = np.where(family.each("size") > 0, fit.prior, 0)
    starts = [
        EquationModel(family, one.parameters * (prior > 0))
        for one in (model, unmixed(model))
    ]
    return refine(readings, min(starts, key=readings.rss), prior, **_THOROUGH)


def _joined(fit: Fit, other: Any) -> EquationModel:
    """The `other` model's equation, with the errors of the apparatus as in `fit`."""
    other, is_apparatus = other.within(fit.model.family), fit.model.family.is_optional
    return other.at(np.where(is_apparatus, fit.model.parameters, other.parameters))


def _dips(readings: Readings, scan: list[EquationModel]) -> list[EquationModel]:
    """The models of a `scan` that fit much better than their neighbours."""
    rss = np.array(list(map(readings.rss, scan)))
    dips, shape = find_peaks(-rss, prominence=0, wlen=9)
    return [scan[k] for k in dips[np.argsort(-shape["prominences"])[: _N_KEPT + 1]]]


def _distinct(fits: Iterable[Fit], margin: float = np.inf) -> list[Any]:
    """The best first, and within a `margin` of it; no two of them alike."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.score):
        if kept and fit.score > kept[0].score + margin:
            break
        if not any(_is_alike(other, fit) for other in kept):
            kept.append(fit)
    return kept


def _is_alike(fit: Fit, other: Fit) -> bool:
    """Whether the two lie in one minimum, or in two that a symmetry relates."""
    step = (other.model.parameters - fit.model.parameters)[fit.prior > 0]
    gap = abs(other.score - fit.score)
    return bool(step @ fit.information @ step < MARGIN + 2 * gap or gap < 1e-3)


def _equivalents(readings: Readings, fit: Any) -> list[EquationModel]:
    """The fit's model, and those of its relabellings that fit just as well."""
    most = readings.rss(fit.model) + fit.noise
    return [model for model in relabelled(fit.model) if readings.rss(model) <= most]


def _conventional(readings: Readings, fit: Any) -> EquationModel:
    """The first by convention among all models that relabelling reaches from a fit."""
    model = min(_equivalents(readings, fit), key=convention)
    if convention(model) < convention(fit.model):
        return _conventional(readings, replace(fit, model=model))
    return model


def convention(model: Any) -> tuple:
    """Lowest for the fit nearest to the initial values, and then the most positive."""
    initial = model.family.initial
    is_seeded = np.nan_to_num(initial) != 0
    distance = abs(model.values[is_seeded] / initial[is_seeded] - 1).sum()
    return round(distance, 1), *(model.weights < 0)
