"""Transfer tensors from dynamical maps: Cerrillo and Cao, PRL 112, 110401 (2014).

`runs` are (n_times, n_channels, n_runs), from the preparation on.
"""

import numpy as np

from .. import Array

# First states that differ by less than this share differ only by a solver's error.
_SAME_START = 1e-4


def spanned_directions(runs: Array, most_stretch: float = np.inf) -> Array:
    """Orthonormal columns for what the first states span.

    A combination of runs that grows more than `most_stretch` times from its start is
    noise or drift, and says nothing of the map.
    """
    left, sizes, right = np.linalg.svd(runs[0], full_matrices=False)
    reach = np.linalg.norm(runs @ right.conj().T, axis=1).max(axis=0)
    return left[:, sizes > np.maximum(reach / most_stretch, _SAME_START * sizes[0])]


def maps_of(runs: Array) -> Array:
    """The paper's E_n, which takes the first states to those at step n."""
    return runs @ np.linalg.pinv(runs[0])


def transfer_tensors(maps: Array) -> Array:
    """T_1, T_2, ..., such that E_n = Σ_m T_m E_(n-m); `maps` start with E_0 = 1."""
    tensors = maps[1:].copy()
    for n in range(1, len(tensors)):
        tensors[n] -= np.tensordot(tensors[:n], maps[n:0:-1], axes=([0, 2], [0, 1]))
    return tensors
