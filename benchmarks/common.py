"""What the benchmarks share: their flags, their output and the published method."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.pipeline import Pipeline, make_pipeline

from sklearn_nmqd import DMDRegressor, GavishDonohoPCA, HankelEmbedder

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
TABLE_CELLS = {
    "env_dim": [2, 3, 4, 5, 6],
    "sigma": [0.1, 0.01, 0.001],
    "n_times": [150, 200],
}


class Job:
    """One run of a benchmark: how thorough it is, and where its results go."""

    def __init__(
        self, description: str, parts: Iterable[Callable], argv: list[str] | None
    ) -> None:
        self.parts = {part.__name__: part for part in parts}
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument(
            "--quick", action="store_true", help="a small run, to check the code"
        )
        parser.add_argument(
            "--out", type=Path, help="default: benchmarks/results, or nmqd-quick"
        )
        parser.add_argument(
            "--only", nargs="+", choices=self.parts, default=list(self.parts)
        )
        arguments = parser.parse_args(argv)
        self.quick, self.only = arguments.quick, arguments.only
        default = (
            Path("nmqd-quick") if self.quick else Path(__file__).parent / "results"
        )
        self.out = arguments.out or default

    def run(self) -> None:
        self.out.mkdir(parents=True, exist_ok=True)
        for name in self.only:
            _quietly(self.parts[name], job=self)

    def seeds(self, count: int) -> range:
        """Seeds from 0; those from 100 on were used for tuning."""
        return range(1 if self.quick else count)

    def tabulate(self, measure: Callable[..., Any], **grid: Iterable) -> pd.DataFrame:
        """A row of `measure`'s results for each point of `grid`, on all cores."""
        points = [
            dict(zip(grid, values, strict=True)) for values in product(*grid.values())
        ]
        results = Parallel(1 if self.quick else -1)(
            delayed(_quietly)(measure, **point) for point in points
        )
        return pd.DataFrame(map(dict.__or__, points, results))

    def save(self, name: str, table: pd.DataFrame, figure: Any = None) -> None:
        text = table.to_string(index=False, float_format="{:.3g}".format, max_rows=40)
        print(f"\n{name}\n{text}", flush=True)
        table.to_csv(self.out / f"{name}.csv", index=False, float_format="%.5g")
        if figure is not None:
            from matplotlib import pyplot as plt

            figure.savefig(self.out / f"{name}.png", dpi=90)
            plt.close(figure)


def _quietly(function: Callable, **arguments: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return function(**arguments)


def published_method(memory_depth: int, sigma: float) -> Pipeline:
    return make_pipeline(
        HankelEmbedder(memory_depth, basis="entries"),
        GavishDonohoPCA(sigma=sigma),
        DMDRegressor(stabilize=False),
    )


def to_bloch(states: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,kji->...k", states, PAULI).real


def from_bloch(vectors: np.ndarray) -> np.ndarray:
    return (np.eye(2) + np.tensordot(vectors, PAULI, axes=1)) / 2


def distance(states: np.ndarray, others: np.ndarray) -> float:
    """The paper's error: the mean trace distance, taken on the Bloch vector."""
    return float(np.linalg.norm(to_bloch(states - others), axis=-1).mean() / 2)


def forecast_error(
    model: Any, data: np.ndarray, truth: np.ndarray, n_history: int
) -> float:
    """How far the forecast from the first `n_history` of `data` is from `truth`."""
    forecast = model.predict(data[:, :n_history], n_steps=truth.shape[1] - n_history)
    return distance(forecast, truth[:, n_history:])
