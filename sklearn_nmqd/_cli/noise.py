"""Find the spectrum of the noise from Ramsey, echo and CPMG decays."""

import argparse
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import LogFormatter

from .._core.stats.propagation import Z_95
from .._data.units import conversion, time_unit
from .._noise_spectrum import NoiseSpectrumRegressor
from ..plotting import DecayDisplay, NoiseSpectrumDisplay
from ..sequences import cpmg
from . import page
from .noise_decays import AXES, SIGMA_X, as_samples, read_decays
from .output import add_folder, check_targets, staged, write_table
from .quantities import Units, with_error
from .reading import add_input_arguments, collecting

_Times = dict[int, tuple[float, float]]


def _time(text: str) -> tuple[float, str]:
    """A number, and any unit after it."""
    unit = re.sub(r"^.*[\d.]\s*", "", text)
    with suppress(ValueError):
        if not unit or time_unit(unit):
            return float(text.removesuffix(unit)), time_unit(unit)
    raise argparse.ArgumentTypeError(f"{text!r} is no time such as 150 or 150us")


def _relaxation_time(given: tuple[float, str] | None, files_unit: str) -> float | None:
    if given is None:
        return None
    value, unit = given
    if unit and not files_unit:
        raise ValueError(
            f"--relaxation-time is in {unit}, but the files state no unit of time. "
            "Give a bare number, in their unit."
        )
    return value * conversion(unit, files_unit, "--relaxation-time")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_folder(parser, "nmqd-noise")
    add(
        "--pulses",
        metavar="COLUMN",
        default="n_pulses",
        help="the column that counts the pi pulses (default: %(default)s)",
    )
    add(
        "--axis",
        choices=AXES,
        default="total",
        help="the times are those of the whole sequence (default), or between pulses",
    )
    add(
        "--relaxation-time",
        metavar="T1",
        type=_time,
        help="as 150us, or a number in the files' unit; it is taken out of S",
    )
    add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    batch, decays = read_decays(arguments)
    folder, units = arguments.out, Units(batch.time_unit)
    check_targets([folder / "spectrum.csv", folder / "report.html"], batch.files)
    X, y, std = as_samples(decays)
    t1 = _relaxation_time(arguments.relaxation_time, batch.time_unit)
    model = NoiseSpectrumRegressor(observables=[SIGMA_X], relaxation_time=t1)
    with collecting() as caught:
        model.fit(X, y, std)

    measured = sorted({decay.n_pulses for decay in decays})
    powers = (2**k for k in range((4 * measured[-1] + 4).bit_length()))
    counts = sorted({*measured, *powers})
    times = {n: model.coherence_time(partial(cpmg, n_pulses=n)) for n in counts}
    answers = [page.Answer(*row) for row in _answers(model, times, measured, units)]
    if t1:  # Among the answers, where a mistaken unit is seen.
        remark = "as given; taken out of S, and not of the coherence times"
        answers.append(page.Answer("T1", units.time(t1), remark))
    notes = [
        f"The times were taken as each sequence's {arguments.axis} time (--axis).",
        "T1 shows as white noise of 1 / T1, unless --relaxation-time gives it.",
        "S is two-sided, and of the angular frequency: white noise gives Tφ = 2 / S.",
    ]
    evidence = [
        *_evidence(model, X, y, times, measured, units),
        page.tag("h2", "How the data were read"),
        page.bullets(notes + batch.notes),
    ]
    cautions = [*caught, *batch.notices, *batch.failures.values()]
    report = page.Report("Noise spectrum", answers, cautions, evidence)
    with staged(folder) as scratch:
        write_table(scratch / "spectrum.csv", _table(model, batch.time_unit))
        report.write(scratch)
    print(f"{report}\n\nThe report is {folder / 'report.html'}")


