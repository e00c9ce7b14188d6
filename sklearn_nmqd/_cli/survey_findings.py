"""Which traces of a survey are of one qubit, and what is odd about each qubit."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd
from scipy import special

from .._core.lines.estimates import Estimate, plain_exponential
from .._core.stats.noise import contradicts
from .._data.trajectory import Trajectory
from ..physics._lines.chevron import Chevron, find_chevron
from ..physics._lines.table import as_columns
from ..physics._lines.traces import Outcome
from ..plotting._traces import FittedCurve

# Labels that are numbers, and yet say who was measured, or when.
_WHO = re.compile(
    r"(.*(qubit|channel|device|sample)|q|)([\W_]*(id|index|number))?", re.I
)
_WHEN = re.compile(
    r"(.*[\W_])?(run|log|scan|rep(eat|etition)?|iteration|index|cooldown|elapsed|"
    r"time(stamp)?|date|day|hour|minute)s?(?![a-z]).*",
    re.I,
)
# The words in a file's name that tell its qubit and its experiment.
_QUBIT = re.compile(r"(?<![a-z])q(?:ubit|b)?[_ -]?\d+", re.I)
_EXPERIMENT = re.compile(
    r"(?<![a-z])(?:t[12](?!\d)|ramsey|echo|hahn|rabi|cpmg|chevron)", re.I
)
# The share of exponential decays that are fitted with another shape.
_WRONG_SHAPES = 0.02


class Scan(NamedTuple):
    trace: Trajectory
    outcome: Outcome
    curves: list[FittedCurve]

    @property
    def is_free_decay(self) -> bool:
        return all(each.code != "not_free_decay" for each in self.outcome.notices)


@dataclass(eq=False)
class Subject:
    """The scans of one qubit in one experiment, in the order of measurement."""

    name: str
    experiment: str
    title: str
    scans: list[Scan]

    def __str__(self) -> str:
        return self.title

    @cached_property
    def labels(self) -> pd.DataFrame:
        """Those that differ among the scans."""
        labels = pd.DataFrame([scan.outcome.labels for scan in self.scans])
        return labels.loc[:, labels.nunique() > 1]

    @cached_property
    def settings(self) -> list[str]:
        """What was swept, the finest first."""
        numbers = self.labels.select_dtypes("number").nunique().sort_values()
        return [name for name in numbers.index[::-1] if not _WHEN.fullmatch(str(name))]

    @property
    def axis(self) -> pd.Series:
        """What to draw a trend against."""
        clocks = self.labels.select_dtypes(["number", "datetime"]).nunique()
        if len(clocks):
            return self.labels[(self.settings or [clocks.idxmax()])[0]]
        return pd.Series(range(1, len(self.scans) + 1), name="scan")

    @cached_property
    def lines(self) -> pd.DataFrame:
        """The main line of each name, indexed by the scan."""
        found = [
            (k, e) for k, scan in enumerate(self.scans) for e in scan.outcome.lines
        ]
        found = [(k, e) for k, e in found if self.scans[k].is_free_decay]
        columns = as_columns([line for _, line in found])
        table = pd.DataFrame(columns | {"scan": [k for k, _ in found]})
        if not self.settings:  # Of the two halves of a beat, always follow the same.
            top = table.groupby(["scan", "name"])["strength"].transform("max")
            table = table[table["strength"] >= top / 2]
            usual = table.groupby("name")["frequency"].transform("quantile", 0.4)
            order = abs(table["frequency"] - usual).sort_values(kind="stable").index
            table = table.loc[order]
        return table.drop_duplicates(["scan", "name"]).set_index("scan").sort_index()

    def known(self, quantity: str) -> pd.DataFrame:
        """The main lines whose `quantity` the data determine."""
        errors = self.lines[f"{quantity}_stderr"]
        return self.lines[(errors > 0) & (errors < abs(self.lines[quantity]) / 2)]

    @cached_property
    def drifts(self) -> dict[str, pd.Series]:
        """The values of each quantity that moves beyond its errors, at one setting."""
        drifts = {}
        for quantity in ("lifetime", "frequency") if len(self.scans) > 1 else ():
            lines = self.known(quantity)
            keys = [self.labels.loc[lines.index, e].to_numpy() for e in self.settings]
            keys.append(lines["name"].to_numpy())
            values, weights = lines[quantity], lines[f"{quantity}_stderr"] ** -2
            totals = weights.groupby(keys).transform("sum")
            means = (weights * values).groupby(keys).transform("sum") / totals
            chi_squared = (weights * (values - means) ** 2).sum()
            dof = len(values) - values.groupby(keys).ngroups
            if chi_squared > dof > 0 and contradicts(chi_squared, dof):
                drifts[quantity] = values[weights > weights.median() / 10]
        return drifts

    @property
    def spread(self) -> float:
        """The relative standard deviation of what drifts most."""
        spreads = (own.std() / abs(own).mean() for own in self.drifts.values())
        return max(spreads, default=0)

    @cached_property
    def typical(self) -> Scan:
        """The scan with the median lifetime."""
        order = self.lines["lifetime"].sort_values().index
        return self.scans[order[(len(order) - 1) // 2] if len(order) else 0]

    @cached_property
    def usual_fit(self) -> Estimate | None:
        """One exponential, as labs quote it, if the typical scan is another decay."""
        lines, curves = self.typical.outcome.lines, self.typical.curves
        is_decay = lines and len(curves) == 1 and not any(e.frequency for e in lines)
        if not is_decay or [line.shape for line in lines] == ["exponential"]:
            return None
        times, values, _, is_outlier, *_ = curves[0]
        return plain_exponential(times[~is_outlier], values[~is_outlier])

    @property
    def exponent(self) -> float:
        """The median of the main lines."""
        return self.lines["exponent"].median()

    @cached_property
    def splittings(self) -> list[float]:
        """Between the two strongest fringes of each scan that beats."""
        pairs = (
            [line.frequency for line in scan.outcome.lines if line.frequency][:2]
            for scan in self.scans
        )
        return [abs(pair[0] - pair[1]) for pair in pairs if len(pair) == 2]

    @cached_property
    def n_not_exponential(self) -> int:
        """How many scans have another shape or several decays, if beyond chance."""
        count = 0
        for lines in (scan.outcome.lines for scan in self.scans):
            decays = [line.name for line in lines if not line.frequency]
            is_mixture = len(decays) > len(set(decays))
            count += is_mixture or any(line.shape != "exponential" for line in lines)
        chance = special.bdtrc(count - 1, len(self.scans), _WRONG_SHAPES)
        return count if chance < 0.05 else 0

    @cached_property
    def codes(self) -> list[str]:
        return [each.code for scan in self.scans for each in scan.outcome.notices]

    @cached_property
    def chevron(self) -> Chevron | None:
        """If the fringes of a sweep form one, or the file's name says so."""
        is_named = "chevron" in self.scans[0].outcome.labels["file"].lower()
        has_fringes = len(self.settings) == 1 and len(self.known("frequency")) > 3
        if has_fringes or (is_named and self.settings):
            traces, outcomes, _ = zip(*self.scans, strict=True)
            with suppress(ValueError):
                chevron = find_chevron(traces, self.settings[0], outcomes)
                return chevron if is_named or not chevron.notice else None
        return None

    @property
    def oddness(self) -> tuple[float, ...]:
        signs = len(self.splittings) + self.n_not_exponential + len(self.codes)
        return self.lines.empty, self.spread, signs / len(self.scans)


