"""From readings to a result: fit each candidate equation, and choose among them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._core import Array
from .._core.filters.broad import looks_broad
from .._core.lindblad.equation import EquationFamily
from .._core.lindblad.family import MAX_JOINT_DIM, Family
from .._core.lindblad.identification import INDISTINCT, EquationSearch, n_idle
from .._core.lindblad.model import Model
from .._core.lindblad.noise import outliers
from .._core.lindblad.readings import Readings
from .._core.lindblad.schedule import Controls
from .._core.lindblad.search import MARGIN, Outcome, Runner, Search
from .._core.stats.outliers import gross_outliers
from .._core.stats.selection import model_probabilities
from .._data.arguments import count_or_auto, is_auto
from .equation import NAMES, MasterEquation, as_family

FREE = "free"
_MAX_SYSTEM_DIM = 4
_MAX_AUTO_JOINT_DIM = 9


class Choice(NamedTuple):
    """The `best` outcome, and how the others compare."""

    best: Outcome
    place: int | None  # Among the equations; None for the free fit.
    errors: Array  # Of an equation's values; empty for the free fit.
    evidence: dict[str, list[Any]]  # The columns of a table, with a row per candidate.
    is_outlier: Array
    named: dict[str, Model]  # The best fit of each equation.


def candidates(
    equation: Any, env_dim: Any, dim: int
) -> tuple[list[MasterEquation], range]:
    """The equations to fit, and the sizes of environment for the free fit."""
    sizes = _sizes_to_try(env_dim, dim)
    if equation is None or is_auto(equation):
        names = NAMES if equation and dim == 2 else ()
        return list(map(MasterEquation.named, names)), sizes
    if isinstance(equation, str):
        equation = MasterEquation.named(equation)
    if not isinstance(equation, MasterEquation):
        raise ValueError(
            f"equation must be None, 'auto', one of {NAMES} or a MasterEquation; got "
            f"{equation!r}."
        )
    return [equation], range(0)


def _sizes_to_try(env_dim: Any, dim: int) -> range:
    size = count_or_auto(env_dim, "env_dim")
    if dim > _MAX_SYSTEM_DIM:
        raise ValueError(
            f"Experiment 0: its system has {dim} levels, and more than "
            f"{_MAX_SYSTEM_DIM} are too large to fit in reasonable time. Keep only the "
            "levels that are used, or leave part of the system to the environment."
        )
    if size is None:
        return range(1, _MAX_AUTO_JOINT_DIM // dim + 1)
    if dim * size > MAX_JOINT_DIM:
        raise ValueError(
            f"env_dim={size} and the {dim} levels of the experiments make a joint "
            f"space of {dim * size}, too large to fit in reasonable time: the limit is "
            f"{MAX_JOINT_DIM}. Lower env_dim to {MAX_JOINT_DIM // dim} or less, or use "
            "'auto'."
        )
    return range(size, size + 1)


def fit_and_choose(
    readings: Readings,
    equations: Sequence[EquationFamily],
    free: Sequence[Family],
    seed: int,
    run: Runner,
) -> Choice:
    """Fit the `equations` and the `free` families; and again, if there are outliers."""
    is_outlier = gross_outliers(readings.values) & (abs(readings.values) > 2)
    for is_last in False, True:
        values = np.where(is_outlier, np.nan, readings.values)
        rows = np.flatnonzero(~np.isnan(values).all(axis=1))
        kept = replace(readings, values=values).select(rows)
        outcomes = {}
        if equations:
            search = EquationSearch(kept)
            names = [family.name for family in equations]
            outcomes = dict(zip(names, search.fit_each(equations), strict=True))
        if free:
            outcomes[FREE] = _free_fit(Search(kept, seed, run), free, outcomes)
        criteria = _criteria(outcomes)
        best = outcomes[name := min(criteria, key=criteria.__getitem__)]
        if is_last or not (found := outliers(best.readings, best.fit)).any():
            break
        is_outlier[rows] |= found
    place, errors = None, np.zeros(0)
    if name != FREE:
        place, errors = list(outcomes).index(name), search.errors(best)
        others = [
            one.fit.model
            for key, one in outcomes.items()
            if key not in (name, FREE) and _is_contender(one, best)
        ]
        best = replace(best, alternatives=(*best.alternatives, *others))
    named = {key: one.fit.model for key, one in outcomes.items() if key != FREE}
    return Choice(best, place, errors, _evidence(outcomes, criteria), is_outlier, named)


def is_broad_noise(
    experiments: Sequence[Controls], readings: Readings, choice: Choice, lone: Family
) -> bool:
    """Whether a smooth spectrum explains the decays, and no single neighbour does."""

    def neighbours() -> Iterator[Array]:
        yield from map(readings.predicted, choice.named.values())
        search = EquationSearch(choice.best.readings)
        for name in "fluctuator", "spectator", "defect", "spin":
            if name not in choice.named:
                family = as_family(MasterEquation.named(name), lone, 1)
                yield readings.predicted(search.fit_each([family])[0].fit.model)

    values = np.where(choice.is_outlier, np.nan, readings.values)
    return looks_broad(
        experiments, lone.observables, values, readings.stated, neighbours()
    )


def _free_fit(search: Search, free: Sequence[Family], named: dict[str, Any]) -> Outcome:
    """The full search, unless an equation leaves only noise and gains nothing if freed.

    The lone qubit is freed too: a neighbour may only stand in for a term that it lacks.
    """
    criteria = _criteria(named)
    name = min(criteria, key=criteria.__getitem__, default=FREE)
    if named and named[name].diagnosis.is_conclusive:
        models = [named[key].fit.model for key in dict.fromkeys([name, "none"])]
        freed = [
            search.near(model.freed(family))
            for model, family in product(models, free)
            if model.family.env_dim == family.env_dim
        ]
        scores = [_criteria({FREE: outcome})[FREE] for outcome in freed]
        if min(scores, default=-np.inf) > criteria[name]:
            return freed[np.argmin(scores)]
    return search.best_of(free)


def _criteria(outcomes: dict[str, Outcome]) -> dict[str, float]:
    """The information criteria, with odds against an environment and the free fit.

    A search over frequencies, or over all operators, finds something in any noise. An
    equation also pays for values that it leaves idle, beyond those that all do, so that
    of two that fit alike the simpler is named.
    """
    idle = {name: n_idle(one.fit) for name, one in outcomes.items() if name != FREE}
    least = min(idle.values(), default=0)
    return {
        name: one.fit.score
        + MARGIN / 2 * ((one.fit.model.family.env_dim > 1) + (name == FREE))
        + (idle.get(name, least) - least) * np.log(one.readings.count)
        for name, one in outcomes.items()
    }


def _is_contender(other: Outcome, best: Outcome) -> bool:
    """Whether another environment fits as well, even if with a parameter more."""
    extra = max(other.fit.n_fitted - best.fit.n_fitted, 0) * np.log(best.readings.count)
    is_close = other.fit.score - extra < best.fit.score + INDISTINCT
    return is_close and best.fit.model.family.env_dim > 1


def _evidence(
    outcomes: dict[str, Outcome], criteria: dict[str, float]
) -> dict[str, list[Any]]:
    names = sorted(outcomes, key=criteria.__getitem__)
    ranked = [outcomes[name] for name in names]
    values = np.sort(list(criteria.values()))
    errors = [
        one.readings.values - one.readings.predicted(one.fit.model) for one in ranked
    ]
    return {
        "equation": [name or "given" for name in names],
        "env_dim": [one.fit.model.family.env_dim for one in ranked],
        "n_parameters": [one.fit.n_fitted for one in ranked],
        "residual": [float(np.sqrt(np.nanmean(error**2))) for error in errors],
        "fits": [not one.diagnosis.sign for one in ranked],
        "log_evidence": ((values[0] - values) / 2).tolist(),
        "probability": model_probabilities(values).tolist(),
    }
