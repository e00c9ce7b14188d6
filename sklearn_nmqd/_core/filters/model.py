"""The spectrum as a smooth background with lines, and what a qubit in it would read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from .. import Array
from .functions import Filters

# In ln f. Between nodes S is taken as linear, which is right to 3e-4 for 1/f.
KNOT_STEP, _NODE_STEP = 0.25, 0.04
# The greatest half-width of a line, over its frequency. Anything wider is background.
WIDEST = 0.35
Response = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Model:
    """What the parameters mean. They come in the order of `sizes`.

    ln S of the background is a straight line in ln f that bends at each knot. Noise
    below `lowest` is static. Contrast, offset and phase each have a departure for each
    of the `decays`, named by their numbers of pulses, and one for all other readings.
    """

    lowest: float
    centre: float
    highest: float
    decays: tuple[int, ...]
    n_channels: int
    relaxation_rate: float  # The known 1 / T1, or 0.

    @classmethod
    def around(cls, filters: Filters, values: Array, relaxation_rate: float) -> "Model":
        """From well below the lowest filter with a value to well above the highest."""
        is_read = filters.shows_coherence(values)
        durations, n_pulses = filters.durations[is_read], filters.n_pulses[is_read]
        peaks = n_pulses.clip(min=1) / 2 / durations
        low, high = 0.05 / durations.max(), 100 * peaks.max()
        decays, counts = np.unique(n_pulses, return_counts=True)
        named = tuple(decays[counts >= 5].tolist())
        return cls(low, np.median(peaks), high, named, values.shape[1], relaxation_rate)

    def probed(self, step: float) -> Array:
        """The frequencies that the filters pass, at this `step` in ln f."""
        return log_grid(4 * self.lowest, self.highest / 50, step)

    @cached_property
    def knots(self) -> Array:
        """In ln(f / centre)."""
        return np.log(log_grid(self.lowest, self.highest, KNOT_STEP) / self.centre)

    @cached_property
    def nodes(self) -> Array:
        return log_grid(self.lowest, self.highest, _NODE_STEP)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """After these come the lines, with four parameters each."""
        return {
            "power_law": 2,  # ln S at the centre, and the slope.
            "bends": len(self.knots),
            "static": 1,  # ln of the variance.
            "detuning": 1,
            "population_rate": 1,
            "contrast": 1,
            "offset": self.n_channels,
            "departures": 3 * (len(self.decays) + 1),
        }

    def split(self, parameters: Array) -> dict[str, Array]:
        """Views of the parameters, by name."""
        *parts, lines = np.split(parameters, np.cumsum(list(self.sizes.values())))
        return dict(zip(self.sizes, parts, strict=True), lines=lines.reshape(-1, 4))

    def basis(self, frequencies: Array) -> Array:
        """ln S of the background is this times the first parameters."""
        x = np.log(frequencies.clip(self.lowest, self.highest) / self.centre)[:, None]
        outwards = np.where(self.knots < 0, -1, 1) * (x - self.knots)
        bends = KNOT_STEP / 2 * np.logaddexp(0, outwards * 2 / KNOT_STEP)
        return np.hstack([np.ones_like(x), x, bends])

    def spectrum(self, parameters: Array, frequencies: Array) -> tuple[Array, Array]:
        """S, and its Jacobian."""
        basis = self.basis(frequencies)
        total = _exp(basis @ parameters[: basis.shape[1]])
        n_others = sum(self.sizes.values()) - basis.shape[1]
        columns = [total[:, None] * basis, np.zeros((len(total), n_others))]
        for line in self.split(parameters)["lines"]:
            columns.append(_line(line, frequencies))
            total = total + columns[-1][:, 0]
        return total, np.hstack(columns)

    def dephasing(self, filters: Filters) -> Response:
        """A function from parameters to χ (n,) and its Jacobian, T1 included."""
        weights, basis = filters.weights(self.nodes), self.basis(self.nodes)
        n_others = sum(self.sizes.values()) - basis.shape[1] - 1

        def evaluate(parameters: Array) -> tuple[Array, Array]:
            parts = self.split(parameters)
            smooth = weights @ (_exp(basis @ parameters[: basis.shape[1]]) * basis.T).T
            static = filters.areas[:, None] ** 2 / 2 * _exp(parts["static"])
            lines = [_filtered_line(line, filters) for line in parts["lines"]]
            chi = sum(part[:, 0] for part in (smooth, static, *lines))
            chi = chi + self.relaxation_rate / 2 * filters.durations
            others = np.zeros((len(chi), n_others))
            return chi, np.hstack([smooth, static, others, *lines])

        return evaluate

    def response(self, filters: Filters) -> Callable[[Array], tuple[Array, ...]]:
        """A function from parameters to values (n, c), Jacobian and slope by χ."""
        dephasing, first = self.dephasing(filters), len(self.knots) + 3
        is_in = filters.n_pulses[:, None] == np.array(self.decays, int)
        is_in = np.column_stack([is_in, ~is_in.any(axis=1)])
        angles, longest = 2 * np.pi * filters.areas[:, None], filters.durations.max()

        def evaluate(parameters: Array) -> tuple[Array, ...]:
            parts, (chi, chi_slopes) = self.split(parameters), dephasing(parameters)
            gain, shift, turn = (parts["departures"].reshape(3, -1) @ is_in.T)[
                ..., None
            ]
            exponent = chi[:, None] + 1j * (parts["detuning"] * angles + turn)
            coherent = filters.transverse * np.exp(-exponent)
            rate = max(parts["population_rate"][0], -1 / (longest or 1))
            z, z_slope = (filters.longitudinal * a[:, None] for a in filters.z(rate))
            contrast, ideal = parts["contrast"] + gain, coherent.real + z
            by_chi, by_phase = -contrast * coherent.real, contrast * coherent.imag
            ones = np.ones_like(ideal)
            columns = [by_phase * angles, contrast * z_slope, ideal]
            columns += [ones * row for row in np.eye(self.n_channels)]
            columns += [
                a * b[:, None] for a in (ideal, ones, by_phase) for b in is_in.T
            ]
            jacobian = by_chi[..., None] * chi_slopes[:, None]
            jacobian[..., first : first + len(columns)] = np.stack(columns, axis=-1)
            return parts["offset"] + shift + contrast * ideal, jacobian, by_chi

        return evaluate


def log_grid(low: float, high: float, step: float) -> Array:
    return low * np.exp(np.arange(0, np.log(high / low), step))


def _exp(exponents: Array) -> Array:
    """A wild step of the optimiser must not overflow."""
    return np.exp(np.clip(exponents, -150, 150))


def _line(parameters: Array, frequencies: Array) -> Array:
    """The Jacobian (n, 4) of a pseudo-Voigt line, whose first column is the line.

    The parameters are ln of its area, ln of its frequency, and the logits of its
    half-width over `WIDEST` and of its Lorentzian share.
    """
    (area, centre), (width, share) = _exp(parameters[:2]), line_shape(parameters)
    half_width = width * centre
    z = np.clip((frequencies - centre) / half_width, -1e50, 1e50)
    gauss = (1 - share) * np.sqrt(np.log(2) / np.pi) * np.exp2(-(z**2))
    lorentz = share / np.pi / (1 + z**2)
    shape, slope = gauss + lorentz, -2 * z * (np.log(2) * gauss + lorentz / (1 + z**2))
    by_width = -shape - z * slope
    by_centre = by_width - slope * centre / half_width
    by_share = (1 - share) * lorentz - share * gauss
    columns = shape, by_centre, (1 - width / WIDEST) * by_width, by_share
    return area / half_width * np.column_stack(columns)


def line_shape(parameters: Array) -> Array:
    """A line's half-width over its frequency, and its Lorentzian share."""
    return expit(parameters[2:].clip(-12, 12)) * [WIDEST, 1]


def line_nodes(parameters: Array) -> Array:
    """Frequencies that follow a line's core, and its wings to a factor of e**6."""
    width = line_shape(parameters)[0]
    steps = np.arcsinh(6 / width) * np.linspace(-1, 1, 161)
    return _exp(parameters[1]) * np.exp(width * np.sinh(steps))


def _filtered_line(parameters: Array, filters: Filters) -> Array:
    nodes = line_nodes(parameters)
    return filters.weights(nodes) @ _line(parameters, nodes)
