"""From whatever a lab recorded to the experiments and results of one qubit."""

import argparse
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core import Array
from .._core.coordinates import main_axis
from .._core.filters.functions import Filters
from .._core.filters.search import scan_detuning
from .._core.stats.outliers import gross_outliers
from .._data.curves import as_curves
from .._data.experiment import Experiment, as_controls
from .._lindblad.measurement import Measurement
from ..io._traces import Batch
from ..sequences import cpmg, ramsey
from .reading import read_input_traces

SIGMA_X = np.array([[0, 1], [1, 0]], complex)
# How many of the times in a file make up a sequence, for each of its pulses.
AXES = {"total": 0, "spacing": 1, "half-spacing": 2}
_NAME = (
    r"(ramsey|fid(?![a-z]))|echo|hahn|"
    r"(?:cpmg|(?<![a-z])n|pulses|xy(\d\d?)[-_ ])[-_ =n]*(\d{1,4})(?!\d)"
)


class Decay(NamedTuple):
    """At total `times`. Two coordinates are one complex value, and `std` is of each."""

    n_pulses: int
    times: Array
    values: Array
    std: Array


def read_decays(arguments: argparse.Namespace) -> tuple[Batch, list[Decay]]:
    try:
        batch = read_input_traces(arguments, by=[arguments.pulses])
    except ValueError:
        batch = read_input_traces(arguments)  # Files' or columns' names may tell.
    groups = defaultdict(list)
    for trace in (t for t in batch.traces if np.isfinite(t.values).any()):
        count = _count_pulses(labels := trace.labels or {}, arguments.pulses)
        groups[count, labels["file"], labels.get("run")].append(trace)
    decays = []
    for (count, *_), traces in sorted(groups.items(), key=lambda item: item[0][0]):
        times = traces[0].times * (AXES[arguments.axis] * count or 1)
        decays.append(Decay(count, times, *_signal(traces)))
    return batch, decays


def _count_pulses(labels: dict[str, Any], column: str) -> int:
    names = [labels["channel"], Path(labels["file"]).name]
    for text in [str(labels[column])] if column in labels else names:
        if column in labels and re.fullmatch(r"\d{1,5}(\.0*)?", text):
            return int(float(text))
        if matches := list(re.finditer(_NAME, str(text), re.IGNORECASE)):
            match = max(matches, key=lambda match: bool(match[3]))
            return 0 if match[1] else int(match[2] or 1) * int(match[3] or 1)
    raise ValueError(
        f"{labels['file']}: {text!r} is no number of π pulses. Give it in a column "
        f"{column} (0 is Ramsey, 1 is echo), name that column with --pulses, or name "
        "the files like ramsey.csv, echo.csv and cpmg_8.csv."
    )


def _signal(traces: list[Any]) -> tuple[Array, Array]:
    """The values and errors of a `Decay`, from the traces that make it up."""
    first, *others = traces
    std = np.full(first.values.shape, np.nan) if first.std is None else first.std
    if first.values.ndim == 3 and not others:
        _, bloch, errors = as_curves(first.values, std)
        return bloch[:, :2] @ [1, 1j], errors[:, 0]
    is_pair = len(others) == 1 and np.array_equal(first.times, others[0].times)
    # Of the probabilities of 0 and 1, either will do.
    total = first.values + others[0].values if is_pair else 0
    if not others or np.nanmax(abs(total - 1)) < 0.1:
        return first.values, std / np.sqrt(1 + np.iscomplexobj(first.values))
    names = [str(trace.labels["channel"]) for trace in traces]
    axes = [re.sub(r"sigma|bloch|mean|exp|[\W_s\u03c3]", "", n.lower()) for n in names]
    if is_pair and sorted(axes) == ["x", "y"]:
        return first.values + 1j * others[0].values, std
    keys = [k for k in first.labels if others[0].labels.get(k) != first.labels[k]]
    raise ValueError(
        f"{first.labels['file']} holds {len(traces)} decays with the same number of "
        f"pulses, which differ in {' and '.join(keys)}. Choose one qubit at one "
        f"setting, as with --columns {names[0]} or --where COLUMN=VALUE."
    )


def as_samples(decays: list[Decay]) -> tuple[list[Experiment], Array, Any]:
    """X, y and std, with y as <X>: about ±1 where a decay starts, and 0 at its end."""
    values = np.concatenate([decay.values for decay in decays])
    is_sound = np.isfinite(values) & ~gross_outliers(values)
    if not np.ptp(values[is_sound]):
        raise ValueError("The signal is constant. Choose another with --columns.")
    values = (values / main_axis(values[is_sound] - np.nanmean(values[is_sound]))).real
    ends = np.cumsum([len(decay.times) for decay in decays])[:-1]
    parts = np.split(np.where(is_sound, values, np.nan), ends)
    parts = [part[~np.isnan(part)] for part in parts]
    heads, tails = np.transpose(
        [(np.median(p[:3]), np.median(p[-len(p) // 3 :])) for p in parts]
    )
    spans = np.array([np.ptp(part) for part in parts])
    limit = tails[spans.argmax()]
    if spans.max() < np.ptp(values[is_sound]) / 3:  # The number of pulses was swept.
        limit = tails[np.argmax([decay.times[-1] for decay in decays])]
    scale = abs(values[is_sound] - limit).max()
    # A decay that has hardly begun shows its direction only by where it stands.
    signs = (heads - np.where(spans > scale / 3, tails, limit)) / scale
    is_pulsed = [decay.n_pulses > 0 for decay in decays]
    upwards = np.copysign(1, signs[np.argmax(abs(signs) * is_pulsed)])
    y, experiments = upwards * (values - limit) / scale, []
    signs = np.where(upwards * signs < -0.2, -1, 1)
    for decay, own, sign in zip(decays, np.split(y, ends), signs, strict=True):
        if not (count := decay.n_pulses):
            channels = Measurement(2, SIGMA_X[None]).channels
            filters = Filters(as_controls(ramsey(decay.times)), channels)
            sign = scan_detuning(filters, own.clip(-1, 1)[:, None])[2]
        state = np.array([1, np.copysign(1, sign)]) / np.sqrt(2)
        experiments += [
            replace(e, initial_state=state) for e in cpmg(decay.times, count)
        ]
    std = np.concatenate([decay.std for decay in decays]) / scale
    return experiments, y, std if (std > 0).any() else None
