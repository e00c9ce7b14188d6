"""Weighted least squares for lines whose number and shapes are given.

    signal(t) = offset + Σ amplitude exp(i (ω t + φ) - (1 - b) u^p - b u²),  u = rate t

Each series has its own amplitudes and offset. Those are linear, and are projected out
(Golub and Pereyra, 1973), with exact derivatives in the form of Kaufman (1975).
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, wraps
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import Array
from .signal import Signal

OMEGA, RATE, POWER, BLEND, PHASE = range(5)
# The power p and the blend b with which each envelope starts, and what it leaves free.
ENVELOPES: dict[str, tuple[float, float, tuple[int, ...]]] = {
    "exponential": (1, 0, ()),
    "gaussian": (2, 0, ()),
    "stretched": (1, 0, (POWER,)),
    "product": (1, 0.5, (BLEND,)),
}
_RANGES = {POWER: (0.2, 4), BLEND: (0, 1), PHASE: (-np.inf, np.inf)}
# A plain decay that is slower cannot be told from the offset in double precision.
_SLOWEST_DECAY, _SLOWEST_FRINGE = 1e-3, 1e-7
_RIDGE = 1e-13
# Refining ends within 0.05 standard errors of the best values.
_TOLERANCE = 0.05**2
T = TypeVar("T")


class Known(NamedTuple):
    """What is told, and holds for every line, in the units of the data."""

    n_lines: int | None = None
    shape: str | None = None
    offset: complex | None = None
    amplitude: float | None = None
    frequency: float | None = None
    lifetime: float | None = None
    phase: float | None = None
    exponent: float | None = None


class Line(NamedTuple):
    """A wave in the signal's unit of time; one that `turns` is a fringe."""

    omega: float
    rate: float
    power: float
    blend: float
    phase: float
    turns: bool
    envelope: str

    def decay(self, times: Any) -> Any:
        """Minus the logarithm of the envelope."""
        scaled = self.rate * times
        powers = scaled if self.power == 1 else abs(scaled) ** self.power
        return powers + self.blend * (scaled**2 - powers) if self.blend else powers

    def wave(self, times: Array, decay: Array) -> Array:
        # Arithmetic on denormal numbers is very slow.
        exponents = np.maximum(-decay, -100)
        if self.turns or self.phase:
            return np.exp(exponents + 1j * (self.omega * times + self.phase))
        return np.exp(exponents)


