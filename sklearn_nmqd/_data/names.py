"""What the name of a column says about it."""

# ruff: noqa: RUF001 (columns are named with Greek letters)

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from .units import time_unit

_PARTS = {"re": "re", "real": "re", "im": "im", "imag": "im", "imaginary": "im"}
_ERRORS = {"std", "stdev", "stddev", "sd", "se", "sem", "stderr", "err", "error"}
_ERRORS |= {"errors", "errs", "errorbar", "errorbars", "stds"}
_ERRORS |= {"unc", "uncertainty", "uncertainties"}
_FILLERS = {"mean", "avg", "average", "value", "val", "exp", "expect", "expval"}
_FILLERS |= {"expectation", "count", "counts", "part", "standard", "deviation", "dev"}
_UNIT = r"[fpnuμm]?s|sec|seconds|au"
_OTHER_UNIT = (
    r"[kMGT]?Hz|[nuμmk]?[VAW]|dBm?|[uμm]?[TK]|G|[mk]?eV|[nuμmc]m"
    r"|deg(rees?)?|°|rad(ians?)?"
)
_NO_UNIT = r"a\. ?u\.?|arb\.? ?u(nits?)?\.?|counts?|cps|c/s|%|norm(\.|alized)?"
_KNOWN_UNIT = re.compile(rf"[fpnuμm]?s|[Ss]ec(onds?)?|{_OTHER_UNIT}|{_NO_UNIT}")
_OTHER_SWEEP = re.compile(
    r"\b(freq|frequency|detuning|wavelength)\b|\b(amp|amplitude|bias|flux|gain|power)$"
)
_EXPONENTS = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6}
_PREFIXED = re.compile(r"([pnuμmkM]?)(V|A|W|T|Hz|eV|rad|cps|c/s)")
_BRACKETS = re.compile(r"(.*?)(\s*)[(\[]([^\d()\[\]]*)[)\]]")
# Between the words of tauList and xErr, but not within mV or kHz.
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z]{2})")

# Each pattern is matched against the words of a name, joined by spaces.
_ROLES = {
    "time": r"(t|tau|τ|(\w+ )?(times?|delays?)|wait|duration)"
    rf"( ?(list|array|axis|vec|vector|vals|values|points|pts))?( ?({_UNIT}))?",
    "run": r"(run|traj|trajectory|trial|rep|repetition|experiment|prep|preparation"
    r"|init|initial)( ?(id|name|index|number|state))?",
    "label": r"op|operator|observable|pauli|basis|axis|component|channel|variable"
    r"|quantity|site|qubit|index",
    "outcome": r"outcomes?|bit ?strings?|bits",
    "shot": r"(shot|single shot)( ?(id|idx|index|number|no|nr))?",
    "shots": r"((n|num|number|number of|total) ?)?shots",
    "derived": r"(\w+ )*(purity|entropy|trace|norm|concurrence|negativity)",
    "bookkeeping": r"step|row|(series )?id|idx|unnamed \d+|time ?stamp",
}
_REPEAT = re.compile(r"(rep|repeat|repetition|trial)s?( ?(id|idx|index|number|no|nr))?")
_PAULI = re.compile(r"(?:sigma|σ|sig|pauli|bloch|s|r)?([ixyz]{1,6})(q?\d*)")
_ENTRY = re.compile(r"(?:rho|ρ|dm|r) ?(?:(\d)(\d)|(\d+) (\d+))")


@dataclass(frozen=True)
class Name:
    """A column's name taken apart: ``Re(rho01) err`` is an error of a real part."""

    words: tuple[str, ...]
    part: str | None
    is_error: bool

    @cached_property
    def quantity(self) -> str:
        """What is measured, the same for its value, its parts and its errors."""
        return " ".join(self.words)

    @cached_property
    def role(self) -> str | None:
        """The job of a column that does not hold measurements."""
        if self.is_error:
            return None
        roles = (key for key in _ROLES if re.fullmatch(_ROLES[key], self.quantity))
        return next(roles, None)

    @cached_property
    def counts_repeats(self) -> bool:
        """Whether a column numbers the repeats of one experiment."""
        return bool(_REPEAT.fullmatch(self.quantity))

    @cached_property
    def is_site(self) -> bool:
        """Whether a column says which part of the system was measured."""
        return self.quantity in ("site", "qubit", "index")

    @cached_property
    def pauli(self) -> tuple[str, str] | None:
        """The Pauli string and the site: ("X", "3") for ``sigma_x_3``."""
        match = _PAULI.fullmatch("".join(self.words))
        return (match[1].upper(), match[2]) if match else None

    @cached_property
    def entry(self) -> tuple[int, int] | None:
        """The row and column of a matrix entry, numbered as in the name."""
        if match := _ENTRY.fullmatch(self.quantity):
            row, column = (int(index) for index in match.groups() if index)
            return row, column
        return None


