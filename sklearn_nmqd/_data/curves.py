"""A run as the real quantities that a physicist looks at."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import Array


class Curves(NamedTuple):
    """`values` and `std` are (n_times, len(labels))."""

    labels: list[str]
    values: Array
    std: Array


def as_curves(
    run: Array,
    std: Array | None = None,
    names: Sequence[str] = (),
    *,
    like: Array | None = None,
) -> Curves:
    """A qubit's Bloch vector, a larger system's populations, or the observables.

    Observables have two parts each if `run` is complex, or the run that it is `like`.
    """
    std = np.zeros(run.shape) if std is None else std
    if run.shape[1:] == (2, 2):
        # Entry by entry, so that a gap in one component leaves the others.
        a, b, c, d = run.reshape(-1, 4).T
        bloch = np.column_stack([(b + c).real, (c - b).imag, (a - d).real])
        # The two parts of a complex entry share its variance.
        errors = std[:, 0, [1, 1, 0]] * [np.sqrt(2), np.sqrt(2), 2]
        return Curves(["⟨X⟩", "⟨Y⟩", "⟨Z⟩"], bloch, errors)
    if run.ndim == 3:
        labels = [f"population {level}" for level in range(run.shape[1])]
        return Curves(labels, np.einsum("tii->ti", run).real, np.einsum("tii->ti", std))
    run, std = run.reshape(len(run), -1), std.reshape(len(run), -1)
    labels = list(names) or [f"channel {index}" for index in range(run.shape[1])]
    if not np.iscomplexobj(run if like is None else like):
        return Curves(labels, run.real, std)
    labels = [f"{part} {label}" for part in ("Re", "Im") for label in labels]
    return Curves(labels, np.hstack([run.real, run.imag]), np.tile(std, 2) / np.sqrt(2))
