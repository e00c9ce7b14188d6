"""Values and their errors, from single shots and from counts."""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ..._core import Array
from ..names import parse_name
from ..wording import arg
from .records import Request, Run, listing

_COUNT = re.compile(r"n? ?([xyz]{1,6}) ?n? ?([01]{1,6}|[-+] ?1?|plus|minus|up|down)")
_BITS = {"+": "0", "+1": "0", "plus": "0", "up": "0"}
_BITS |= {"-": "1", "-1": "1", "minus": "1", "down": "1"}
_LEVELS = {"g": "0", "ground": "0", "zero": "0", "zeros": "0", "false": "0"}
_LEVELS |= {"e": "1", "excited": "1", "one": "1", "ones": "1", "true": "1"}
_LEVELS |= {"dark": "0", "bright": "1", "up": "0", "down": "1", "f": "2", "r": "1"}
_OUTCOME = re.compile(
    r"(?:(n|num|shots|outcome) ?)?(?:0b)?"
    rf"(0x[\da-f]+|[\d ]*\d|[gre]+|{'|'.join(_LEVELS)})( shots)?"
)
_SUCCESSES = re.compile(
    r"(n|num)? ?(1|e|ones|excited|bright|success(es)?|clicks|hits|k)?"
)
_MOST_BITS_FOR_OUTCOMES = 3
_FEWEST_UNNAMED_SHOTS = 16


def average_shots(run: Run, request: Request) -> Run:
    """Replace single shots, in rows of one time or side by side, by their means."""
    names = list(run.values)
    is_binary = {name: _lower_outcome(run.values[name]) is not None for name in names}
    is_unnamed = all(re.fullmatch(r"column \d+", name) for name in names)
    is_numbered = all(re.fullmatch(r"shot ?\d+", parse_name(n).quantity) for n in names)
    if (is_numbered and len(names) > 1) or (
        is_unnamed and all(is_binary.values()) and len(names) >= _FEWEST_UNNAMED_SHOTS
    ):
        rows = np.tile(np.arange(len(run.rows)), len(names))
        shots = {"signal": np.concatenate(list(run.values.values()))}
        run = replace(run, values=shots, errors={})
    elif (
        run.times is not None
        and not run.errors
        and (run.has_shot_numbers or all(is_binary.values()))
        and len(distinct := np.unique(run.times)) < len(run.times)
    ):
        _, first, rows = np.unique(run.times, return_index=True, return_inverse=True)
        run = replace(run, times=distinct, rows=run.rows[first], shots=None)
    else:
        return run

    result = _emptied(run)
    for name, column in run.values.items():
        low = _lower_outcome(column)
        if low == 0 and parse_name(name).pauli:
            column, low = 1 - 2 * column, -1
            request.note("Outcome 0 is the eigenvalue +1.")
        known = ~np.isnan(column)
        n_shots = _nan_if_zero(np.bincount(rows, known))
        totals = pd.Series(np.where(known, column, 0)).groupby(rows).sum().to_numpy()
        result.values[name] = mean = totals / n_shots
        if low is None:
            squares = np.bincount(rows, np.nan_to_num(abs(column - mean[rows]) ** 2))
            result.errors[name] = np.sqrt(squares / n_shots / _nan_if_zero(n_shots - 1))
        else:
            _set_binomial(result, name, mean, n_shots, low)
    request.note(
        f"Averaged about {len(rows) / len(run.rows):.0f} single shots at each time."
    )
    return result


def is_outcome_name(name: str) -> bool:
    """Whether a column may hold the counts of one outcome."""
    quantity = parse_name(name).quantity
    return bool(_OUTCOME.fullmatch(quantity) or _COUNT.fullmatch(quantity))


def is_level(word: str) -> bool:
    """Whether a word names the outcome of a shot."""
    return word.casefold() in _LEVELS


def _lower_outcome(column: Array) -> int | None:
    """The lower outcome, if a column holds only 0 and 1, or only -1 and 1."""
    present = column[~np.isnan(column)]
    return next((low for low in (0, -1) if np.isin(present, (low, 1)).all()), None)