def subjects_of(scans: list[Scan]) -> list[Subject]:
    """The odd ones first. Their names leave out the words that all of them share."""
    groups: dict[tuple[str, str], Subject] = {}
    identities = [_identity(scan.outcome.labels) for scan in scans]
    shared = set.intersection(*(set(who) for who, _ in identities))
    is_one_kind = len({kind.casefold() for _, kind in identities}) == 1
    for scan, (who, kind) in zip(scans, identities, strict=True):
        name = " ".join(
            word for word in who if word not in shared or _QUBIT.fullmatch(word)
        )
        name = name or _name(scan.outcome.labels)
        key = name.casefold(), kind.casefold()
        title = name if is_one_kind or kind in name else f"{name} {kind}"
        groups.setdefault(key, Subject(name, kind, title, [])).scans.append(scan)
    return sorted(groups.values(), key=lambda subject: subject.oddness, reverse=True)


def _identity(labels: dict[str, Any]) -> tuple[list[str], str]:
    """The words that tell who was measured, and the name of the experiment."""
    name, stem = _name(labels), labels["file"].rpartition(".")[0] or labels["file"]
    kind = " ".join(dict.fromkeys(_EXPERIMENT.findall(f"{stem} {name}")))
    # Unless its contents tell the qubit or the time, a file's whole name counts.
    is_told = "measured_at" in labels or _QUBIT.search(name) or _EXPERIMENT.search(name)
    pattern = _QUBIT.pattern if is_told else rf"{_QUBIT.pattern}|[^\W\d_]+"
    words = re.findall(pattern, _EXPERIMENT.sub(" ", stem), re.I)
    words += [_EXPERIMENT.sub("", name).strip(" _-")]
    return list(dict.fromkeys(filter(None, words))), kind


def _name(labels: dict[str, Any]) -> str:
    """From the labels that are neither a setting nor a time."""
    parts = {
        key: value if isinstance(value, str) else f"{key} {value}"
        for key, value in labels.items()
        if key != "file" and not isinstance(value, datetime)
        if _WHO.fullmatch(str(key))
        or not (isinstance(value, Real) or _WHEN.fullmatch(str(key)))
    }
    channel = parts.pop("channel", "")
    is_implied = any(part in channel for part in parts.values())
    return " ".join([*parts.values(), *[channel] * (not is_implied)]).strip()
