"""The page of a survey: the answer, a table of the qubits, their traces and trends."""

from collections import Counter
from collections.abc import Iterator
from html import escape
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import ReliabilityWarning, notice
from ..io._traces import Batch
from ..physics._lines.traces import Outcome
from ..plotting._text import with_unit
from ..plotting._traces import ChevronDisplay, FittedCurve, TrendDisplay
from . import page
from .quantities import Units, with_error
from .survey_findings import Scan, Subject

# Beyond these a page is slow to make, or to open. The odd qubits come first.
_MOST_FIGURES, _MOST_TRACES, _MOST_OPEN = 60, 2000, 12
_MOST_NAMED, _MOST_POINTS = 20, 250
_COLORS = "#48bb", "#f71b", "#2a2b", "#96bb", "#854b", "#e7cb", "#1bcb"
_SVG = (
    '<svg viewBox="-10 0 1020 600" role="img" aria-label="A trace, fit and residual" '
    'font-size="38" fill="none" stroke-linecap="round">'
    '<path d="M0 480H1000" stroke="#bbb" stroke-width="3"/>{}</svg>'
)


def survey_report(
    subjects: list[Subject], outcomes: list[Outcome], batch: Batch
) -> page.Report:
    units = Units(batch.time_unit)
    names = ["Qubit", "Scans", "Lifetime", "Frequency", "Shape", "Remarks"]
    cells = (row for subject in subjects for row in _rows(subject, units))
    columns = zip(names, *cells, strict=True)
    header, *rows = zip(*(own for own in columns if any(own[1:])), strict=True)
    evidence = [
        page.tag("h2", "The qubits, the odd ones first"),
        page.table(header, rows),
        page.tag("small", "Of several scans, that with the median lifetime is shown."),
        page.tag("h2", "Each trace, with its fit and residual"),
        *_traces(subjects, units),
        *_trends(subjects, units),
        page.details("How the files were read", [page.bullets(batch.notes[:50])]),
    ]
    files = f"{len(batch.traces)} traces from {len(batch.files)} file(s)"
    opening = _answers(subjects, units), _cautions(outcomes, subjects, batch)
    return page.Report("Survey", *opening, evidence, files)


def _answers(subjects: list[Subject], units: Units) -> list[Any]:
    found: list[Any] = [*_lifetimes(subjects, units)][:6]
    chevrons = [(e, text) for e in subjects if (text := _chevron(e, units))]
    found += [f"{subject} has {text}." for subject, text in chevrons[:3]]
    for subject in [each for each in subjects if each.drifts][:1]:
        found.append(f"{subject}: the {'; the '.join(_changes(subject, units))}.")
    if signs := [*_signs(subjects)]:
        return [*found, *signs]
    scans = [scan for subject in subjects for scan in subject.scans]
    n_fitted = sum(bool(scan.outcome.lines) for scan in scans)
    if not n_fitted:
        return [*found, "No decay or fringe stands above the noise."]
    some = f" in the {n_fitted} of {len(scans)} traces that have a line"
    where = some * (n_fitted < len(scans))
    return [*found, f"No sign of an environment with memory shows{where}."]


def _lifetimes(subjects: list[Subject], units: Units) -> Iterator[page.Answer]:
    """Over the qubits, for each experiment; if that has no name, fringes stay apart."""
    kinds: dict[str, dict[str, float]] = {}
    for subject in (each for each in subjects if not each.chevron):
        for name, own in subject.known("lifetime").groupby("name"):
            is_apart = not subject.experiment and own["frequency"].median()
            plain = "Fringe lifetime" if is_apart else "Lifetime"
            title = f"{name or plain}, {subject.experiment}".removesuffix(", ")
            kinds.setdefault(title, {})[subject.name] = own["lifetime"].median()
    for title, medians in kinds.items():
        own = pd.Series(medians)
        ends = (f"{units.time(own[k])} ({k})" for k in (own.idxmin(), own.idxmax()))
        remark = f"the median of {len(own)}, from {' to '.join(ends)}" * (len(own) > 1)
        yield page.Answer(title, units.time(own.median()), remark)