def _nan_if_zero(n_shots: Array) -> Array:
    return np.where(n_shots > 0, n_shots, np.nan)


def _emptied(run: Run) -> Run:
    return replace(run, values={}, errors={}, error_floors={})


def _set_binomial(run: Run, name: str, mean: Array, n_shots: Array, low: int) -> None:
    """Give a run the mean of shots that are `low` or 1, and its error.

    A floor of one stray shot keeps a count with one outcome only from seeming exact.
    """
    run.values[name] = mean
    run.errors[name] = np.sqrt((1 - mean) * (mean - low) / n_shots)
    run.error_floors[name] = (1 - low) / n_shots


def _is_tally(counts: Array) -> bool:
    counts = counts[~np.isnan(counts)]
    return bool(np.isrealobj(counts) and (counts == np.abs(np.rint(counts))).all())


def convert_counts(run: Run, request: Request) -> Run:
    """Replace counts by probabilities or expectations; leave any other run as it is."""
    if bases := _count_columns(run):
        return _expectations(run, bases, request)
    if outcomes := _outcome_columns(run, request):
        return _probabilities(run, outcomes, request)
    return run if run.shots is None else _out_of_shots(run, run.shots, request)


def _outcome_columns(run: Run, request: Request) -> dict[str, str]:
    """The column of each outcome, as in ``count_0``; empty if these are not counts."""
    keys = {
        name: match[2]
        for name in run.values
        if (match := _OUTCOME.fullmatch(parse_name(name).quantity))
    }
    found = dict(zip(_as_digits([*keys.values()]), keys, strict=True))
    width = max(map(len, found), default=0)
    counts = np.array([run.values[name] for name in found.values()])
    is_set = len(found) > 1 and (width > 1 or "0" in found)
    if not found or not (is_set or run.has_outcomes):
        return {}
    # Numbers such as those of count_3 and n_4 name detectors or sites.
    if any(re.search("[3-9]", keys[name]) for name in keys if not name[0].isdecimal()):
        return {}
    is_named = all(re.search("count|shot", name, re.I) for name in found.values())
    if not _is_tally(counts):
        if is_named:
            request.warn(
                "not_counts",
                f"{listing(found.values())} are not whole numbers, so they were not "
                f"taken as counts. If a point marks thousands, give {arg('decimal')}.",
            )
        return {}
    # Bare numbers also name channels, whose sum would not be constant.
    is_named |= all(name.lower().startswith("n") for name in found.values())
    is_named |= any("x" in key for key in keys.values())
    are_bits = all(re.fullmatch("[01 ]{2,}", name) for name in keys)
    is_named |= are_bits and np.isnan(counts).any()
    is_full = len({*np.nansum(counts, axis=0)} - {0}) == 1
    is_counts = run.has_outcomes or ((is_named or is_full) and (counts > 1).any())
    return found if is_counts else {}


def _as_digits(keys: list[str]) -> list[str]:
    """Outcomes as a digit for each system, also from Qiskit's 0x5, 5 and "1 01"."""
    if any(re.search("^0x|[3-9]", key) for key in keys):
        with suppress(ValueError):
            keys = [f"{int(key, 16 if 'x' in key else 10):b}" for key in keys]
    letters = str.maketrans("gre", "011", " ")
    digits = [_LEVELS.get(key, key).translate(letters) for key in keys]
    return [own.zfill(max(map(len, digits))) for own in digits]


def _counts(run: Run, names: Collection[str]) -> Array:
    """The counts (n_outcomes, n_rows), with none at all in a row that lacks one.

    Qiskit leaves out an outcome that never came. Under names other than its bare keys,
    an empty cell is such an outcome only if the others make up the shots.
    """
    counts = np.array([run.values[name] for name in names])
    n_shots, has_gap = np.nansum(counts, axis=0), np.isnan(counts).any(axis=0)
    if not all(re.fullmatch(r"0x\w+|[\d ]+", name) for name in names):
        fewest = n_shots[~has_gap].min(initial=n_shots.max())
        usual = fewest if run.shots is None else run.shots
        counts[:, has_gap & (n_shots < usual)] = 0
    return np.nan_to_num(counts)


