"""Decide what each column of a table is for."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

from ..names import Name, is_time_name, owners_of
from ..wording import arg
from .derived import quantities, without_derived
from .numbers import as_text, content
from .records import CIRCUITS, Request, Table, listing, position_of
from .settings import refuse_hidden_runs, with_settings
from .time_column import find_time, is_row_number, sole_column

# What a long table calls the share of an outcome; "counts" leaves no word at all.
_AMOUNT = re.compile(r"|n|num|number|p|prob|probability|population|freq\w*|fraction")
_TAGGED = re.compile(r"(?:t|time|tau|delay)(?: |(?=\d))(.+)")
_NO_CHANNEL = re.compile(r"column \d|comment|note|remark", re.IGNORECASE)
_CIRCUIT_WORDS = {"circuit", "circuits", "gates", "sequence"}


@dataclass(frozen=True)
class Roles:
    """Positions of columns.

    Rows with the same `groups` are a run. In a long table, `labels` say what each row
    measures. With no `values`, each row is one shot, whose outcome is among the labels.
    `shots` holds their number.
    """

    time: int | None
    groups: list[int]
    labels: list[int]
    values: list[int]
    shots: int | None = None


def assign_roles(table: Table, request: Request) -> Roles:
    names = table.names
    roles = [name.role for name in table.parsed]
    contents = [_content(table, position, request) for position in range(len(names))]
    time, run = (
        None if column is None or column == "none" else table.find(column, argument)
        for column, argument in [(request.time, "time"), (request.run, "run")]
    )
    chosen = [table.find(column, "columns") for column in request.columns or []]
    keys = [table.find(column, "where") for column in request.where]
    known = ["file", "channel", *table.labels]
    groups = [
        table.find(column, "by")
        for column in request.by or []
        if column not in known or position_of(column, names) is not None
    ]
    taken = time, run, *chosen, *groups
    free = [p for p in range(len(names)) if p not in taken and contents[p] != "nothing"]
    if request.run is None and not request.wants_traces:
        run = sole_column([p for p in free if roles[p] == "run"], table, "run")
        if run is None and table.run in free and not roles[table.run]:
            run = table.run
        if run is not None and _numbers_shots(run, table, contents):
            run = None
    if request.time is None:
        candidates = [p for p in free if p not in keys or roles[p] == "time"]
        # Times that have no telling name show within one trace.
        first = (table.cells[groups] == table.cells[groups].iloc[0]).all(axis=1)
        sample = replace(table, cells=table.cells[first])
        time = find_time([p for p in candidates if p != run], contents, sample, request)
        if time is None:
            _refuse_circuits(table, contents)
    groups = groups if run is None or run in groups else [*groups, run]
    free = [position for position in free if position not in (time, run)]
    if request.wants_traces and request.run != "none":
        groups = with_settings(groups, free, time, contents, table)
        free = [position for position in free if position not in groups]

    if chosen:
        values = _with_errors(chosen, free, table)
    else:
        numeric = [p for p in free if contents[p] == "numbers" and p not in keys]
        if time is not None:
            _refuse_second_scan(table, time, numeric)
        values = without_derived(_measured(numeric, time, table), time, table)
    free = [position for position in free if position not in values]
    labels = [p for p in free if roles[p] in ("label", "outcome")]
    outcome = next((p for p in labels if roles[p] == "outcome" and p not in keys), None)
    if len(quantities(values, table)) == 1 and not labels:
        texts = [position for position in free if contents[position] == "text"]
        labels = [position for position in texts if position not in table.settings][:1]
    labels = _telling_labels(
        sorted({*labels, *keys} & {*free}), [time, *groups], table, request
    )
    found = Roles(time, groups, labels, values)
    if outcome is not None and time is not None and not chosen:
        found = _with_outcome(found, outcome, table)
    if not found.values and not found.labels:
        raise ValueError(
            f"{table.source}: found no column of measurements among {listing(names)}. "
            f"Choose them with {arg('columns')}."
        )
    if found.labels and time is None:
        raise ValueError(
            f"{table.source}: {names[labels[0]]!r} labels the rows of a long table, "
            f"but no time matches them up. Name it with {arg('time')}, or keep one "
            f"label with {arg('where')}."
        )
    if time is not None and request.run != "none" and not request.wants_traces:
        unexplained = [p for p in (*free, *values) if p not in (*labels, *chosen)]
        is_counted = bool(values) and found.values == values
        own = [position for position in labels if is_counted or position != outcome]
        refuse_hidden_runs(table, [time, *groups, *own], unexplained)

    used = {time, *groups, *keys, *found.labels, *found.values}
    ignored = [position for position in range(len(names)) if position not in used]
    unmeasured = [p for p in ignored if roles[p] == "derived" and not chosen]
    if unmeasured:
        request.note(
            f"Ignored {table.listing(unmeasured)}, as derived from the "
            "state rather than measured. To keep a column, name it in "
            f"{arg('columns')}."
        )
    request.note_ignored([names[p] for p in ignored if p not in unmeasured])
    shots = [p for p in ignored if roles[p] == "shots" and contents[p] == "numbers"]
    return replace(found, shots=shots[0]) if shots and not found.labels else found


def _content(table: Table, position: int, request: Request) -> str:
    """What a column holds. A channel that is empty is still a trace, to be reported."""
    found, text = content(table.cells[position]), table.names[position]
    if found != "nothing" or not request.wants_traces or position in table.settings:
        return found
    is_channel = not table.role(position) and not table.parsed[position].is_error
    return "numbers" if is_channel and not _NO_CHANNEL.match(text) else found


def _numbers_shots(position: int, table: Table, contents: list[str]) -> bool:
    """Whether a column counts many repetitions, of which each gave only 0 or 1."""
    if not table.parsed[position].quantity.startswith(("rep", "trial")):
        return False
    return table.cells[position].nunique() > 9 and any(
        {"0", "1"} == set(as_text(table.cells[p]).str.removesuffix(".0")) - {""}
        for p, kind in enumerate(contents)
        if kind == "numbers" and table.role(p) in (None, "outcome")
    )


def _with_errors(chosen: list[int], free: list[int], table: Table) -> list[int]:
    """Error columns follow the values that they belong to."""
    parsed = table.parsed
    errors = [p for p in free if {*owners_of(parsed[p], parsed)} & {*chosen}]
    return list(dict.fromkeys(chosen + errors))


def _measured(numeric: list[int], time: int | None, table: Table) -> list[int]:
    """The columns of numbers that have no other job."""

    def is_reading(position: int) -> bool:
        # Outcomes are labels to count, unless they are photons, volts or eigenvalues.
        role = table.role(position)
        if role != "outcome":
            return not role
        digits = "".join(as_text(table.cells[position]).unique())
        return not re.fullmatch(r"\d*" if has_counts else "[012]*", digits)

    has_counts = any(table.names[p].casefold() in ("count", "counts") for p in numeric)

    values = [p for p in numeric if p not in table.settings and is_reading(p)]
    values = [p for p in values if not table.parsed[p].counts_repeats]
    if time not in (None, 0) and values[:1] == [0] and is_row_number(table):
        values.remove(0)
    return values


def _with_outcome(roles: Roles, outcome: int, table: Table) -> Roles:
    """Tell a table with a row for each shot from one with a row for each outcome."""
    parsed = table.parsed
    others = [position for position in roles.labels if position != outcome]
    keys = [p for p in (roles.time, *roles.groups, *others, outcome) if p is not None]
    n_repeats = table.cells.duplicated(keys).sum()
    totals = [position for position, name in enumerate(parsed) if name.role == "shots"]
    if totals and not roles.values and not n_repeats:
        return replace(roles, values=totals[:1])
    is_counted = any(_AMOUNT.fullmatch(parsed[p].quantity) for p in roles.values)
    if is_counted or (roles.values and 2 * n_repeats < len(table.cells)):
        return roles
    if others and set(as_text(table.cells[outcome])) <= {"0", "1", ""}:
        return replace(roles, labels=others, values=[outcome])
    return replace(roles, labels=[*others, outcome], values=[])


def _refuse_circuits(table: Table, contents: list[str]) -> None:
    for name, kind in zip(table.parsed, contents, strict=True):
        if kind == "text" and _CIRCUIT_WORDS.intersection(name.words):
            raise ValueError(f"{table.source}: this is {CIRCUITS}")


def scans_in(table: Table) -> list[list[int]]:
    """The columns of each scan, time first, if several stand side by side.

    A signal follows its times, or shares their tag: t1, y1, t2, y2 or t1, t2, y1, y2.
    """
    names = table.parsed
    clocks = [
        position
        for position, name in enumerate(names)
        if (is_time_name(table.names[position]) or _TAGGED.fullmatch(name.quantity))
        and not name.is_error
    ]
    stems = {re.sub(r"[ \d].*", "", names[position].quantity) for position in clocks}
    if len(clocks) < 2 or len(stems) > 1 or table.settings:
        return []
    scans = [[*range(*span)] for span in pairwise([*clocks, len(names)])]
    if min(map(len, scans)) < 2:
        scans = [[clock, *_tagged_like(clock, clocks, names)] for clock in clocks]
    shared = [p for p in range(len(names)) if not any(p in scan for scan in scans)]
    return [scan + shared for scan in scans] if min(map(len, scans)) > 1 else []


def _tagged_like(clock: int, clocks: list[int], names: list[Name]) -> list[int]:
    tag = re.escape(_TAGGED.sub(r"\1", names[clock].quantity))
    others = (p for p in range(len(names)) if p not in clocks)
    return [p for p in others if re.search(rf"(?<!\d){tag}$", names[p].quantity)]


def _refuse_second_scan(table: Table, time: int, numeric: list[int]) -> None:
    """In the columns t1, y1, t2 and y2, the second signal has times of its own.

    So it has in t, a, t.1 and b, as pandas names two tables that stand side by side.
    """
    words = {p: table.parsed[p].quantity for p in (time, *numeric)}
    tags = {p: match[1] for p in words if (match := _TAGGED.fullmatch(words[p]))}
    signals = [words[position] for position in numeric if position not in tags]
    clocks = [p for p in tags if any(signal.endswith(tags[p]) for signal in signals)]
    clocks = clocks if time in clocks else []
    stems = {p: re.sub(r"[\d\W_]+", "", table.names[p]) for p in words}
    others = [position for position in numeric if stems[position] != stems[time]]
    if table.role(time) == "time" or _TAGGED.fullmatch(words[time]):
        between = range(min(others, default=0), max(others, default=0))
        clocks += [p for p in numeric if p in between and p not in others]
    for position in clocks:
        if not table.cells[position].equals(table.cells[time]):
            raise ValueError(
                f"{table.source}: {table.names[time]!r} and {table.names[position]!r} "
                f"are the times of different scans. Choose one with {arg('time')} and "
                f"{arg('columns')}."
            )


def _telling_labels(
    labels: list[int], keys: list[int | None], table: Table, request: Request
) -> list[int]:
    """The labels that tell apart rows of the same time and run."""
    shared = [position for position in keys if position is not None]
    # The channels of traces may each have their own times.
    is_asked = request.wants_traces and None not in keys
    is_asked &= all(table.role(p) == "label" for p in labels)
    if not labels or (
        shared and not (is_asked or table.cells.duplicated(shared).any())
    ):
        return []
    varying = [p for p in labels if 1 < table.cells[p].nunique() < len(table.cells)]
    # The operator comes first in a channel's name, then the site or the outcome.
    return sorted(varying, key=lambda p: content(table.cells[p]) != "text")