def _signs(subjects: list[Subject]) -> Iterator[str]:
    """With their sizes, the largest first: good data show even a harmless one."""
    shaped = [each for each in subjects if each.n_not_exponential]
    shaped.sort(key=lambda each: -abs(np.log(each.exponent)))
    signs = {
        "Drift beyond the errors": [
            f"{e} (by {100 * e.spread:.2g}% rms)" for e in subjects if e.drifts
        ],
        "A beat": [str(e) for e in subjects if e.splittings],
        "A decay that is not exponential": [
            f"{e} (exponent {e.exponent:.2f})"
            if e.exponent != 1
            else f"{e} (in {e.n_not_exponential} of {len(e.scans)})"
            for e in shaped
        ],
    }
    yield from (f"{sign}: {_named(own)}." for sign, own in signs.items() if own)
    if any(signs.values()):
        yield (
            "Drift, beats and such decays are signs of an environment with memory, or "
            "of the set-up: rule out leakage and an unsteady read-out, above all for "
            "what most qubits share."
        )


def _cautions(outcomes: list[Outcome], subjects: list[Subject], batch: Batch) -> Any:
    """One for each code, however many traces have it."""
    cases: dict[str, list[tuple[str, ReliabilityWarning]]] = {}
    for outcome in outcomes:
        for each in outcome.notices:
            where = "" if each.code == "unreadable_file" else _place(outcome.labels)
            cases.setdefault(each.code, []).append((where, each))
    for subject in subjects:
        if subject.chevron and (doubt := subject.chevron.notice):
            cases.setdefault(doubt.code, []).append((f"{subject}: ", doubt))
    for each in batch.notices:
        cases.setdefault(each.code, []).append(("Reading: ", each))
    return [
        notice(code, f"{where}{first}" + f" ({len(rest)} more like it.)" * bool(rest))
        for code, ((where, first), *rest) in cases.items()
    ]


def _named(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)


def _place(labels: dict[str, Any]) -> str:
    parts = (
        value if isinstance(value, str) else f"{name} = {_written(value)}"
        for name, value in labels.items()
        if name != "measured_at"
    )
    return f"{', '.join(parts)}: "


