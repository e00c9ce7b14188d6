"""What a fitted `MarkovianEmbedding` says in a physicist's terms, with error bars.

Times and rates are in the units of the fit. Superoperators act on states that are
stacked by column, as in QuTiP.
"""

from ._lines import lines
from ._maps import dynamical_maps, memory_kernel, trajectories_from_maps
from ._memory import non_markovianity
from ._rates import canonical_rates
from ._steady_state import steady_state

__all__ = [
    "canonical_rates",
    "dynamical_maps",
    "lines",
    "memory_kernel",
    "non_markovianity",
    "steady_state",
    "trajectories_from_maps",
]
