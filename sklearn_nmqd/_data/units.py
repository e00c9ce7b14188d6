"""Units of time, as names state them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from .trajectory import Trajectory

SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
SECONDS |= {"min": 60.0, "h": 3600.0}

_PREFIXES = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m"}
_PREFIXES |= {"μ": "u", "mu": "u"}


def time_unit(name: str) -> str:
    """The unit of time at the end of a name, such as "us"; empty if there is none."""
    text = unicodedata.normalize("NFKC", name)
    text = re.sub(r"(?<=[a-z]{2})(?=[FPNUM]s$)", " ", text)  # As in delayNs.
    word = ["", *re.findall(r"[^\W_]+", text.casefold())][-1]
    for prefix, letter in _PREFIXES.items():
        word = re.sub(f"^{prefix}", letter, word)
    word = re.sub(r"sec(ond)?s?$", "s", word)
    word = {"minute": "min", "hour": "h"}.get(word.removesuffix("s"), word)
    return word if word in SECONDS else ""


def scaled_unit(unit: str) -> tuple[float, str]:
    """The factor and the unit in one such as "1e-6 s", as netCDF allows."""
    match = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?) ?\*? ?([^\W\d]+)", unit, re.I)
    return (float(match[1]), match[2]) if match else (1.0, unit)


def conversion(unit: str, target: str, whose: str) -> float:
    """The factor from one unit of time to another; 1 if either is not stated."""
    if not unit or not target or unit == target:
        return 1.0
    if not time_unit(unit) or not time_unit(target):
        raise ValueError(
            f"{whose}: its times are in {unit}, and others are in {target}. Convert "
            "them, or use them separately."
        )
    return float(f"{SECONDS[time_unit(unit)] / SECONDS[time_unit(target)]:.15g}")


def in_one_unit(runs: Iterable[Trajectory], unit: str = "") -> list[Trajectory]:
    """The runs with their times in `unit`, or else in the first that one states."""
    converted = []
    for index, run in enumerate(runs):
        unit = unit or run.time_unit
        if run.time_unit not in ("", unit):
            factor = conversion(run.time_unit, unit, f"Trajectory {index}")
            run = replace(run, times=np.multiply(run.times, factor), time_unit=unit)
        converted.append(run)
    return converted


def in_seconds(times: pd.Series) -> pd.Series:
    """Durations in seconds, and dates in seconds from the first."""
    if times.dtype.kind == "M":
        times = times - times.min()
    return times / pd.Timedelta(seconds=1)