class Fit:
    """The best amplitudes of `lines`, and the best offsets unless those are `shared`.

    Offsets that the runs share are parameters like those of the lines.
    """

    def __init__(
        self,
        signal: Signal,
        known: Known,
        lines: Sequence[Line] = (),
        shared: Array | None = None,
    ) -> None:
        self.signal, self.known, self.lines, self.shared = signal, known, lines, shared
        self.memo: dict[Any, Any] = {}
        columns: list[Array] = []
        target = signal.rows
        if shared is not None:
            target = target - shared @ signal.channel_levels
        self.waves, self.decays, self.shifts, self.places = [], [], [], []
        for line in lines:
            # A wave is 1 at the start, so that a late scan cannot underflow.
            shift = line.decay(max(signal.start, 0)) if known.amplitude is None else 0
            decay = line.decay(signal.times)
            wave = signal.roots * line.wave(signal.times, decay - shift)
            first = len(columns)
            if known.amplitude is not None:
                target = target - known.amplitude * wave.real
            else:
                columns += (
                    [wave.real, -wave.imag] if self._has_phase(line) else [wave.real]
                )
            self.places.append(slice(first, len(columns)))
            self.waves.append(wave)
            self.decays.append(decay)
            self.shifts.append(shift)
        self.n_used = len(columns)
        if shared is None and known.offset is None:
            columns += signal.levels
        rows = np.array([*columns, target]).swapaxes(0, 1)
        self.columns, gram = rows[:, :-1], rows[:, :-1] @ rows.swapaxes(1, 2)
        self.inverse = inverse_gram(gram[..., :-1])
        solution = gram[:, None, :, -1] @ self.inverse
        self.coefficients = solution[:, 0]
        self.residual = target - (solution @ self.columns)[:, 0]
        self.rss = float(np.vdot(self.residual, self.residual))

    def with_lines(self, lines: Sequence[Line]) -> "Fit":
        return Fit(self.signal, self.known, lines, self.shared)

    def on(self, signal: Signal) -> "Fit":
        return Fit(signal, self.known, self.lines)

    def _has_phase(self, line: Line) -> bool:
        return (line.turns or self.signal.is_complex) and self.known.phase is None

    @cached_property
    def free(self) -> list[tuple[int, int]]:
        """The line and the kind of each parameter that is not linear."""
        known, pairs = self.known, []
        for index, line in enumerate(self.lines):
            kinds = [OMEGA] * (line.turns and known.frequency is None)
            kinds += [RATE] * (known.lifetime is None)
            kinds += ENVELOPES[line.envelope][2] * (known.exponent is None)
            kinds += [PHASE] * (known.amplitude is not None and self._has_phase(line))
            pairs += [(index, kind) for kind in kinds]
        return pairs

    @cached_property
    def dof(self) -> int:
        signal, n_shared = self.signal, 0 if self.shared is None else len(self.shared)
        n_parameters = signal.n_series * self.columns.shape[1] + len(self.free)
        return signal.n_values - signal.outlier_counts[0] - n_parameters - n_shared

    @property
    def noise(self) -> float:
        """The variance that the residual shows."""
        return self.rss / max(self.dof, 1) + self.signal.floor

    @cached_property
    def mixing(self) -> Array:
        """What turns the real coefficients of the lines into complex amplitudes."""
        mixing = np.zeros((self.n_used, len(self.lines)), complex)
        for index, place in enumerate(self.places):
            mixing[place, index] = (1, 1j)[: place.stop - place.start]
        return mixing

    @cached_property
    def amplitudes(self) -> Array:
        """Of `waves`: complex, (n_series, n_lines)."""
        linear = self.coefficients[:, : self.n_used] @ self.mixing
        return linear if self.known.amplitude is None else linear + self.known.amplitude

    @property
    def offsets(self) -> Array:
        """Of each series, from its centre."""
        own = self.coefficients[:, self.n_used :]
        if self.shared is not None:
            own = np.tile(self.shared, self.signal.n_runs).reshape(len(own), -1)
        return own @ np.array((1, 1j)[: own.shape[1]])

    def predict(self, times: Array) -> Array:
        """Each series, from its centre, at `times` (1 or n_series, n); complex."""
        total = self.offsets[:, None] + 0 * times
        for line, shift, own in zip(
            self.lines, self.shifts, self.amplitudes.T, strict=True
        ):
            total = total + own[:, None] * line.wave(times, line.decay(times) - shift)
        return total

    @cached_property
    def misses(self) -> Array:
        """What the fit leaves over, without weights, and at the outliers too."""
        signal = self.signal
        if not signal.outlier_counts[0]:
            return self.residual / signal.weights
        fitted = (signal.axes * self.predict(signal.times)).real
        return (signal.values - fitted) * signal.measured

    @cached_property
    def slopes(self) -> Array:
        """The derivatives (n_series, n_free, n_rows) of the weighted signal."""
        times, slopes = self.signal.times, []
        parts = [
            a[:, None] * wave
            for a, wave in zip(self.amplitudes.T, self.waves, strict=True)
        ]
        for index, kind in self.free:
            line, part, decay = self.lines[index], parts[index], self.decays[index]
            if kind in (OMEGA, PHASE):
                slopes.append(-part.imag * (times if kind == OMEGA else 1))
            elif kind == RATE:
                steep = (
                    decay + line.blend * (line.rate * times) ** 2
                    if line.blend
                    else decay
                )
                slopes.append(part.real * steep * (-line.power / line.rate))
            elif kind == POWER:
                slopes.append(
                    -part.real * decay * np.log(abs(line.rate * times) + 1e-300)
                )
            else:
                slopes.append(part.real * line.rate * times * (1 - line.rate * times))
        if self.shared is not None:
            slopes += list(self.signal.channel_levels.swapaxes(0, 1))
        return np.array(slopes).reshape(-1, *self.residual.shape).swapaxes(0, 1)

    @cached_property
    def response(self) -> Array:
        """How much of each slope the columns mimic: (n_series, n_free, n_columns)."""
        return self.slopes @ self.columns.swapaxes(1, 2) @ self.inverse

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        jacobian = (self.slopes - self.response @ self.columns).swapaxes(0, 1)
        jacobian = jacobian.reshape(-1, self.residual.size)
        return jacobian @ jacobian.T, jacobian @ self.residual.ravel()

    @cached_property
    def covariance(self) -> Array:
        """Of the parameters that are not linear, for noise of variance 1."""
        return inverse_gram(self.normal_equations[0])

    def descent(self) -> Iterator[tuple["Fit", float]]:
        """The steps of Levenberg and Marquardt, each with the gain that it expects."""
        fit, damping = self, 0.0
        for _ in range(30):
            step, gain = fit._step(damping)
            yield fit, gain
            if not gain > _TOLERANCE * fit.noise:
                return
            lines = [list(line) for line in fit.lines]
            for (index, kind), change in zip(fit.free, step.tolist(), strict=False):
                lines[index][kind] += change
            shared = None if fit.shared is None else fit.shared + step[len(fit.free) :]
            trial = Fit(fit.signal, fit.known, list(map(Line._make, lines)), shared)
            if 0 < fit.rss - trial.rss < 10 * _TOLERANCE * fit.noise:
                yield trial, 0.0
                return
            is_good = fit.rss - trial.rss > gain / 4
            damping = damping / 10 if is_good else max(10 * damping, 1e-2)
            fit = trial if trial.rss < fit.rss else fit

    def refined(self, n_steps: int | None = None) -> "Fit":
        return deque(islice(self.descent(), n_steps), maxlen=1)[0][0]

    def _step(self, damping: float) -> tuple[Array, float]:
        """A parameter that would leave its range stops there, and the others adapt."""
        gram, gradient = self.normal_equations
        step = (inverse_gram(gram, damping) if damping else self.covariance) @ gradient
        if stopped := self._confine(step):
            rest = np.ones(len(step), bool)
            rest[stopped] = False
            pull = (gradient - gram @ step)[rest]
            step[rest] += inverse_gram(gram[rest][:, rest], damping) @ pull
            self._confine(step)
        return step, abs(float(step @ (2 * gradient - gram @ step)))

    def _confine(self, step: Array) -> list[int]:
        """Shorten the entries of `step` that go too far, and say which they were."""
        (spacing, is_even), stopped = self.signal.grid, []
        nyquist = np.pi / spacing if is_even else np.inf
        for place, (index, kind) in enumerate(self.free):
            line: Any = self.lines[index]
            low, high = _RANGES.get(kind) or (
                -nyquist if self.signal.is_complex else 0,
                nyquist,
            )
            if kind == RATE:
                slowest = _SLOWEST_FRINGE if line.turns else _SLOWEST_DECAY
                low = max(line.rate / 10, slowest)
                high = min(4 * line.rate + 1, self.signal.fastest)
            if not low <= (value := line[kind] + step[place]) <= high:
                step[place] = min(max(value, low), high) - line[kind]
                stopped.append(place)
        return stopped


def once(function: Callable[[Fit], T]) -> Callable[[Fit], T]:
    """Keep the result with the fit that it is about."""

    @wraps(function)
    def remembering(fit: Fit) -> T:
        if function not in fit.memo:
            fit.memo[function] = function(fit)
        return fit.memo[function]

    return remembering


def inverse_gram(gram: Array, damping: float = 0.0) -> Array:
    """It stays finite, and is huge, along what the data do not determine."""
    unit = _identity(gram.shape[-1])
    return np.linalg.inv(gram + unit * ((_RIDGE + damping) * gram + 1e-150))


_identity = cache(np.eye)
