"""What a user should know about a fit of lines."""

from collections.abc import Iterator

import numpy as np

from ..._core.lines.criterion import leaves_noise
from ..._core.lines.fit import Fit
from ..._core.stats.noise import contradicts
from ..._warnings import ReliabilityWarning, notice

_MOST_NAMED = 8


def notices_of(fits: list[Fit]) -> Iterator[ReliabilityWarning]:
    finding = not_free_decay(fits)
    if not (finding or any(fit.lines for fit in fits)):
        yield notice(
            "no_signal",
            "No decay or fringe stands above the noise, or the times are too few to "
            "tell several lines from noise. Take more or cleaner data, or give "
            "fit_lines their number as n_lines.",
        )
    times = []
    for signal in (fit.signal for fit in fits):
        aside = signal.measured & ~signal.kept
        own = np.broadcast_to(signal.times, aside.shape)[aside]
        times += list(signal.origin + signal.duration * own)
    if times := sorted(set(times)):
        named = ", ".join(f"{time:.4g}" for time in times[:_MOST_NAMED])
        more = " and on" * (len(times) > _MOST_NAMED)
        yield notice("outliers", f"Outliers were left out, at t = {named}{more}.")
    if finding:
        yield finding
    elif not all(map(leaves_noise, fits)):
        yield notice(
            "poor_fit",
            "The lines leave more than noise, so their errors were widened. Look at "
            "the residual for drift, a jump, or a wrong fixed value.",
        )
    elif any(e.signal.is_stated and e.dof and contradicts(e.rss, e.dof) for e in fits):
        yield notice(
            "error_bars",
            "The scatter does not match the error bars, so the errors come from the "
            "scatter. Check that std holds standard errors.",
        )


def not_free_decay(fits: list[Fit]) -> ReliabilityWarning | None:
    """A free decay is liveliest at its start, unless a line or two cancel there."""
    early = late = 0.0
    for signal in (fit.signal for fit in fits):
        is_early = np.broadcast_to(signal.times < signal.start + 0.1, signal.kept.shape)
        parts = signal.values, signal.kept, is_early
        for values, kept, first in zip(
            *(signal.by_time(e).T for e in parts), strict=True
        ):
            if len(later := np.sort(values[kept & ~first])) > 1:
                sizes = abs(values - later[len(later) // 2]) * kept
                steps = np.sort(abs(np.diff(values[kept])))
                early = max(
                    early, sizes[first].max(initial=0), 2 * steps[len(steps) // 2]
                )
                late = max(late, sizes.max())
    is_simple = all(len(fit.lines) < 3 and leaves_noise(fit) for fit in fits)
    if late <= (4 if is_simple else 2) * early:
        return None
    return notice(
        "not_free_decay",
        "This is no free decay: the signal is quiet at first and has its features "
        "later, like a scan of the pulse spacing or of a frequency. Its lines only "
        "draw the curve, and are not lifetimes. Fit a pulsed scan with "
        "LindbladRegressor or NoiseSpectrumRegressor.",
    )