def _written(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _chevron(subject: Subject, units: Units) -> str:
    if not subject.chevron or subject.chevron.notice:
        return ""
    centre, gap, _ = subject.chevron.parameters.to_numpy()
    where = f"{subject.settings[0]} = {with_error(*centre)}"
    return f"a chevron with its centre at {where}, and a gap of {units.frequency(*gap)}"


def _changes(subject: Subject, units: Units) -> Iterator[str]:
    for name in "lifetime", "frequency":
        values = subject.drifts.get(name, subject.known(name)[name])
        if name in subject.drifts or (subject.settings and len(values) > 1):
            low, high = (
                units.time(e) if name == "lifetime" else units.frequency(e, 0)
                for e in (float(f"{end:.5g}") for end in (values.min(), values.max()))
            )
            how = (
                "drifts"
                if name in subject.drifts
                else f"varies with {subject.settings[0]}"
            )
            yield f"{name} {how} from {low} to {high}"


def _cells(scan: Scan, units: Units) -> list[tuple[str, str, str]]:
    """The lifetime, the frequency and the shape of each of the strongest lines."""
    if not scan.is_free_decay:
        return [("no free decay", "", "")]
    return [
        (
            f"{e.name} {units.lifetime(e.lifetime, e.lifetime_stderr)}".strip(),
            units.frequency(e.frequency, e.frequency_stderr) if e.frequency else "",
            e.shape + f" ({e.exponent:.2f})" * (e.shape == "stretched"),
        )
        for e in scan.outcome.lines[:4]
    ] or [("no line", "", "")]


def _rows(subject: Subject, units: Units) -> list[list[str]]:
    count = len(subject.scans)
    remarks = [*filter(None, [_chevron(subject, units)]), *_changes(subject, units)]
    if beats := subject.splittings:
        splitting = units.frequency(float(f"{np.median(beats):.3g}"), 0)
        remarks.append(f"a beat of {splitting}" + f" in {len(beats)}" * (count > 1))
    if odd := subject.n_not_exponential:
        remarks.append("not exponential" + f" in {odd} scans" * (count > 1))
    for code, times in Counter(subject.codes).items():
        remarks.append(code.replace("_", " ") + f" in {times}" * (count > 1))
    if subject.typical.is_free_decay and (usual := subject.usual_fit):
        lifetime = units.lifetime(usual.lifetime, usual.lifetime_stderr)
        remarks.append(f"one exponential gives {lifetime}")
    first, *rest = _cells(subject.typical, units)
    further = (["", "", *cells, ""] for cells in rest)
    return [[str(subject), str(count), *first, "; ".join(remarks)], *further]


def _traces(subjects: list[Subject], units: Units) -> Iterator[str]:
    total, loose = sum(len(subject.scans) for subject in subjects), []
    room = _MOST_TRACES
    for subject in subjects:
        scans, room = subject.scans[: max(room, 0)], room - len(subject.scans)
        plots = [_small_plot(subject, scan, units) for scan in scans]
        if total <= _MOST_OPEN or len(subject.scans) == 1:
            loose += plots
        elif plots:
            yield page.details(
                f"{subject}: {len(plots)} scans", [page.grid(plots, small=True)]
            )
    yield page.grid(loose, small=True)
    if room < 0:
        yield page.tag("p", f"{-room} more traces are in lines.csv only.")


def _small_plot(subject: Subject, scan: Scan, units: Units) -> str:
    """Much as `TraceDisplay` draws it, but fast enough for thousands."""
    labels = (_written(scan.outcome.labels.get(name, "")) for name in subject.labels)
    remarks = [", ".join(filter(None, row)) for row in _cells(scan, units)]
    remarks += [each.code.replace("_", " ") for each in scan.outcome.notices]
    title = page.tag("figcaption", ", ".join([str(subject), *labels]))
    plot = _SVG.format("".join(_marks(scan.curves, units))) if scan.curves else ""
    return f"<figure>{title}{plot}{page.tag('small', '; '.join(remarks))}</figure>"


def _marks(curves: list[FittedCurve], units: Units) -> Iterator[str]:
    ends = curves[0].grid[[0, -1]]
    kept = np.concatenate([own.values[~own.is_outlier] for own in curves])
    miss = max(abs(e.residuals[~e.is_outlier]).max(initial=1e-300) for e in curves)
    for curve, color in zip(curves, _COLORS, strict=False):
        times, values, residuals, aside, grid, fitted = curve
        some = np.flatnonzero(~aside)[:: -(-len(times) // _MOST_POINTS)]
        limits = (kept.min(), kept.max()), (400, 20)
        for x, y, step, stroke, width in [
            (times[some], np.interp(values[some], *limits), "M{} {}h0", color, 13),
            (times[some], 480 - 55 * residuals[some] / miss, "M{} {}h0", color, 10),
            (grid, np.interp(fitted, *limits), "L{} {}", "#1b2430", 4),
            (times[aside], np.interp(values[aside], *limits), "M{} {}h0", "red", 18),
        ]:
            points = np.c_[np.interp(x, ends, [0, 1000]), y].astype(int).tolist()
            if path := "".join(step.format(*point) for point in points)[1:]:
                yield f'<path d="M{path}" stroke="{stroke}" stroke-width="{width}"/>'
    for edge, anchor, time in zip((0, 1000), ("start", "end"), ends, strict=True):
        text = escape(units.time(time) if time else "0")
        yield f'<text x="{edge}" y="590" fill="#567" text-anchor="{anchor}">'
        yield f"{text}</text>"


def _trends(subjects: list[Subject], units: Units) -> Iterator[str]:
    repeated = [subject for subject in subjects if len(subject.scans) > 1]
    pairs = product(repeated, ["lifetime", "frequency"])
    wanted = [(e, name) for e, name in pairs if len(e.known(name)) > 1]
    if plots := [_trend(*each, units) for each in wanted[:_MOST_FIGURES]]:
        yield page.tag("h2", "Trends") + page.grid(plots, small=True)
    if n_others := len(wanted) - len(plots):
        yield page.tag("p", f"{n_others} more are in lines.csv only.")
    chevrons = [(each, each.chevron) for each in subjects if each.chevron]
    for subject, chevron in chevrons[: _MOST_FIGURES // 4]:
        ax, traces = page.axes(9, 3.2), [scan.trace for scan in subject.scans]
        ChevronDisplay(traces, subject.settings[0], chevron).plot(ax)
        yield page.tag("h2", f"Chevron of {subject}")
        yield page.picture(ax, "The traces of the sweep, beside their frequencies")


def _trend(subject: Subject, quantity: str, units: Units) -> str:
    lines, axis = subject.known(quantity), subject.axis
    handy = units.handy if quantity == "lifetime" else units.handy_frequency
    unit, factor = handy(abs(lines[quantity]).median())
    y, columns = with_unit(quantity, unit), [quantity, f"{quantity}_stderr"]
    table = pd.DataFrame(factor * lines[columns].to_numpy(), columns=[y, f"{y}_stderr"])
    table[axis.name], table["line"] = axis[lines.index].array, lines["name"].array
    by = "line" if lines["name"].nunique() > 1 else None
    ax = TrendDisplay(table, axis.name, y, by).plot(page.axes(3.4, 2.2)).ax_
    caption = f"{subject}" + " drifts" * (quantity in subject.drifts)
    return page.picture(ax, f"The {quantity} of {subject}", caption=caption)
