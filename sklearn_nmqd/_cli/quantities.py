"""Numbers as a physicist writes them: rounded to their error, and with a unit."""

from dataclasses import dataclass
from math import floor, isfinite, log10

from .._data.units import SECONDS

_TIME_UNITS = {key.replace("u", "µ"): s for key, s in SECONDS.items() if s <= 1}
_HERTZ = {"mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
_MOST_DIGITS = 6


def with_error(value: float, error: float) -> str:
    """The error to one digit, or two if it starts with 1, and the value to match.

    Examples
    --------
    >>> with_error(188.6, 11.2), with_error(10.712, 0.34), with_error(2.31e-7, 4e-9)
    ('189 ± 11', '10.7 ± 0.3', '(2.31 ± 0.04)e-07')
    """
    if not isfinite(value + error) or error <= abs(value) * 10**-_MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS}g}"
    power = floor(log10(max(abs(value), error)))
    if not -4 <= power <= 5:
        return f"({with_error(value / 10**power, error / 10**power)})e{power:+03d}"
    places = -floor(log10(error / 2))
    value, error = round(value, places) + 0.0, round(error, places)
    return f"{value:.{max(places, 0)}f} ± {error:.{max(places, 0)}f}"


@dataclass(frozen=True)
class Units:
    """Times and frequencies in the files' unit, or in a handier multiple of it."""

    time_unit: str

    @property
    def symbol(self) -> str:
        return "µs" if self.time_unit == "us" else self.time_unit

    @property
    def cycles(self) -> str:
        """The unit of a frequency: MHz for times in µs."""
        hertz = {"s": "Hz", "ms": "kHz", "µs": "MHz", "ns": "GHz", "ps": "THz"}
        return hertz.get(self.symbol, f"cycles / {self.symbol or 'time'}")

    def handy(self, time: float) -> tuple[str, float]:
        """The unit in which to write `time`, and the factor to convert to it."""
        if self.symbol in _TIME_UNITS and not 0.1 <= time < 1e4:
            return _handiest(time, _TIME_UNITS[self.symbol], _TIME_UNITS)
        return self.symbol, 1.0

    def time(self, value: float, error: float | None = None) -> str:
        return _written(value, error, *self.handy(value))

    def lifetime(self, value: float, error: float) -> str:
        """With its error, or as a bound if that exceeds half of it."""
        if error < value / 2:
            return self.time(value, error)
        # It is the rate whose error is symmetric, and that may be as low as 0.
        least = value / (1 + 2 * error / value)
        return f"> {self.time(least)}" if least > 0 else "not resolved"

    def handy_frequency(self, frequency: float) -> tuple[str, float]:
        if self.symbol not in _TIME_UNITS:
            return self.cycles, 1.0
        return _handiest(frequency, 1 / _TIME_UNITS[self.symbol], _HERTZ)

    def frequency(self, value: float, error: float) -> str:
        return _written(value, error, *self.handy_frequency(max(abs(value), error)))


def _handiest(value: float, scale: float, units: dict[str, float]) -> tuple[str, float]:
    """The largest of `units` that `value` reaches, and the factor to convert to it."""
    reached = [name for name, size in units.items() if size <= value * scale]
    name = reached[-1] if reached else next(iter(units))
    return name, scale / units[name]


def _written(value: float, error: float | None, unit: str, factor: float) -> str:
    if error is None:
        return f"{float(f'{value * factor:.3g}'):g} {unit}".strip()
    return f"{with_error(value * factor, error * factor)} {unit}".strip()