def _probabilities(run: Run, names: dict[str, str], request: Request) -> Run:
    outcomes = sorted(names)
    counts = _counts(run, [names[outcome] for outcome in outcomes])
    n_shots = _nan_if_zero(counts.sum(axis=0))
    width = len(outcomes[0])
    if width > _MOST_BITS_FOR_OUTCOMES:
        events = {
            f"P1_{bit}": [outcome[bit] == "1" for outcome in outcomes]
            for bit in range(width)
        }
        meaning = "the probability of 1 in each bit, counted from the left"
    else:
        possible = sorted({*outcomes, *map("".join, product("01", repeat=width))})
        events = {f"P{one}": [o == one for o in outcomes] for one in possible[1:]}
        meaning = f"the probability of each outcome but {possible[0]}"
    result = _emptied(run)
    for label, is_hit in events.items():
        _set_binomial(result, label, is_hit @ counts / n_shots, n_shots, 0)
    request.note(f"Read the counts of {listing(names.values())} as {meaning}.")
    request.note_ignored([name for name in run.values if name not in names.values()])
    return result


def _out_of_shots(run: Run, shots: Array, request: Request) -> Run:
    """Give errors to the counts, or the fractions, of a stated number of shots."""
    result = replace(run, values={}, errors=dict(run.errors))
    result.error_floors, shots = dict(run.error_floors), _nan_if_zero(shots)
    for name, column in run.values.items():
        result.values[name] = column
        if name in run.errors or np.iscomplexobj(column):
            continue
        low = -1 if parse_name(name).pauli else 0
        if _SUCCESSES.fullmatch(parse_name(name).quantity) and (column > 1).any():
            column = column / shots
        hits = (column - low) / (1 - low) * shots
        # Anything but a whole number of shots was calibrated, and has other noise.
        if ((abs(hits - np.rint(hits)) > 0.01) | (hits < 0) | (hits > shots)).any():
            continue
        request.note(f"Took {name!r} as an average over the stated number of shots.")
        _set_binomial(result, name, column, shots, low)
    return result


def _expectations(run: Run, names: dict[str, dict[str, str]], request: Request) -> Run:
    """Pauli expectation values, from the column of each outcome in each basis."""
    signed: dict[str, Array] = defaultdict(lambda: np.zeros(len(run.rows)))
    shots: dict[str, Array] = defaultdict(lambda: np.zeros(len(run.rows)))
    for basis, outcomes in names.items():
        counts = _counts(run, outcomes.values())
        bits = np.array([[int(bit) for bit in outcome] for outcome in outcomes])
        # A basis also measures each string that has I in place of some letters.
        for mask in list(product([0, 1], repeat=len(basis)))[1:]:
            label = "".join(np.where(mask, list(basis), "I"))
            signed[label] += (-1) ** (bits @ mask) @ counts
            shots[label] += counts.sum(axis=0)

    result = _emptied(run)
    for label in sorted(signed):
        total = _nan_if_zero(shots[label])
        _set_binomial(result, label, signed[label] / total, total, -1)
    request.note(
        f"Read counts in the bases {listing(names)}. Outcome 0 is the eigenvalue +1, "
        "and the first bit belongs to the first letter."
    )
    used = {name for outcomes in names.values() for name in outcomes.values()}
    request.note_ignored([name for name in run.values if name not in used])
    return result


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
    widths = {len(text) for basis in names for text in (basis, *names[basis])}
    has_outcomes = any(len(outcomes) > 1 for outcomes in names.values())
    is_counts = has_outcomes and len(widths) == 1 and _is_tally(counts)
    return names if is_counts and (counts > 1).any() else {}
