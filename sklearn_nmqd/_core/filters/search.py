"""Where a fit starts: scans of what a local optimiser would not find."""

from itertools import product

import numpy as np
from scipy.special import logit

from .. import Array
from .functions import Filters
from .model import WIDEST, Model
from .posterior import Estimate

# The detuning is scanned on at most so many readings, at so many frequencies each way.
_MOST_READINGS, _MOST_FREQUENCIES = 256, 2048
_NARROWEST = 0.006  # The half-width of a line over its frequency, where it is sought.


def first_guess(model: Model, filters: Filters, values: Array) -> Array:
    """The parameters of a 1/f spectrum whose level, contrast and detuning fit best."""
    guess = np.zeros(sum(model.sizes.values()))
    parts = model.split(guess)
    detuning, lifetime, _ = scan_detuning(filters, values)
    parts["power_law"][1], parts["detuning"][0] = -1, detuning
    parts["static"][0] = -2 * np.log(lifetime)
    parts["population_rate"][0] = model.relaxation_rate
    chi = filters.weights(model.nodes) @ (model.centre / model.nodes)
    chi = np.where(filters.areas, (filters.areas / lifetime) ** 2, chi)
    levels = np.geomspace(0.01 / chi.max(), 10 / chi[chi > 0].min(), 60)
    if filters.areas[filters.durations > 0].all():
        levels = np.array([1 / lifetime])
    chi = chi * np.where(filters.areas, 1, levels[:, None])
    exponents = chi + 2j * np.pi * detuning * filters.areas
    gains, contrasts = _regress(np.exp(-exponents), filters.transverse, values)
    parts["power_law"][0] = np.log(levels[gains.argmax()])
    parts["contrast"][0] = 1 if contrasts[gains.argmax()] >= 0 else -1
    return guess


def _regress(decays: Array, amplitudes: Array, values: Array) -> tuple[Array, Array]:
    """The sum of squares that each of the `decays` (m, n) explains, and its factor."""
    measured = ~np.isnan(values)
    curves = (decays[..., None] * amplitudes).real * measured
    curves -= curves.sum(axis=1)[:, None] / measured.sum(axis=0).clip(min=1) * measured
    products = np.einsum("mnc,nc->m", curves, np.nan_to_num(values))
    factors = products / (np.einsum("mnc,mnc->m", curves, curves) + 1e-2)
    return products * factors, factors


def scan_detuning(filters: Filters, values: Array) -> tuple[float, float, float]:
    """The detuning, lifetime and contrast of the readings that no echo refocuses."""
    is_read = filters.shows_coherence(values)
    rows = np.flatnonzero(is_read & (filters.areas == filters.durations))
    if len(np.unique(filters.areas[rows])) < 4:
        rows = np.flatnonzero(is_read & (filters.areas != 0))
    areas = np.unique(abs(filters.areas[rows]))
    if len(areas) < 4:
        return 0.0, filters.durations.max(), 1.0
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_READINGS]
    nyquist = 0.5 / np.quantile(np.diff(areas), 0.25)
    candidates = []
    for lifetime in np.geomspace(areas[1], 2 * areas[-1], 10):
        step = 1 / min(16 * lifetime, 8 * areas[-1])
        sizes = step * np.arange(min(nyquist / step, _MOST_FREQUENCIES))
        frequencies = np.outer(sizes, [1, -1]).ravel()
        times = filters.areas[rows]
        exponents = (times / lifetime) ** 2 + 2j * np.pi * np.outer(frequencies, times)
        decays = np.exp(-exponents)
        gains, sizes = _regress(decays, filters.transverse[rows], values[rows])
        # Of aliases and mirror images, the first is the lowest and positive.
        best = np.argmax(gains >= gains.max() * (1 - 1e-9))
        candidates.append((gains[best], frequencies[best], lifetime, sizes[best]))
    return max(candidates)[1:]


def scan_revivals(model: Model, filters: Filters, fit: Estimate) -> tuple[float, Array]:
    """A guess with a line so strong that the coherence collapses and revives.

    A smooth fit has no coherence left there, so no small step leads from it to the
    line. It comes with the share of that fit's squared residuals that it leaves.
    """
    values, nodes, candidates = fit.values, model.probed(2 * _NARROWEST), []
    lines = filters.weights(nodes).T[1:-1]
    sizes = np.median(lines, axis=1).clip(min=1e-3 * lines.max(axis=1))
    chi = model.dephasing(filters)(fit.means)[0]
    phase = np.exp(-2j * np.pi * model.split(fit.means)["detuning"] * filters.areas)
    for depth, fading in product([2, 10], [1 / chi.max(), 4 / chi.max()]):
        decays = np.exp(-fading * chi - depth * lines / sizes[:, None])
        gains, _ = _regress(decays, filters.transverse * phase[:, None], values)
        k, guess = gains.argmax(), fit.means.copy()
        guess[0] += np.log(fading)
        line = _as_line(depth / sizes[k], nodes[k + 1], _NARROWEST)
        candidates.append((gains[k], np.r_[guess, line]))
    gain, guess = max(candidates, key=lambda pair: pair[0])
    centred = values - np.nansum(values, 0) / (~np.isnan(values)).sum(0).clip(min=1)
    left = np.nansum((values - fit.predicted[0]) ** 2)
    return (np.nansum(centred**2) - gain) / (left or 1e-300), guess


def _as_line(height: float, centre: float, width: float) -> Array:
    """A node's triangle is a line, whose half-width is half the nodes' spacing."""
    area = height * 2 * width * centre
    return np.array([np.log(area), np.log(centre), logit(width / WIDEST), 0])


def scan_lines(model: Model, filters: Filters, fit: Estimate) -> list[Array]:
    """The two lines, of different widths, that would lower the residual most."""
    _, step, root = fit.linearised(fit.scales)
    measured, explained = fit.weights > 0, fit.jacobian @ root
    residuals = fit.residuals[measured] - fit.jacobian @ step
    slopes, rows = (fit.predicted[2] * fit.weights)[measured], np.nonzero(measured)[0]
    found = []
    for width in (0.2, 0.07, 0.02, _NARROWEST):
        nodes = model.probed(2 * width)
        templates = slopes[:, None] * filters.weights(nodes)[rows, 1:-1]
        norms = np.sum(templates**2, 0) - np.sum((explained.T @ templates) ** 2, 0)
        heights = residuals @ templates / norms.clip(min=1e-300)
        gains = np.where(heights > 0, heights * (residuals @ templates), 0)
        best = gains.argmax()
        if gains[best] > 4:
            found.append((gains[best], _as_line(heights[best], nodes[best + 1], width)))
    return [line for _, line in sorted(found, key=lambda pair: -pair[0])[:2]]