def _table(model: NoiseSpectrumRegressor, unit: str) -> pd.DataFrame:
    f, (low, high) = model._fit.grid(), model.frequency_range_
    mean, std = model.spectrum(f, return_std=True)
    factor = 1 + Z_95 * std / mean
    columns = {"frequency": f, "spectrum": mean, "std": std}
    columns |= {"lower": mean / factor, "upper": mean * factor}
    is_inside = (low <= f) & (f <= high)
    return pd.DataFrame(columns).assign(in_range=is_inside, time_unit=unit)


def _answers(
    model: NoiseSpectrumRegressor, times: _Times, measured: list[int], units: Units
) -> Iterator[tuple[str, str, str]]:
    fit, (low, high) = model._fit, model.frequency_range_
    middle = float(f"{np.sqrt(low * high):.0e}")
    (level, exponent), errors, departure = fit.power_law(middle)
    at, start, stop = (
        units.frequency(float(f"{f:.2g}"), 0) for f in (middle, low, high)
    )
    size = with_error(np.exp(level), np.exp(level) * errors[0])
    rough = f"; only roughly, as S departs from it by up to {departure:.0%}"
    law = f"S ∝ 1/f^{exponent:.2f} from {start} to {stop}" + rough * (departure > 0.15)
    yield "Exponent of the power law", with_error(exponent, errors[1]), law
    yield f"The power law at {at}", size, f"rad² / {units.symbol or 'unit of time'}"
    for values, errors in zip(*fit.lines(), strict=True):
        area, centre, width = zip(values, errors, strict=True)
        # Its area counts twice, in angular frequency.
        shift = np.sqrt(2 * area[0]) / (2 * np.pi) * np.r_[1, area[1] / area[0] / 2]
        wide = units.frequency(*width) if width[1] < width[0] / 2 else "unresolved"
        remark = f"full width {wide}; shifts the qubit by {units.frequency(*shift)} rms"
        yield "Line", units.frequency(*centre), remark
    for count in sorted({*measured[:2], measured[-1]}):
        name = {0: "T2* (Ramsey)", 1: "T2 (echo)"}.get(count, f"T2 (CPMG-{count})")
        yield name, units.lifetime(*times[count]), "to 1/e"
    (detuning,), (error,) = fit.part("detuning")
    if abs(detuning) > 6 * error:  # One quadrature sees its square: this is 3 sigma.
        yield "Detuning", units.frequency(abs(detuning), error), "up to its sign"


def _evidence(
    model: Any, X: Any, y: Any, times: _Times, measured: list[int], units: Units
) -> Iterator[str]:
    unit = units.symbol or "unit of time"
    spectrum, decays, gains = page.axes(), page.axes(), page.axes()
    NoiseSpectrumDisplay.from_estimator(model, ax=spectrum)
    spectrum.set(xlabel=f"frequency ({units.cycles})", ylabel=f"S (rad² / {unit})")
    DecayDisplay.from_estimator(model, X, y, ax=decays)
    handy, factor = units.handy(times[measured[-1]][0])
    unit = handy or unit
    page.label_times(decays, f"total time ({unit})", factor)
    decays.set_ylabel("signal, rescaled")
    for counts, fill in (set(times) - set(measured), "w"), (set(measured) - {0}, "C0"):
        means, errors = factor * np.reshape([times[n] for n in counts], (-1, 2)).T
        gains.errorbar(list(counts), means, Z_95 * errors, fmt="C0o", mfc=fill)
    gains.set(xscale="log", yscale="log", xlabel="π pulses", ylabel=f"T2 ({unit})")
    for axis in gains.xaxis, gains.yaxis:
        axis.set_major_formatter("{x:g}")
    gains.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    captions = {
        spectrum: "The spectrum, which the data fix where the plot is white",
        decays: "The decays and their fit",
        gains: "The coherence time; open points are predictions",
    }
    rows = (
        (str(n), units.lifetime(*time), "measured" if n in measured else "predicted")
        for n, time in times.items()
    )
    pictures = [page.picture(ax, c, caption=c) for ax, c in captions.items()]
    yield page.grid([*pictures, page.table(["π pulses", "Coherence time", ""], rows)])
