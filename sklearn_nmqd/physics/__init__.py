"""What a fitted `MarkovianEmbedding` says in a physicist's terms, with error bars.

Times and rates are in the units of the fit. Superoperators act on states that are
stacked by column, as in QuTiP.
"""

from ._lines import fit_chevron, fit_lines, lines
from ._maps import dynamical_maps, memory_kernel, trajectories_from_maps
from ._memory import non_markovianity
from ._poles import lineshape, poles, to_qutip_bath
from ._rates import canonical_rates
from ._steady_state import steady_state

__all__ = [
    "canonical_rates",
    "dynamical_maps",
    "fit_chevron",
    "fit_lines",
    "lines",
    "lineshape",
    "memory_kernel",
    "non_markovianity",
    "poles",
    "steady_state",
    "to_qutip_bath",
    "trajectories_from_maps",
]
