"""Guesses at the values of an equation, from the lines in the data.

Lines are differences of energies. A fit that has gone wrong mostly has the right lines
between the wrong levels, or lacks a faint one. So besides fresh guesses there are two
ways on from a fit: to deal its energies out anew, and to move one line alone.
"""

from collections.abc import Iterator
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import linear_sum_assignment
from scipy.signal import find_peaks

from .. import Array
from ..coordinates import from_eigensystem, to_coordinates
from .equation import EquationFamily, EquationModel
from .readings import Readings

# In radians over the whole record, in which a line is about 12 wide.
_STEP, _WIDEST = 4.0, 1200
_N_LINES, _FEWEST_TIMES = 5, 6
_FAINT_MIXING = 0.1  # The amplitude of one bare state in another.


class Lines(NamedTuple):
    """The strongest peaks of the periodogram, as angular frequencies."""

    frequencies: Array
    amplitudes: Array
    nyquist: float  # The highest that any scan resolves in its delay between pulses.


def find_lines(readings: Readings) -> Lines:
    """From all scans together, each against the delay that it varies most."""
    order, links = readings.schedule.chains
    grid = np.arange(0, 4 * _WIDEST, _STEP / 2)
    power, nyquist = np.zeros(len(grid)), 0.0
    for chain in np.split(order, np.flatnonzero(np.diff(links)) + 1):
        chain = chain[:: 1 + len(chain) // len(grid)]  # The grid resolves no more.
        durations = np.array([readings.schedule.durations[index] for index in chain])
        delays = durations[:, np.ptp(durations, axis=0).argmax()]
        if len(distinct := np.unique(delays.round(9))) < _FEWEST_TIMES:
            continue
        highest = np.pi / np.median(np.diff(distinct))
        values = np.ma.masked_invalid(readings.values[chain])
        waves = np.exp(1j * np.outer(grid[grid <= highest], delays))
        spectra = waves @ (values - values.mean(axis=0)).filled(0)
        power[: len(waves)] += (abs(spectra) ** 2).sum(axis=1)
        nyquist = max(nyquist, highest)
    peaks = find_peaks(power)[0]
    peaks = peaks[np.argsort(-power[peaks])[:_N_LINES]]
    amplitudes = np.sqrt(power[peaks])
    return Lines(
        np.append(grid[peaks], 0),
        np.append(amplitudes, amplitudes.mean() if len(peaks) else 1),
        nyquist,
    )


def guess(
    model: EquationModel, lines: Lines, span: float, rng: np.random.Generator
) -> EquationModel:
    """New values for some or all of a `model`'s, for the times up to `span`.

    A term's splitting is a line, the centre of two or their distance; or else it is
    random, and a few radians over the `span`. One with an initial value stays near it.
    """
    family, n_terms = model.family, len(model.family.terms)
    chances = lines.amplitudes / lines.amplitudes.sum()
    pairs = rng.choice(lines.frequencies, (2, n_terms), p=chances)
    combined = (pairs * rng.choice([-1, 1], pairs.shape)).mean(axis=0)
    combined *= rng.choice([1, 1, 2], n_terms)
    random = rng.normal(size=n_terms) * np.exp(rng.uniform(0, 2)) / span
    is_seeded = ~np.isnan(family.initial[:n_terms])
    is_line = (rng.random(n_terms) < rng.random() + 0.3) & ~is_seeded & (combined != 0)
    fresh = family.sizes(0.3 / span) * rng.random(len(family))
    fresh[family.parts["environment"]] *= 0.4 * rng.choice([-1, 1])
    fresh[family.places[:n_terms]] = family.sizes(0.5)[family.places[:n_terms]] * (
        np.where(is_line, combined, random)
    )
    is_new = ~family.is_optional & (rng.random(len(family)) < rng.choice([0.4, 1]))
    model = model.at(np.where(is_new, fresh, model.parameters))
    if rng.random() < 0.5:
        return model
    # The lines are of the mixed states, so the couplings must not move them.
    _, states = _eigensystem(model)
    return nearest(model, from_eigensystem(np.diag(model.hamiltonian), states))


def relabelled(model: EquationModel) -> list[EquationModel]:
    """The model; then with other signs, and its energies given to other states."""
    family = model.family
    energies, states = np.linalg.eigh(model.hamiltonian)
    tolerance = 1e-3 * np.ptp(energies)
    weights = [model.weights * signs for signs in _sign_patterns(len(family.terms))]
    for order, sign in product(_orders(len(energies)), [1, -1]):
        other = nearest(model, from_eigensystem(sign * energies[list(order)], states))
        levels = np.linalg.eigvalsh(sign * other.hamiltonian)
        if np.ptp(levels - energies) <= tolerance:
            weights.append(other.weights)
    _, distinct = np.unique(np.round(weights, 3) + 0, axis=0, return_index=True)
    models = [model.with_values(weights[index]) for index in np.sort(distinct)]
    place = family.parts["environment"]
    if place.stop > place.start:
        for one in models.copy():
            parameters = one.parameters.copy()
            parameters[place] *= -1
            if family.has_population and not family.is_fixed[-1]:
                parameters[place] += 1 - 2 * family.centres[-1]
            models.append(one.at(parameters))
    return models


def _sign_patterns(count: int) -> Array:
    """All of them for a few terms. For many, no flip or one, and their opposites."""
    if count <= 5:
        return np.array(list(product([1, -1], repeat=count)))
    single = 1 - 2 * np.eye(count + 1, count, -1)
    return np.concatenate([single, -single])


def _orders(count: int) -> Iterator[tuple[int, ...]]:
    """All of them for four levels or fewer, and otherwise the exchanges of two."""
    if count <= 4:
        yield from permutations(range(count))
        return
    for a, b in combinations(range(count), 2):
        yield tuple({a: b, b: a}.get(level, level) for level in range(count))


def diagonal_terms(family: EquationFamily) -> Array:
    """The indices of those that are free."""
    is_diagonal = ~(family.terms * (1 - np.eye(family.terms.shape[1]))).any(axis=(1, 2))
    return np.flatnonzero(is_diagonal & ~family.is_fixed[: len(family.terms)])


def environment_terms(family: EquationFamily) -> Array:
    """Those of the `diagonal_terms` that leave the system alone."""
    indices = diagonal_terms(family)
    levels = np.einsum("kii->ki", family.terms[indices])
    table = levels.reshape(len(indices), family.system_dim, family.env_dim)
    return indices[np.isclose(table, table[:, :1]).all(axis=(1, 2))]


def unmixed(model: EquationModel, term: int | None = None) -> EquationModel:
    """The same energies on the bare states; less all splitting by a diagonal `term`."""
    energies, _ = _eigensystem(model)
    if term is not None and np.isnan(model.family.initial[term]):
        levels = _levels(model.family.terms[term])
        energies -= (energies @ levels) / (levels @ levels) * levels
    return nearest(model, np.diag(energies))


def faintly_mixed(bare: EquationModel, term: int) -> Array:
    """States that show a line of a diagonal `term`, whatever its splitting."""
    family, levels = bare.family, _levels(bare.family.terms[term])
    sizes = family.sizes(1)[family.places[: len(family.terms)]]
    couplings = np.tensordot(sizes, family.terms, axes=1)
    return expm(_FAINT_MIXING * couplings * np.sign(levels[:, None] - levels))


def detuned(
    model: EquationModel, term: int, reach: float, states: Array | None = None
) -> list[EquationModel]:
    """The model with each splitting up to `reach` added by a diagonal `term`.

    The other energies stay as they are, so the lines that were found stay too. So do
    its eigenstates, unless other `states` are given.
    """
    energies, own = _eigensystem(model)
    states = own if states is None else states
    start, end = (
        nearest(model, from_eigensystem(levels, states)).weights
        for levels in (energies, energies + _levels(model.family.terms[term]))
    )
    shifts = np.arange(-min(reach, _WIDEST), min(reach, _WIDEST), _STEP)
    return [model.with_values(start + shift * (end - start)) for shift in shifts]


def _eigensystem(model: EquationModel) -> tuple[Array, Array]:
    """The energies and the states, in the order of the bare states nearest them."""
    energies, states = np.linalg.eigh(model.hamiltonian)
    _, order = linear_sum_assignment(abs(states), maximize=True)
    return energies[order], states[:, order]


def _levels(term: Array) -> Array:
    levels = np.diag(term).real
    return (levels - levels.mean()) / np.ptp(levels)


def nearest(model: EquationModel, hamiltonian: Array) -> EquationModel:
    """The model whose free terms come closest to a `hamiltonian`, up to a constant."""
    family = model.family
    is_free = ~family.is_fixed[: len(family.terms)]
    span = to_coordinates(family.terms)[:, 1:] * is_free[:, None]
    change = to_coordinates(hamiltonian - model.hamiltonian)[1:]
    return model.with_values(model.weights + np.linalg.lstsq(span.T, change)[0])
