"""Running the experiments of a sweep: what each worker does."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
from ._grid import Point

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


def build(method: Any, point: Point) -> Any:
    """A fresh estimator for one experiment."""
    if not hasattr(method, "predict"):
        return method(point._asdict())
    estimator = clone(method, safe=False)
    for step in pipeline_steps(estimator):
        if isinstance(step, HankelEmbedder) and is_auto(step.memory_depth):
            step.memory_depth = point.memory_depth
    return estimator


def batches(points: list[Point]) -> Iterator[list[Point]]:
    """Group the experiments that differ only in what they use of one simulation."""
    groups = defaultdict(list)
    for point in points:
        groups[point.seed, point.env_dim, point.dt, point.dissipation].append(point)
    for group in groups.values():
        for start in range(0, len(group), _BATCH_SIZE):
            yield group[start : start + _BATCH_SIZE]


@contextmanager
def quiet_single_thread() -> Iterator[None]:
    """One BLAS thread, so that workers neither compete nor round differently."""
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
    ):
        yield


def run_batch(
    points: list[Point], methods: dict[str, Any], n_trajectories: int, n_times: int
) -> dict[Point, dict[str, Outcome]]:
    """Run every method on each of `points`, from a simulation of the given size."""
    outcomes = {}
    with quiet_single_thread():
        runs = make_random_lindblad(
            N_TEST_TRAJECTORIES + n_trajectories,
            n_times,
            env_dim=points[0].env_dim,
            dt=points[0].dt,
            dissipation=points[0].dissipation,
            sigma=1,
            random_state=points[0].seed,
        )
        unit_noise = runs.data - runs.clean
        for point in points:
            used = np.s_[: N_TEST_TRAJECTORIES + point.n_trajectories, : point.n_times]
            noisy = runs.clean[used] + point.sigma * unit_noise[used]
            outcomes[point] = {
                name: _run_one(method, point, noisy.copy(), runs.clean[used])
                for name, method in methods.items()
            }
    return outcomes


def _run_one(method: Any, point: Point, noisy: Array, clean: Array) -> Outcome:
    training = noisy[N_TEST_TRAJECTORIES:]
    histories = noisy[:N_TEST_TRAJECTORIES, : point.memory_depth]
    truth = clean[:N_TEST_TRAJECTORIES, point.memory_depth :]
    try:
        estimator = build(method, point)
        estimator.fit(training, training)
        forecast = np.asarray(estimator.predict(histories, n_steps=truth.shape[1]))
        if forecast.shape != truth.shape:
            raise ValueError(
                f"The forecast has shape {forecast.shape}, not {truth.shape}."
            )
        return Outcome(_bloch_distance(forecast, truth))
    except Exception as error:  # One failure must not end a sweep; it is recorded.
        return Outcome(np.nan, f"{type(error).__name__}: {error}")


def _bloch_distance(forecast: Array, truth: Array) -> float:
    """The mean trace distance between the qubit states with these Bloch vectors.

    The published methods return matrices that are not quite states, and the paper
    does not count that against them.
    """
    lengths = np.linalg.norm(to_coordinates(forecast - truth)[..., 1:], axis=-1)
    return float(lengths.mean() / np.sqrt(2)) if np.isfinite(lengths).all() else np.inf
