"""The experiments of a sweep: a grid, or a balanced sample of one."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._data.arguments import check_count, check_number


class Point(NamedTuple):
    """One experiment. The defaults are the paper's main setting."""

    dt: float = 0.2
    sigma: float = 0.01
    memory_depth: int = 75
    n_times: int = 200
    n_trajectories: int = 4
    env_dim: int = 3
    dissipation: float = 0.003
    seed: int = 0


def _half_decades(first: int) -> list[float]:
    # Rounded, so that a checkpoint names the same values on every platform.
    return [float(f"{10 ** (first + step / 2):.12g}") for step in range(5)]


PAPER_GRID: dict[str, list[Any]] = {
    "dt": _half_decades(-2),
    "sigma": _half_decades(-3),
    "memory_depth": [5, 35, 65, 95],
    "n_times": [100, 150, 200],
    "n_trajectories": [1, 2, 3, 4, 5],
    "env_dim": [2, 3, 4, 5],
    "dissipation": _half_decades(-3),
    "seed": list(range(10)),
}


def check_counts(values: Any, name: str) -> list[int]:
    """One or more positive integers, as a list."""
    counts = list(values) if isinstance(values, Iterable) else [values]
    if not counts:
        raise ValueError(f"{name} is empty. List at least one value, or leave it out.")
    return [check_count(count, f"Each of {name}") for count in counts]


def complete_grid(
    param_grid: Any, defaults: Mapping[str, Any] = Point._field_defaults
) -> dict[str, list[Any]]:
    """The grid with every key present, and its values checked."""
    if not isinstance(param_grid, Mapping):
        raise ValueError(
            "param_grid must be a dict of lists, such as {'n_times': [20, 40]}; "
            f"got {param_grid!r}."
        )
    if unknown := [key for key in param_grid if key not in defaults]:
        raise ValueError(f"Unknown grid keys {unknown}. Choose from {list(defaults)}.")
    grid = {}
    for key, default in defaults.items():
        values = param_grid.get(key, [default])
        if np.ndim(values) != 1 or not len(values):
            raise ValueError(
                f"The grid's {key} must be a non-empty list; got {values!r}."
            )
        grid[key] = [
            check_count(value, key, minimum=0 if key == "seed" else 1)
            if isinstance(default, int)
            else check_number(value, key, positive=key == "dt")
            for value in values
        ]
        if len(set(grid[key])) < len(values):
            raise ValueError(
                f"The grid's {key} repeats a value: {grid[key]}. List each once."
            )
    return grid


def grid_points(
    grid: dict[str, list[Any]], n_iter: int | None, seed: int, point: Any = Point
) -> list[Any]:
    """All points of the grid in order, or a balanced sample of `n_iter` of them."""
    sizes = [len(values) for values in grid.values()]
    total = prod(sizes)
    if n_iter is None or n_iter >= total:
        return list(map(point._make, product(*grid.values())))
    rng = np.random.default_rng(seed)
    if 2 * n_iter <= total:
        indices = _balanced_sample(sizes, n_iter, rng)
    else:  # What a balanced sample leaves out is balanced too, and easier to find.
        everything = set(product(*map(range, sizes)))
        indices = everything - _balanced_sample(sizes, total - n_iter, rng)
    return [
        point._make(map(list.__getitem__, grid.values(), row))
        for row in sorted(indices)
    ]


def _balanced_sample(
    sizes: list[int], n_points: int, rng: np.random.Generator
) -> set[tuple[int, ...]]:
    """Distinct index tuples in which each axis takes its values equally often."""
    columns = [
        rng.permutation(np.resize(rng.permutation(size), n_points)) for size in sizes
    ]
    rows = [tuple(row) for row in np.column_stack(columns).tolist()]
    counts = Counter(rows)
    while len(counts) < n_points:
        for first in range(n_points):
            if counts[rows[first]] == 1:
                continue
            # Swapping one entry between two rows keeps the balance.
            second, axis = rng.integers([n_points, len(sizes)])
            one, other = list(rows[first]), list(rows[second])
            one[axis], other[axis] = other[axis], one[axis]
            if tuple(one) in counts and tuple(other) in counts:
                continue
            for index, row in (first, tuple(one)), (second, tuple(other)):
                counts[rows[index]] -= 1
                if not counts[rows[index]]:
                    del counts[rows[index]]
                rows[index] = row
                counts[row] += 1
    return set(rows)
