"""The search for the best model: among starts, and among sizes of the environment."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import Any, TypeAlias

import numpy as np

from .. import Array
from .family import JUMP_PARTS, Family
from .model import Model
from .noise import Diagnosis, diagnose, reweighted
from .readings import Readings
from .refinement import Fit, refine, simplify
from .resonance import defect_like, resonances, spin_like
from .starts import Guide, make_stages, random_model, run_start, wide_prior

# Runs the starts of one round for a size of the environment; returns their results.
Runner: TypeAlias = Callable[[Sequence[Callable[[], Any]], int], list[Any]]

_ROUND = 4
MARGIN = 20  # Fits whose scores differ by less are equally good.
_N_ALTERNATIVES = 2
_BLIND_TURNS = 1.5, 7  # In radians over the whole record.
_GATE_USES, _MAX_GATE_PARAMETERS = 10, 150


@dataclass(frozen=True)
class Outcome:
    """The best `fit` of one size, and the `alternatives` that are about as good."""

    readings: Readings  # With the variances that were used in the fit.
    fit: Fit
    diagnosis: Diagnosis
    alternatives: tuple[Model, ...] = ()


class Search:
    """The steps of a fit to `readings`. Its result depends on the `seed` alone."""

    def __init__(self, readings: Readings, seed: int, run: Runner) -> None:
        self._readings, self._seed, self._run = readings, seed, run
        self._rng = np.random.default_rng(seed)
        self._stages = make_stages(readings, self._rng)
        self._outcomes: dict[int, Outcome] = {}

    def best_of(self, families: Sequence[Family]) -> Outcome:
        """The simplest model in the first of `families` that the next does not beat."""
        plain = self._plain(families[0])
        best = self._enrich(plain)
        for family in families[1:]:
            # Weak memory can hide in the residuals, and is cheap to look for.
            if not best.diagnosis.leaves_signal and family.env_dim > 2:
                break
            if 2 * self._readings.count < len(family):  # It could fit any noise.
                break
            larger = self._plain(family)
            if not self._helps(larger, plain):
                break
            if not self._helps(enriched := self._enrich(larger), best):
                break
            plain, best = larger, enriched
        return self._simplify(best)

    def near(self, model: Model) -> Outcome:
        """The best and simplest fit that is reached from a `model`, with no search."""
        best = self._polish(model)
        return replace(best, fit=simplify(best.readings, best.fit))

    def _helps(self, richer: Outcome, plain: Outcome) -> bool:
        """A model that is still wrong must take at least a twentieth off the rss."""
        least = self._readings.count / 20 if richer.diagnosis.leaves_signal else 0
        return richer.fit.score < plain.fit.score - max(least, MARGIN / 2)

    def _plain(self, family: Family) -> Outcome:
        """The best of the starts, guided by the largest environment that divides it."""
        if (size := family.env_dim) not in self._outcomes:
            guide = None
            if divisors := [part for part in range(1, size) if size % part == 0]:
                smaller = self._plain(replace(family, env_dim=divisors[-1]))
                guide = Guide(smaller.fit.model, smaller.diagnosis.is_conclusive)
            self._outcomes[size] = self._run_starts(family, guide)
        return self._outcomes[size]

    def _run_starts(self, family: Family, guide: Guide | None) -> Outcome:
        """Rounds of starts, until one leaves only noise or many end equally well."""
        is_small = family.system_dim * family.env_dim <= 4
        n_rounds = 1 if guide and guide.is_close else 6 if is_small else 2
        records = np.full(len(self._stages), np.inf)
        fits: list[Fit] = []
        leader = None
        for first in range(0, n_rounds * _ROUND, _ROUND):
            starts = [
                partial(
                    run_start, family, self._stages, guide, records, (self._seed, index)
                )
                for index in range(first, first + _ROUND)
            ]
            ends, noises = zip(*self._run(starts, family.env_dim), strict=True)
            records = np.min([records, *noises], axis=0)
            fits = sorted([*fits, *filter(None, ends)], key=lambda fit: fit.score)
            if leader is None or fits[0].score < leader.score - MARGIN / 2:
                leader = self._retune(fits[0], guide if leader is None else None)
                best = self._polish(leader.model)
            equals = [fit for fit in fits if fit.score < leader.score + MARGIN]
            n_needed = _ROUND * min(family.env_dim, 2) if best.diagnosis.sign else 3
            if best.diagnosis.is_conclusive or len(equals) >= n_needed:
                break
        alternatives = [fit.model for fit in equals if fit is not leader]
        return replace(best, alternatives=tuple(alternatives[:_N_ALTERNATIVES]))

    def _retune(self, fit: Fit, guide: Guide | None) -> Fit:
        """The `fit` of a start, or a better one with a two-level neighbour retuned.

        That is its own neighbour, or a faint one beside the `guide`.
        """
        family, readings = fit.model.family, self._stages[-1].readings
        if family.env_dim != 2:
            return fit
        neighbours = [spin_like(fit.model)]
        if guide:
            neighbours.append(
                defect_like(guide.model, random_model(family, 0.3, self._rng))
            )
        fastest = 12 / self._stages[0].span
        models = [
            model
            for neighbour in neighbours
            for model in resonances(readings, fit, neighbour, fastest)
        ]
        fits = [
            refine(readings, model, fit.prior, tolerance=1, max_steps=12)
            for model in models
        ]
        return min([fit, *fits], key=lambda fit: fit.score)

    def _polish(self, model: Model) -> Outcome:
        """Fit all the readings, each with its proper weight.

        Residuals that hold signal say nothing of the noise, and then weigh the same.
        """
        readings = reweighted(self._readings, self._readings.predicted(model))
        fit = self._refine(readings, model)
        diagnosis = diagnose(readings, fit)
        if diagnosis.leaves_signal and not readings.has_error_bars:
            readings = self._readings
            fit = self._refine(readings, fit.model)
        return Outcome(readings, fit, diagnosis)

    def _refine(self, readings: Readings, model: Model) -> Fit:
        """Fit all the parameters, those that were left out so far included.

        A jump operator or an admixture acts through its square, so it would never
        leave zero by itself.
        """
        family, parameters = model.family, model.parameters
        faint = random_model(family, 1, self._rng).parameters
        is_square = np.isin(family.each("part"), [*JUMP_PARTS, "admixture"])
        model = model.at(np.where(is_square & (parameters == 0), faint, parameters))
        return refine(readings, model, self._prior(family), tolerance=0.5, max_steps=40)

    def _prior(self, family: Family) -> Array:
        return wide_prior(family, self._stages)

    def _enrich(self, best: Outcome) -> Outcome:
        """While signal is left, add what helps: errors of gates, then joint jumps."""
        for extend in self._with_faulty_gates, methodcaller("with_more_jumps"):
            for family in extend(best.fit.model.family):
                if not best.diagnosis.leaves_signal:
                    return best
                richer = self._polish(best.fit.model.within(family))
                if not self._helps(richer, best):
                    break
                best = replace(richer, alternatives=best.alternatives)
        return best

    def _with_faulty_gates(self, family: Family) -> Iterator[Family]:
        most = _MAX_GATE_PARAMETERS // (family.system_dim**2 - 1)
        if gates := tuple(self._readings.schedule.frequent_gates(_GATE_USES)[:most]):
            yield replace(family, faulty_gates=gates)

    def _simplify(self, best: Outcome) -> Outcome:
        """Drop from the best fit and its alternatives what the data do not call for.

        One of them has a further joint jump, which may be too weak to show in the
        residuals. It also stays as it was, and stands for all that is dropped wrongly.
        """
        readings, family = best.readings, best.fit.model.family
        widest = best.fit
        if richer := next(family.with_more_jumps(), None):
            widest = self._refine(readings, best.fit.model.within(richer))
        alternatives = [
            self._refine(readings, one.within(family)) for one in best.alternatives
        ]
        fits = list(dict.fromkeys([best.fit, widest, *alternatives]))
        if best.diagnosis.leaves_signal:  # That outweighs what a choice can gain.
            fit = simplify(readings, best.fit)
            others = [one for one in fits if one.score < best.fit.score + MARGIN]
        else:
            fits = [simplify(readings, one) for one in fits]
            fit, *others = sorted(fits, key=lambda one: -one.log_evidence)
            least = fit.log_evidence - MARGIN / 2
            others = [one for one in others if one.log_evidence > least]
        equals = [one.model for one in others if one is not widest]
        return replace(
            best,
            fit=fit,
            alternatives=(widest.model, *equals, *_blind_turns(readings, fit)),
        )


def _blind_turns(readings: Readings, fit: Fit) -> Iterator[Model]:
    """The fit with any further precession of the system that the data cannot see.

    Every start leaves such a term at zero, so their agreement would mean nothing.
    """
    family, critical = fit.model.family, readings.rss(fit.model) + MARGIN * fit.noise
    for term in family.directions["hamiltonian"][: family.system_dim**2 - 1]:
        for size in _BLIND_TURNS:
            if readings.rss(turned := fit.model.plus(size * term)) < critical:
                yield turned
