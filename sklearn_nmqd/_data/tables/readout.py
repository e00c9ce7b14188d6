"""Join the parts of a complex signal: real and imaginary, or magnitude and phase."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core import Array
from ..names import parse_name
from ..wording import arg
from .numbers import to_complex
from .records import Request, Run, listing

_PARTS = {
    "re": r"i|in ?phase|avgi",
    "im": r"q|quadrature|avgq",
    "magnitude": r"(mag|magn|magnitude|amp|ampl|amplitude)s?|abs|modulus",
    "phase": r"phases?|angles?|arg|phi",
}
_UNIT = re.compile(r"(^| )([mu]?v|dbm?|deg|degrees?|rad|radians?)$")
_ANGLES = ("deg", "°", "rad")


class Part(NamedTuple):
    part: str
    quantity: str


def readout_part(name: str) -> Part | None:
    """Which part of which signal a name could stand for: ("im", "2") for ``Q2``."""
    parsed = parse_name(name)
    if parsed.part:
        return Part(parsed.part, parsed.quantity)
    text = _UNIT.sub("", parsed.quantity)
    if name.startswith("|") and name.count("|") == 2:
        return Part("magnitude", text)
    # A word of its own comes first, since the q of "I_q0" and "phase_q0" is a qubit.
    for ending in r"\b", r"(?=\d+$)":
        for part, pattern in _PARTS.items():
            rest, count = re.subn(rf"\b({pattern}){ending}", "", text, count=1)
            if count:
                return Part(part, " ".join(rest.split()))
    return None


def join_parts(run: Run, request: Request) -> Run:
    """Replace each pair of parts by one complex channel."""
    parts = [(part, name) for name in run.values if (part := readout_part(name))]
    names = dict(reversed(parts))
    sizes = [part for part in names if part.part == "magnitude"]
    phases = [part for part in names if part.part == "phase"]
    if len(sizes) == len(phases) == 1 and _may_match(sizes[0], phases[0]):
        names[Part("phase", sizes[0].quantity)] = names.pop(phases[0])
    joined = replace(run, values={}, errors=dict(run.errors), units=dict(run.units))
    pairs, spent = {}, set()
    for quantity in dict.fromkeys(part.quantity for part in names):
        real, imaginary, size, phase = (names.get(Part(p, quantity)) for p in _PARTS)
        if real and imaginary and _unit(run, real) == _unit(run, imaginary):
            request.note("Joined columns of real and imaginary parts, or I and Q.")
            column = cartesian(run.values[real], run.values[imaginary], run.source)
            error = complex_error(run.errors.get(real), run.errors.get(imaginary))
            pairs[real] = quantity, column, error
            spent |= {imaginary, size, phase}
            if polar := list(filter(None, [size, phase])):
                request.note(f"Ignored {listing(polar)}, which the parts determine.")
        elif size and phase and _is_polar(run, size, phase):
            request.note(
                f"Joined {size!r} and {phase!r} into one complex signal. For the "
                "magnitude alone, which may decay otherwise, give "
                f"{arg('columns', size)}."
            )
            pairs[size] = quantity, *_polar(run, size, phase, request)
            spent.add(phase)

    for name, column in run.values.items():
        if name in pairs:
            quantity, column, error = pairs[name]
            label = quantity.replace(" ", "_") or "signal"
            label = f"{label} (complex)" if label in run.values else label
            joined.values[label], joined.units[label] = column, run.units.get(name, "")
            if error is not None:
                joined.errors[label] = error
        elif name not in spent:
            joined.values[name] = column
    joined.errors = {k: v for k, v in joined.errors.items() if k in joined.values}
    angles = [name for name in joined.values if _unit(joined, name).startswith(_ANGLES)]
    if angles and not request.columns:
        request.warn(
            "angle",
            f"{listing(angles)} is an angle, which is not linear in the state and "
            f"gives false modes. Choose the others with {arg('columns')}; or, to join "
            "it to its magnitude, name them 'magnitude' and 'phase'.",
        )
    return joined


def _may_match(size: Part, phase: Part) -> bool:
    """Whether the only phase is that of the only magnitude, unlike q0's and q1's."""
    numbers = [re.findall(r"\d+", part.quantity) for part in (size, phase)]
    return not all(numbers) or numbers[0] == numbers[1]


def cartesian(real: Array, imaginary: Array, source: str) -> Array:
    if real.imag.any() or imaginary.imag.any():
        raise ValueError(
            f"{source}: a real or imaginary part holds complex numbers. Read one of "
            "the two alone, or rename it."
        )
    return to_complex(real.real, imaginary.real)


def complex_error(first: Array | None, second: Array | None) -> Array | None:
    """The error of a complex number, from those in two perpendicular directions."""
    return None if first is None or second is None else np.hypot(first, second)


def _unit(run: Run, name: str) -> str:
    parsed = parse_name(name)
    ending = None if parsed.part else _UNIT.search(parsed.quantity)
    return (run.units.get(name) or (ending[2] if ending else "")).casefold()


def _is_polar(run: Run, size: str, phase: str) -> bool:
    sizes, phases = run.values[size], run.values[phase]
    is_size = _unit(run, size).startswith("db") or not (sizes.real < 0).any()
    return is_size and np.isrealobj(sizes) and np.isrealobj(phases)


def _polar(
    run: Run, size: str, phase: str, request: Request
) -> tuple[Array, Array | None]:
    modulus, radial = run.values[size], run.errors.get(size)
    if _unit(run, size).startswith("db"):
        modulus = 10 ** (modulus / 20)
        radial = None if radial is None else radial * modulus * np.log(10) / 20
    radian = np.pi / 180 if _is_in_degrees(run, phase, request) else 1
    angular = run.errors[phase] * radian * modulus if phase in run.errors else None
    error = complex_error(radial, angular)
    return modulus * np.exp(1j * radian * run.values[phase]), error


def _is_in_degrees(run: Run, name: str, request: Request) -> bool:
    if (unit := _unit(run, name)).startswith(_ANGLES):
        return not unit.startswith("rad")
    phase = run.values[name][~np.isnan(run.values[name])]
    is_large = abs(phase) > 6.3
    # Radians that were unwrapped also grow large, but start small and do not jump.
    is_degrees = is_large[:1].any() or (abs(np.diff(phase)) > 6.3).any()
    if is_large.any() and not is_degrees:
        raise ValueError(
            f"{run.source}: {name!r} may be in degrees or in radians. End its name in "
            f"(deg) or (rad), or choose one column with {arg('columns')}."
        )
    request.note(
        f"From its values, {name!r} is in {'degrees' if is_degrees else 'radians'}. "
        "If not, end its name in (deg) or (rad)."
    )
    return bool(is_degrees)
