"""The .npz file that holds a fitted `LindbladRegressor`; see docs/formats.rst."""

from typing import Any, NamedTuple

import numpy as np

from .._core import Array
from .._core.lindblad.family import MAX_JOINT_DIM, MAX_JOINT_JUMPS, Family
from .._core.lindblad.model import Model
from .._core.lindblad.prediction import Predictor
from .._data.arguments import check_count, check_number
from .._data.experiment import operators
from .._files import PathLike, read_archive, write_archive
from .measurement import Measurement, check_observables

_FORMAT = "sklearn_nmqd Lindblad model"


class Fitted(NamedTuple):
    """All that a fit leaves behind."""

    predictor: Predictor
    measurement: Measurement
    time_unit: float
    saw_control: bool  # Whether a training experiment had a pulse or a drive.


def write_model(path: PathLike, params: dict[str, Any], fitted: Fitted) -> None:
    predictor, measurement = fitted.predictor, fitted.measurement
    models, family = (predictor.model, *predictor.rivals), predictor.model.family
    header = {
        "format": _FORMAT,
        "version": 1,
        "params": params,
        "system_dim": measurement.dim,
        "env_dim": family.env_dim,
        "n_joint_jumps": [model.family.n_joint_jumps for model in models],
        "is_flat": measurement.is_flat,
        "time_unit": fitted.time_unit,
        "saw_control": fitted.saw_control,
    }
    arrays = {f"parameters_{k}": model.parameters for k, model in enumerate(models)}
    arrays |= {
        "error_root": predictor.error_root,
        "misfit": predictor.misfit,
        "faulty_gates": np.array(family.faulty_gates, complex),
    }
    if measurement.observables is not None:
        arrays["observables"] = measurement.observables
    write_archive(path, header, arrays)


def read_model(path: PathLike) -> tuple[dict[str, Any], Fitted]:
    """The estimator's parameters, and its fit."""
    return read_archive(path, _FORMAT, {1: _read_version_1}, "LindbladRegressor.save")


def _read_version_1(
    header: dict[str, Any], arrays: Any
) -> tuple[dict[str, Any], Fitted]:
    def take(name: str, *shape: int) -> Array:
        array = arrays[name]
        if array.shape != shape or array.dtype != float or not np.isfinite(array).all():
            raise ValueError(f"{name} is not a finite real array of shape {shape}")
        return array

    dim = check_count(header["system_dim"], "system_dim", minimum=2)
    env_dim = check_count(header["env_dim"], "env_dim")
    counts = [
        check_count(n, "n_joint_jumps", minimum=0) for n in header["n_joint_jumps"]
    ]
    if dim * env_dim > MAX_JOINT_DIM or max(counts) > MAX_JOINT_JUMPS:
        raise ValueError("its model is larger than any that can be fitted")
    observables = check_observables(arrays.get("observables"), dim)
    measurement = Measurement(dim, observables, bool(header["is_flat"]))
    gates = tuple(operators(arrays["faulty_gates"], "faulty_gates", dim))
    families = [
        Family(measurement.channels, dim, env_dim, count, gates) for count in counts
    ]
    model, *rivals = (
        Model(family, take(f"parameters_{k}", len(family)))
        for k, family in enumerate(families)
    )
    predictor = Predictor(
        model,
        take("error_root", len(model.family), arrays["error_root"].shape[1]),
        tuple(rivals),
        take("misfit", len(measurement.channels)),
    )
    time_unit = check_number(header["time_unit"], "time_unit", positive=True)
    params = {
        name: header["params"][name] for name in ("env_dim", "random_state", "n_jobs")
    }
    fitted = Fitted(predictor, measurement, time_unit, bool(header["saw_control"]))
    return params | {"observables": observables}, fitted
