"""The first states that a dynamical map needs, and which of them some runs lack."""

from itertools import combinations
from math import isqrt

import numpy as np

from . import Array
from .coordinates import to_coordinates

_MOST_NAMED = 4


def standard_preparations(dim: int) -> dict[str, Array]:
    """The d² pure states of process tomography, by name."""
    levels = np.eye(dim, dtype=complex)
    kets = {f"|{level}>": ket for level, ket in enumerate(levels)}
    for low, high in combinations(range(dim), 2):
        for sign, phase in ("", 1), ("i", 1j):
            name = f"(|{low}> + {sign}|{high}>)/sqrt(2)"
            kets[name] = (levels[low] + phase * levels[high]) / np.sqrt(2)
    names = (
        ["|0> (+Z)", "|1> (-Z)", "|+> (+X)", "|+i> (+Y)"] if dim == 2 else list(kets)
    )
    return {
        name: np.outer(ket, ket.conj())
        for name, ket in zip(names, kets.values(), strict=True)
    }


def require_all_states(spanned: Array) -> None:
    """Name the runs to add, unless the orthonormal columns (d², n) are a basis."""
    size, n_spanned = spanned.shape
    if not (n_missing := size - n_spanned):
        return
    names = _preparations_outside(spanned, min(n_missing, _MOST_NAMED))
    if n_missing > _MOST_NAMED:
        names.append(f"{n_missing - _MOST_NAMED} more")
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    raise ValueError(
        f"Beyond noise and drift, the first states of the training runs span "
        f"{n_spanned} of the {size} dimensions that a dynamical map needs. Add "
        f"{'a run' if n_missing == 1 else 'runs'} prepared in {listed}."
    )


def _preparations_outside(spanned: Array, count: int) -> list[str]:
    """Those that best extend the columns of `spanned`."""
    options = standard_preparations(isqrt(len(spanned)))
    rest, names = to_coordinates(np.array(list(options.values()))), []
    rest = rest - rest @ spanned @ spanned.T
    for _ in range(count):
        best = np.linalg.norm(rest, axis=1).round(1).argmax()
        names.append(list(options)[best])
        rest = rest - np.outer(rest @ rest[best], rest[best]) / (
            rest[best] @ rest[best]
        )
    return names
