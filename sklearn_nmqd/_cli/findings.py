"""The results of an analysis, in words: the answers, and the facts behind them."""

from typing import Any

import numpy as np

from .._markovian_embedding import result_of
from ..model_selection._backtest import LAST_VALUE, TENSORS
from ..physics._lines import LineTable
from .analysis import Analysis
from .page import Answer
from .quantities import Units, with_error

_MAX_LINES = 4
# Two fringes beat if they are this close, as a share of their frequency, and this even.
_CLOSE, _EVEN = 0.5, 0.1
# After these warnings, modes may have come from something other than an environment.
_INFLATING = {"change", "correlated_noise", "growth", "runs_disagree", "weak_mode"}


def answers(analysis: Analysis) -> list[Answer]:
    """How well a simulation is extended, the lines, and whether there is memory."""
    return [*_stopping_rule(analysis), *_lines(analysis), _memory(analysis)]


def findings(analysis: Analysis) -> list[tuple[str, str]]:
    model = analysis.model
    rows = [
        ("Effective dimension", _environment(analysis)),
        ("Rank", f"{model.rank_} mode(s), the steady state included"),
        ("Noise (sigma)", _noise(analysis)),
    ]
    if (chi_squared := model.chi_squared_) is not None:
        rows.append(("Reduced chi-squared", f"{chi_squared:.3g}, where 1 is ideal"))
    if count := analysis.n_set_aside:
        rows.append(("Set aside", f"{count} outlier(s), crossed out in the report"))
    return rows


def verdict(analysis: Analysis) -> str:
    """What the back-test says of the forecast, in one sentence."""
    if analysis.backtest is None:
        return "There is no back-test, so the forecast is untested."
    units, reach = analysis.units, analysis.backtest.measured_leads.max()
    contests, opening = analysis.contests, "In the back-test the forecast"

    def how_far(horizon: float) -> str:
        ahead = f"{units.time(horizon)}{'' if units.symbol else ' units of time'} ahead"
        if horizon == reach:
            return f"up to {ahead}, as far as it was tested"
        return f"only up to {ahead}, of the {units.time(reach)} tested"

    held, tensors = contests[LAST_VALUE], contests.get(TENSORS)
    if not held.horizon:
        is_lost = held.is_lost or "backtest" in analysis.codes
        return (
            f"{opening} did not beat the simple baselines: it "
            f"{'lost to' if is_lost else 'was level with'} holding the last value."
        )
    if tensors and tensors.horizon:
        horizon = min(held.horizon, tensors.horizon)
        return f"{opening} beat the simple baselines {how_far(horizon)}."
    verb = "lost to" if tensors and tensors.is_lost else "was level with"
    ending = f", and {verb} transfer tensors" if tensors else ""
    return f"{opening} beat holding the last value {how_far(held.horizon)}{ending}."


def _memory(analysis: Analysis) -> Answer:
    model, memory = analysis.model, analysis.memory
    if isinstance(memory, str):
        if (model.effective_dimension_ or 1) == 1 or _INFLATING & {*analysis.codes}:
            return Answer("Memory", "Not tested", memory)
        most = result_of(model).layout.n_channels
        modes = f"{model.rank_} modes, where {most} would do without it"
        return Answer("Memory", f"Likely\n{modes}", f"Backflow is untested. {memory}")
    backflow = with_error(memory.measures.blp, memory.measures.blp_stderr)
    if not memory.measures.is_significant:
        remark = f"backflow {backflow} in trace distance, and no clearly negative rate"
        return Answer("Memory", "None shows", remark)
    if memory.flows_back:
        remark = f"information flows back, by {backflow} in trace distance"
        return Answer("Memory", "Yes", remark)
    return Answer("Memory", "Yes", "a rate turns negative, though no backflow shows")


def _stopping_rule(analysis: Analysis) -> list[Answer]:
    if analysis.convergence is None:
        return []
    last, end = analysis.convergence.iloc[-1], max(run.times[-1] for run in analysis.X)
    reach = analysis.units.time(end + analysis.model.dt_ * analysis.n_steps)
    remark = f"the last fifth of the data moved it by {last['change']:.2g}"
    return [Answer("Forecast error", f"± {last['std']:.2g}\nup to t = {reach}", remark)]


def _lines(analysis: Analysis) -> list[Answer]:
    if result_of(analysis.model).is_unitary:
        return [Answer("Decay", "None", "the states stay pure, as in a closed system")]
    if "not_free_decay" in analysis.codes:
        return [Answer("Decay", "Not a free decay", "so its lines are no lifetimes")]
    table, units = analysis.lines.table, analysis.units
    is_clear = table["amplitude"] > 3 * table["amplitude_stderr"]
    shown = table[(is_clear & (table.index < _MAX_LINES)) | (table["name"] == "T1")]
    shown = shown if len(shown) else table[:1]
    if any(shown["name"][:1]):  # Else the axes mix, and T1 and T2* are no headline.
        shown = shown.sort_values(
            "name", key=lambda n: n.replace("", "z"), kind="stable"
        )
    lines = [_line(analysis, line) for line in shown.itertuples()]
    lines = lines or [Answer("Decay or fringe", "None", "above the noise")]
    if n_others := len(table) - len(shown):
        lines.append(Answer("Other lines", str(n_others), "in lines.csv"))
    return lines + _beat(analysis.lines, units) + _usual_fit(analysis)


def _line(analysis: Analysis, line: Any) -> Answer:
    units, n_channels = analysis.units, result_of(analysis.model).layout.n_channels
    lifetime = units.lifetime(line.lifetime, line.lifetime_stderr)
    remarks = ["Gaussian"] if line.shape == "gaussian" else []
    if line.shape == "stretched":
        remarks = [f"exponent {with_error(line.exponent, line.exponent_stderr)}"]
    if n_channels > 1 and isinstance(line.channel, str) and not line.name:
        remarks.insert(0, f"strongest in {line.channel}")
    if line.amplitude_stderr < line.amplitude:
        remarks.append(f"amplitude {with_error(line.amplitude, line.amplitude_stderr)}")
    else:
        remarks.append("amplitude not resolved")
    # A line that hardly turns, or hardly decays, leaves the other values open.
    resolution = max(abs(line.frequency), 1 / (2 * np.pi * line.lifetime))
    if not 0 < line.frequency_stderr < resolution:
        return Answer(line.name or "Lifetime", lifetime, ", ".join(remarks))
    frequency = units.frequency(line.frequency, line.frequency_stderr)
    if line.name:
        return Answer(line.name, f"{lifetime}\nat {frequency}", ", ".join(remarks))
    return Answer(
        "Fringe", f"{frequency}\nwith lifetime {lifetime}", ", ".join(remarks)
    )


def _usual_fit(analysis: Analysis) -> list[Answer]:
    if not analysis.usual_lifetime:
        return []
    lifetime = analysis.units.time(*analysis.usual_lifetime.values())
    remark = "one exponential, which fits worse"
    if result_of(analysis.model).layout.is_complex:
        remark = "one exponential to the magnitude, which is not linear in the state"
    return [Answer("The usual fit", lifetime, remark)]


def _beat(lines: LineTable, units: Units) -> list[Answer]:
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
    return [
        Answer("Beat", units.frequency(splitting, error), "the splitting of two lines")
    ]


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