@lru_cache(maxsize=4096, typed=True)
def parse_name(name: Hashable) -> Name:
    text = _CAMEL_CASE.sub(" ", without_unit(str(name))).casefold()
    text = re.sub(r"^(±|\+/?-)$|\bs\.(e\.m|e|d)\b", "std", text).replace("∠", "phase ")
    # Drop a column number, a unit and the argument of a function of time.
    text = re.sub(r"^(\(\d+\)|\d+:)|(?<=.)\(t\)", "", text)
    text = re.sub(r"(?<=error)[ _-]bars?", "", text)
    text = re.sub(r"\b(err|error|std|sem)(?=\d)", r"\1 ", text)
    text = re.sub(r"^(re|im)(?=rho|ρ)|(?<=^[xyz])(?=err$|std$)", r"\g<0> ", text)
    text = re.sub(r"^([yiq]) ?(vals?|data)$", r"\1", text)
    words = re.findall(r"[^\W_]+|[-+](?![^\W\d])", text)
    is_error = bool(_ERRORS.intersection(words))
    if words[-1:] in (["sigma"], ["σ"]):
        words, is_error = words[:-1], True
    part = next((_PARTS[word] for word in words if word in _PARTS), None)
    markers = _ERRORS | _FILLERS | _PARTS.keys()
    return Name(tuple(word for word in words if word not in markers), part, is_error)


def owners_of(error: Name, values: Sequence[Name]) -> list[int]:
    """The positions of the `values` whose errors a column holds.

    A bare "std" serves every column, "Error2" serves "Signal2", and "a_error" serves
    "a_prob" if nothing else starts alike.
    """
    fitting = {
        position: value
        for position, value in enumerate(values)
        if error.is_error and not value.is_error and error.part in (None, value.part)
    }
    same = [
        position
        for position, value in fitting.items()
        if error.quantity in ("", value.quantity, *re.findall(r"\d+$", value.quantity))
    ]
    alike = [p for p, value in fitting.items() if value.words[:-1] == error.words]
    return same or alike * (len(alike) == 1)


def is_time_name(name: object) -> bool:
    """Whether a name is that of a time, unlike "T (mK)"."""
    is_named = isinstance(name, str) and parse_name(name).role == "time"
    return is_named and not is_not_time("", unit_of(str(name)))


def mentions_time(name: Hashable) -> bool:
    """Whether the name of a setting has a word for a time in it, as delays_q3 has."""
    quantity = parse_name(name).quantity
    return bool(re.search(r"\b(time|delay|duration|tau)|^t\b|^t\d", quantity))


def is_state_name(name: str) -> bool:
    """Whether a name is that of a Pauli operator or a matrix entry."""
    return bool(parse_name(name).pauli or parse_name(name).entry)


def site_and_operator(name: str) -> tuple[str, str]:
    """("q3", "X") for ``X_q3`` or ``q3_sigma_x``; no site and the name, otherwise."""
    words = parse_name(name).words
    for cut in range(len(words), 0, -1):
        for own, rest in (words[:cut], words[cut:]), (words[-cut:], words[:-cut]):
            if pauli := Name(own, None, False).pauli:
                return "_".join(filter(None, [*rest, pauli[1]])), pauli[0]
    return "", name


def _split_unit(name: str) -> tuple[str, str]:
    """A name without the unit in brackets at its end, and that unit."""
    text = unicodedata.normalize("NFKC", name[:200]).strip()
    match = _BRACKETS.fullmatch(text)
    if not match or match[1].casefold() in ("", *_PARTS):
        return text, ""
    # Without a space, the brackets more often hold an argument, as in P(e) or std(A).
    is_known = _KNOWN_UNIT.fullmatch(match[3]) and match[3] not in "AGKTW"
    return (match[1], match[3].strip()) if match[2] or is_known else (text, "")


def without_unit(name: str) -> str:
    return _split_unit(name)[0]


def unit_of(name: str) -> str:
    """The unit in brackets at the end of a name; empty if there is none."""
    return _split_unit(name)[1]


def is_unit(text: str) -> bool:
    """Whether a cell holds a familiar unit, and nothing else."""
    unit = unicodedata.normalize("NFKC", text).strip("()[] ")
    return bool(_KNOWN_UNIT.fullmatch(unit))


def is_not_time(name: str, unit: str) -> bool:
    """Whether a column says that it is a frequency, a voltage or the like."""
    unit = unicodedata.normalize(
        "NFKC", unit or name.rpartition("_")[2] * ("_" in name)
    )
    quantity = parse_name(name).quantity
    return not time_unit(unit) and bool(
        _OTHER_SWEEP.search(quantity) or re.fullmatch(_OTHER_UNIT, unit)
    )


def unit_ratio(unit: str, other: str) -> float:
    """How many of `other` make one `unit`; 1 unless only their prefixes differ."""
    first, second = (
        _PREFIXED.fullmatch(unicodedata.normalize("NFKC", text))
        for text in (unit, other)
    )
    if not first or not second or first[2] != second[2]:
        return 1.0
    return 10.0 ** (_EXPONENTS[first[1]] - _EXPONENTS[second[1]])


def entry_names(dim: int) -> list[str]:
    """Names for the entries of a density matrix, row by row."""
    gap = "_" if dim > 10 else ""
    return [f"rho_{row}{gap}{column}" for row in range(dim) for column in range(dim)]
