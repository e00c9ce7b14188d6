"""The results of an analysis, in words: each as a name and a phrase."""

from typing import Any

import numpy as np
import pandas as pd

from .._markovian_embedding import result_of
from ..physics._lines import LineTable
from .analysis import Analysis
from .quantities import Units, with_error

_MAX_LINES = 5
# Two fringes beat if they are this close, as a share of their frequency, and this even.
_CLOSE, _EVEN = 0.5, 0.1


def headlines(analysis: Analysis) -> list[str]:
    """The strongest lines, and the splitting of a beat."""
    if result_of(analysis.model).is_unitary:
        return ["The states stay pure, so they have no lifetime to report"]
    table, units = analysis.lines.table, analysis.units
    shown = table[(table["name"] == "T1") | (table.index < _MAX_LINES)]
    shown = shown.sort_values("name", key=lambda names: names != "T1", kind="stable")
    sentences = [_line(line, units) for line in shown.itertuples()]
    sentences += _beat(analysis.lines, units) + _usual_fit(analysis)
    if len(table) > len(shown):
        sentences.append(f"{len(table) - len(shown)} weaker line(s) are in lines.csv")
    return sentences or ["No decay or fringe stands above the noise"]


def findings(analysis: Analysis) -> list[tuple[str, str]]:
    model = analysis.model
    rows = [
        ("Memory", memory_sentence(analysis)),
        ("Effective dimension", _environment(analysis)),
        ("Rank", f"{model.rank_} mode(s), the steady state included"),
        ("Noise (sigma)", _noise(analysis)),
    ]
    if model.chi_squared_ is not None:
        rows.append(
            ("Reduced chi-squared", f"{model.chi_squared_:.3g}, where 1 is ideal")
        )
    if count := analysis.n_set_aside:
        rows.append(("Set aside", f"{count} stray value(s), crossed out in the report"))
    if analysis.backtest:
        errors = analysis.backtest.errors.items()
        rows.append(("Back-test error", ", ".join(f"{k} {e:.3g}" for k, e in errors)))
    return rows


def memory_sentence(analysis: Analysis) -> str:
    if isinstance(analysis.memory, str):
        return f"Not tested. {analysis.memory}"
    measures = analysis.memory.measures
    backflow = with_error(measures.blp, measures.blp_stderr)
    if not measures.is_significant:
        return (
            f"No memory shows: neither the backflow, {backflow} in trace distance, "
            "nor a negative rate stands clear of the noise."
        )
    if analysis.memory.flows_back:
        return (
            f"There is memory: information flows back, by {backflow} in trace distance."
        )
    return "There is memory: a canonical rate turns negative, though no backflow shows."


def scaled_spectrum(analysis: Analysis) -> pd.DataFrame:
    """In the unit of the plots."""
    modes = analysis.model.spectrum()
    modes[modes.filter(regex="frequency|rate").columns] /= analysis.time_scale[1]
    return modes


def strongest_modes(analysis: Analysis, count: int) -> pd.DataFrame:
    """Those that carry most of the signal, as text; a conjugate pair once."""
    model = analysis.model
    modes, (unit, factor) = scaled_spectrum(analysis).iloc[1:], analysis.time_scale
    if not result_of(model).layout.is_complex:
        modes = modes[modes["frequency"] >= 0]
    duration = factor * model.dt_ * result_of(model).model.duration
    energies = modes["amplitude"] ** 2 / (2 * modes["decay_rate"] + 1 / duration)
    modes = modes.loc[energies.nlargest(count).index]
    titles = {
        "frequency": f"frequency (cycles / {unit or 'time'})",
        "decay_rate": f"decay rate (1 / {unit or 'time'})",
        "amplitude": "amplitude",
    }
    return pd.DataFrame(
        {
            title: list(map(with_error, modes[key], modes[f"{key}_stderr"]))
            for key, title in titles.items()
        }
    )


def _line(line: Any, units: Units) -> str:
    name, lifetime = line.name or "lifetime", line.lifetime
    if line.lifetime_stderr < lifetime / 2:
        decay = f"{name} = {units.time(lifetime, line.lifetime_stderr)}"
    else:
        # It is the rate whose error is symmetric, and that may be as low as 0.
        least = lifetime / (1 + 2 * line.lifetime_stderr / lifetime)
        decay = f"{name} > {units.time(least)}"
    # A line that hardly turns, or hardly decays, leaves the other values open.
    if line.frequency_stderr and line.frequency_stderr < max(
        abs(line.frequency), 1 / (2 * np.pi * lifetime)
    ):
        decay += f" at {units.frequency(line.frequency, line.frequency_stderr)}"
    remarks = ["Gaussian"] if line.shape == "gaussian" else []
    if line.amplitude_stderr < line.amplitude:
        remarks.append(f"amplitude {with_error(line.amplitude, line.amplitude_stderr)}")
    else:
        remarks.append("amplitude not resolved")
    return f"{decay} ({', '.join(remarks)})"


def _usual_fit(analysis: Analysis) -> list[str]:
    if not analysis.usual_lifetime:
        return []
    lifetime = analysis.units.time(*analysis.usual_lifetime.values())
    if result_of(analysis.model).layout.is_complex:
        return [
            f"The usual fit, one exponential to the magnitude, gives {lifetime}; but "
            "a magnitude is not linear in the state"
        ]
    return [f"The usual fit, one exponential, gives {lifetime}; but it fits worse"]


def _beat(lines: LineTable, units: Units) -> list[str]:
    """Of two fringes that outweigh all others, if they are neighbours."""
    fringes = lines.table[lines.table["frequency_stderr"] > 0]
    if len(fringes) < 2:
        return []
    one, other, *rest = fringes.itertuples()
    splitting, pair = abs(one.frequency - other.frequency), [one.Index, other.Index]
    # In X + iY the frame's own frequency is arbitrary, so any two are neighbours.
    is_coherence = one.name == other.name == "T2*"
    is_close = is_coherence or splitting < _CLOSE * abs(one.frequency)
    least = max([_EVEN * one.amplitude, *(3 * line.amplitude for line in rest)])
    error = np.sqrt(abs([1, -1] @ lines.covariance[np.ix_(pair, pair)] @ [1, -1]))
    if not is_close or other.amplitude < least or splitting < 2 * error:
        return []
    return [f"beat: splitting = {units.frequency(splitting, error)}"]


def _environment(analysis: Analysis) -> str:
    model = analysis.model
    if model.effective_dimension_ is None:
        return "unknown, since the data are not full density matrices"
    if model.rank_ == 1:
        return "unknown, since no signal was found"
    if result_of(model).is_unitary:
        return "1, since the states stay pure: the modes are those of a drive"
    if model.effective_dimension_ == 1:
        return "1, as for a system without memory"
    return f"{model.effective_dimension_}-level environment"


def _noise(analysis: Analysis) -> str:
    model = analysis.model
    source = "estimated from the data" if model.sigma == "auto" else "as given"
    if analysis.X[0].std is not None:
        source += ", with each value weighted by its error bar"
    if result_of(model).layout.shape == (2, 2):
        source += f" ({np.sqrt(2) * model.sigma_:.3g} in each of X, Y and Z)"
    return f"{model.sigma_:.3g}, {source}"
