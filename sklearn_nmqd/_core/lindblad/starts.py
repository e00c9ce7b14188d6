"""One start of the search: a random model, fitted to ever longer stretches of time.

Over a short time the likelihood has few maxima, and each fit is a good guess for a
somewhat longer time.
"""

from typing import NamedTuple

import numpy as np

from .. import Array
from .family import JUMP_PARTS, Family
from .model import Model
from .readings import Readings
from .refinement import Fit, refine

_GROWTH = 1.6
_STAGE_VALUES, _STAGE_STEPS = 900, 6000


class Stage(NamedTuple):
    """A sample of the readings in a first stretch of time, of this `span`."""

    span: float
    readings: Readings


def make_stages(readings: Readings, rng: np.random.Generator) -> list[Stage]:
    """From the first few times to all of them. The last sample is the largest."""
    times = readings.schedule.times
    distinct, counts = np.unique(times), readings.is_measured.sum(axis=1)
    by_time = np.argsort(times)
    enough = np.searchsorted(counts[by_time].cumsum(), min(100, readings.count // 20))
    end = max(distinct[min(5, len(distinct) - 1)], times[by_time[enough]])
    origin = distinct[0] if len(distinct) > 1 else 0
    shuffled, stages = rng.permutation(len(times)), []
    while True:
        is_last = end >= distinct[-1]
        chosen = shuffled[times[shuffled] <= end]
        load = np.maximum(
            counts[chosen].cumsum() / _STAGE_VALUES,
            readings.schedule.depths[chosen].cumsum() / _STAGE_STEPS,
        )
        size = max(np.searchsorted(load, 3 if is_last else 1), 100)
        stages.append(Stage(end - origin, readings.select(np.sort(chosen[:size]))))
        if is_last:
            return stages
        end = max(origin + _GROWTH * (end - origin), distinct[distinct > end][0])
        end = min(end, distinct[-1])


def wide_prior(family: Family, stages: list[Stage]) -> Array:
    """A prior that rules out only what is too fast for the times to resolve."""
    return family.sizes(3 / stages[0].span)


class Guide(NamedTuple):
    """The best model of a smaller environment, to which a start can add a factor."""

    model: Model
    is_close: bool  # It leaves only noise, so any further memory is faint.


def run_start(
    family: Family,
    stages: list[Stage],
    guide: Guide | None,
    records: Array,
    seed: tuple[int, ...],
) -> tuple[Fit | None, Array]:
    """The fit to the last stage, and the noise at each.

    The start is given up, and has no fit, once its noise is far above the `records` of
    earlier starts. The last number of the `seed` counts the starts. Half of them grow
    from the `guide`; all do if it is close, and they then need no short stages.
    """
    rng, index = np.random.default_rng(seed), seed[-1]
    n_early = max(sum(stage.span < stages[-1].span / 4 for stage in stages), 1)
    first = int(rng.integers(n_early)) if index % 2 else 0
    if guide and guide.is_close:
        first = len(stages) - 1
    frequency = 1 / stages[first].span
    model = random_model(family, frequency * np.exp(rng.uniform(-0.5, 0.7)), rng)
    # Decay can explain away any oscillation, so most starts are wary of it at first.
    is_jump = np.isin(family.each("part"), JUMP_PARTS)
    prior = family.sizes(2 * frequency) * np.where(
        is_jump, 0.5 if index % 4 == 2 else 0.15, 1
    )
    prior[family.each("is_detail")] = 0
    if guide and (guide.is_close or index % 4 in (1, 2)):
        model, prior = _grown(guide.model, model, prior)
    noises = np.full(len(stages), np.inf)
    for level in range(first, len(stages)):
        if level == len(stages) - 1:
            prior = np.where(prior > 0, wide_prior(family, stages), 0)
        fit = refine(stages[level].readings, model, prior, tolerance=1, max_steps=15)
        model, noises[level] = fit.model, fit.noise
        if level > first and fit.noise > 1.6 * records[level]:
            return None, noises
    return fit, noises


def _grown(smaller: Model, chance: Model, prior: Array) -> tuple[Model, Array]:
    """The `smaller` model with a random neighbour, and the `prior` that suits it.

    The neighbour is to take over the system's decay. A second one is likely to couple
    through the same operators of the system as the first.
    """
    family = chance.family
    known = smaller.within(family).parameters
    known[np.isin(family.each("part"), ["readout", "system_jumps"])] = 0
    strengths = np.sqrt(np.bincount(family.group_index, known**2))[family.group_index]
    shares = np.ones(len(family))
    if smaller.family.env_dim > 1:
        couplings = strengths[family.couplings]
        shares[family.couplings] = (couplings / couplings.max()) ** 2 / 2
    model = Model(family, known + shares * chance.parameters)
    return model, np.hypot(shares * prior, shares * known) * (prior > 0)


def random_model(family: Family, frequency: float, rng: np.random.Generator) -> Model:
    """A nearly closed system of this `frequency`, prepared and read out well."""
    parts = family.each("part")
    spread = np.select(
        [
            np.isin(parts, ["readout", "rotation", "gates", "gain"]),
            parts == "hamiltonian",
            np.isin(parts, JUMP_PARTS),
        ],
        [0, 0.5, 0.1],
        0.5,
    )
    parameters = spread * family.sizes(frequency) * rng.normal(size=len(family))
    return Model(family, parameters)
