"""Running the experiments of a sweep: what each worker does."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn import clone
from sklearn.pipeline import Pipeline, make_pipeline
from threadpoolctl import threadpool_limits

from .._core import Array
from .._core.coordinates import to_coordinates
from .._data.arguments import is_auto, pipeline_steps
from .._dmd import DMDRegressor
from .._gavish_donoho import GavishDonohoPCA
from .._hankel_embedder import HankelEmbedder
from .._transfer_tensor import TransferTensorRegressor
from ..datasets import make_random_lindblad
from ._grid import Point, complete_grid

N_TEST_TRAJECTORIES = 4
# A batch shares one simulation, and is the most that a killed worker loses.
_BATCH_SIZE = 60


class Outcome(NamedTuple):
    """A method's distance from the truth: NaN with an `error` if it failed."""

    distance: float
    error: str = ""


def _published_dmd(params: Mapping[str, Any]) -> Pipeline:
    return make_pipeline(
        HankelEmbedder(params["memory_depth"], basis="entries"),
        GavishDonohoPCA(sigma=params["sigma"]),
        DMDRegressor(stabilize=False),
    )


def _published_transfer_tensor(params: Mapping[str, Any]) -> Pipeline:
    return make_pipeline(
        HankelEmbedder(params["memory_depth"], basis="entries"),
        TransferTensorRegressor(alpha=params["sigma"]),
    )


PUBLISHED = {"dmd": _published_dmd, "transfer_tensor": _published_transfer_tensor}


def check_methods(estimators: Any) -> dict[str, Any]:
    """The methods by name, each an estimator or a function that makes one."""
    if estimators is None:
        return dict(PUBLISHED)
    try:
        methods = dict(estimators)
    except (TypeError, ValueError):
        methods = {}
    if not methods or not all(isinstance(name, str) for name in methods):
        raise ValueError(
            f"estimators must be a dict from names to estimators; got {estimators!r}."
        )
    for name, method in methods.items():
        if isinstance(method, str) and method in PUBLISHED:
            methods[name] = PUBLISHED[method]
        elif isinstance(method, type) or not (
            hasattr(method, "predict") or callable(method)
        ):
            raise ValueError(
                f"estimators[{name!r}] must be an estimator instance, a function that "
                f"makes one from the parameters, or one of {list(PUBLISHED)}; got "
                f"{method!r}."
            )
    return methods


def build(method: Any, params: dict[str, Any]) -> Any:
    """A fresh estimator for one experiment."""
    if not hasattr(method, "predict"):
        return method(params)
    estimator = clone(method, safe=False)
    for step in pipeline_steps(estimator):
        if isinstance(step, HankelEmbedder) and is_auto(step.memory_depth):
            step.memory_depth = params["memory_depth"]
    return estimator


def run_batch(
    source: Any, points: list[Any], methods: dict[str, Any]
) -> dict[Any, dict[str, Outcome]]:
    """Run every method on each experiment of one of the `source`'s batches."""

    def attempt(method: Any, point: Any) -> Outcome:
        try:
            return Outcome(distance(build(method, source.params(point)), point))
        except Exception as error:  # One failure must not end a sweep; it is recorded.
            return Outcome(np.nan, f"{type(error).__name__}: {error}")

    with quiet_single_thread():
        distance = source.judge(points[0])
        return {
            point: {name: attempt(method, point) for name, method in methods.items()}
            for point in points
        }


@contextmanager
def quiet_single_thread() -> Iterator[None]:
    """One BLAS thread, so that workers neither compete nor round differently."""
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
    ):
        yield


class Simulations:
    """The experiments on random Lindbladians.

    Attributes
    ----------
    grid : dict of lists
    point : type
        Of one experiment.
    worst : float
        The distance beyond which a forecast has diverged.
    digest : str or None
        Of any data that the grid does not fix.
    """

    point, worst, digest = Point, 1.0, None

    def __init__(self, param_grid: Any) -> None:
        self.grid = complete_grid(param_grid)

    def params(self, point: Point) -> dict[str, Any]:
        """What a method is told of an experiment."""
        return point._asdict()

    def batches(self, points: list[Point]) -> Iterator[list[Point]]:
        """Group the experiments that differ only in what they use of one simulation."""
        groups = defaultdict(list)
        for point in points:
            groups[point.seed, point.env_dim, point.dt, point.dissipation].append(point)
        for group in groups.values():
            for start in range(0, len(group), _BATCH_SIZE):
                yield group[start : start + _BATCH_SIZE]

    def judge(self, first: Point) -> Callable[[Any, Point], float]:
        """What fits an estimator to an experiment of a batch, and gives its error."""
        runs = make_random_lindblad(
            N_TEST_TRAJECTORIES + max(self.grid["n_trajectories"]),
            max(self.grid["n_times"]),
            env_dim=first.env_dim,
            dt=first.dt,
            dissipation=first.dissipation,
            sigma=1,
            random_state=first.seed,
        )
        return partial(_distance, runs.clean, runs.data - runs.clean)


def _distance(clean: Array, unit_noise: Array, estimator: Any, point: Point) -> float:
    used = np.s_[: N_TEST_TRAJECTORIES + point.n_trajectories, : point.n_times]
    noisy = clean[used] + point.sigma * unit_noise[used]
    training = noisy[N_TEST_TRAJECTORIES:]
    histories = noisy[:N_TEST_TRAJECTORIES, : point.memory_depth]
    truth = clean[:N_TEST_TRAJECTORIES, point.memory_depth : point.n_times]
    estimator.fit(training, training)
    forecast = np.asarray(estimator.predict(histories, n_steps=truth.shape[1]))
    if forecast.shape != truth.shape:
        raise ValueError(f"The forecast has shape {forecast.shape}, not {truth.shape}.")
    return _bloch_distance(forecast, truth)


def _bloch_distance(forecast: Array, truth: Array) -> float:
    """The mean trace distance between the qubit states with these Bloch vectors.

    The published methods return matrices that are not quite states, and the paper
    does not count that against them.
    """
    lengths = np.linalg.norm(to_coordinates(forecast - truth)[..., 1:], axis=-1)
    return float(lengths.mean() / np.sqrt(2)) if np.isfinite(lengths).all() else np.inf
