"""Pauli expectation values and their errors, from raw counts."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from ..._core import Array
from .names import parse_name
from .records import Request, Run, listing

_COUNT = re.compile(r"n? ?([xyz]{1,6}) ?n? ?([01]{1,6}|[-+] ?1?|plus|minus|up|down)")
_BITS = {"+": "0", "+1": "0", "plus": "0", "up": "0"}
_BITS |= {"-": "1", "-1": "1", "minus": "1", "down": "1"}


def convert_counts(run: Run, request: Request) -> Run:
    """Replace counts such as ``X_0`` and ``X_1``; return any other run as it is."""
    names = _count_columns(run)
    if not names:
        return run
    signed: dict[str, Array] = defaultdict(lambda: np.zeros(len(run.rows)))
    shots: dict[str, Array] = defaultdict(lambda: np.zeros(len(run.rows)))
    for basis, outcomes in names.items():
        counts = np.array([run.values[name] for name in outcomes.values()])
        counts[:, np.isnan(counts).any(axis=0)] = 0
        bits = np.array([[int(bit) for bit in outcome] for outcome in outcomes])
        # A basis also measures each string that has I in place of some letters.
        for mask in list(product([0, 1], repeat=len(basis)))[1:]:
            label = "".join(np.where(mask, list(basis), "I"))
            signed[label] += (-1) ** (bits @ mask) @ counts
            shots[label] += counts.sum(axis=0)

    values, errors, floors = {}, {}, {}
    for label in sorted(signed):
        total = np.where(shots[label] > 0, shots[label], np.nan)
        values[label] = signed[label] / total
        errors[label] = np.sqrt((1 - values[label] ** 2) / total)
        # One shot the other way, so that no count is taken to be exact.
        floors[label] = 2 / total
    request.note(
        f"Read counts in the bases {listing(names)}. Outcome 0 is the eigenvalue +1, "
        "and the first bit belongs to the first letter."
    )
    used = {name for outcomes in names.values() for name in outcomes.values()}
    if others := [name for name in run.values if name not in used]:
        request.note(f"Ignored the column(s) {listing(others, 30)}.")
    return replace(run, values=values, errors=errors, error_floors=floors)


def _count_columns(run: Run) -> dict[str, dict[str, str]]:
    """The column of each outcome in each basis; empty if these are not counts."""
    found = {
        name: (match[1].upper(), match[2].replace(" ", ""))
        for name in run.values
        if (match := _COUNT.fullmatch(parse_name(name).quantity))
    }
    # Beside an outcome of -1, an outcome of 1 is an eigenvalue and not a bit.
    by_sign = any(outcome == "-1" for _, outcome in found.values())
    names: dict[str, dict[str, str]] = defaultdict(dict)
    for name, (basis, outcome) in found.items():
        bits = "0" if by_sign and outcome == "1" else _BITS.get(outcome, outcome)
        names[basis][bits.zfill(len(basis))] = name

    # X_0 and X_1 could also be expectation values on two sites.
    counts = np.array([run.values[name] for name in found])
    counts = counts[~np.isnan(counts)]
    is_tally = np.isrealobj(counts) and (counts == np.abs(np.rint(counts))).all()
    widths = {len(text) for basis in names for text in (basis, *names[basis])}
    has_outcomes = any(len(outcomes) > 1 for outcomes in names.values())
    is_counts = is_tally and has_outcomes and len(widths) == 1 and (counts > 1).any()
    return names if is_counts else {}
