"""The .npz file that holds a fitted `LindbladRegressor`; see docs/formats.rst."""

from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from .._core import Array
from .._core.lindblad.equation import EquationModel
from .._core.lindblad.family import MAX_JOINT_DIM, MAX_JOINT_JUMPS, Family
from .._core.lindblad.model import Model
from .._core.lindblad.prediction import Predictor
from .._data.arguments import check_count, check_number
from .._data.experiment import operators
from .._files import PathLike, read_archive, write_archive
from .equation import (
    MasterEquation,
    as_family,
    describe,
    from_description,
    parameter_names,
)
from .measurement import Measurement, check_observables

_FORMAT = "sklearn_nmqd Lindblad model"


class Fitted(NamedTuple):
    """All that a fit leaves behind."""

    predictor: Predictor
    measurement: Measurement
    time_unit: float
    saw_control: bool  # Whether a training experiment had a pulse or a drive.
    equation: MasterEquation | None = None  # The chosen one; None for the free fit.
    errors: Array = np.zeros(0)  # Of its values, in the core's units.
    evidence: dict[str, list[Any]] | None = None

    @property
    def equation_name(self) -> str | None:
        return getattr(self.predictor.model.family, "name", None)


def write_model(path: PathLike, params: dict[str, Any], fitted: Fitted) -> None:
    predictor, measurement = fitted.predictor, fitted.measurement
    models, family = (predictor.model, *predictor.alternatives), predictor.model.family
    if isinstance(params["equation"], MasterEquation):
        params = params | {"equation": describe(params["equation"])}
    header = {
        "format": _FORMAT,
        "version": 2,
        "params": params,
        "system_dim": measurement.dim,
        "models": [
            {
                "equation": getattr(model.family, "name", None),
                "env_dim": model.family.env_dim,
                "n_joint_jumps": model.family.n_joint_jumps,
                "has_faulty_gates": bool(model.family.faulty_gates),
            }
            for model in models
        ],
        "equation": fitted.equation and describe(fitted.equation),
        "evidence": fitted.evidence,
        "has_gain": family.has_gain,
        "is_flat": measurement.is_flat,
        "time_unit": fitted.time_unit,
        "saw_control": fitted.saw_control,
    }
    gates = max((model.family.faulty_gates for model in models), key=len)
    arrays = {f"parameters_{k}": model.parameters for k, model in enumerate(models)}
    arrays |= {
        "error_root": predictor.error_root,
        "excess_variance": predictor.excess_variance,
        "value_errors": fitted.errors,
        "faulty_gates": np.array(gates, complex),
    }
    if measurement.observables is not None:
        arrays["observables"] = measurement.observables
    write_archive(path, header, arrays)


def read_model(path: PathLike) -> tuple[dict[str, Any], Fitted]:
    """The estimator's parameters, and its fit."""
    readers = {1: _read_version_1, 2: _read_version_2}
    return read_archive(path, _FORMAT, readers, "LindbladRegressor.save")


def _read_version_1(
    header: dict[str, Any], arrays: Any
) -> tuple[dict[str, Any], Fitted]:
    common = {"equation": None, "env_dim": header["env_dim"], "has_faulty_gates": True}
    added = {
        "params": header["params"] | {"equation": None},
        "models": [common | {"n_joint_jumps": n} for n in header["n_joint_jumps"]],
        "equation": None,
        "evidence": None,
        "has_gain": False,
    }
    renamed = {"excess_variance": arrays["misfit"], "value_errors": np.zeros(0)}
    return _read_version_2(header | added, dict(arrays) | renamed)


def _read_version_2(
    header: dict[str, Any], arrays: Any
) -> tuple[dict[str, Any], Fitted]:
    def take(name: str, *shape: int) -> Array:
        array = arrays[name]
        if array.shape != shape or array.dtype != float or not np.isfinite(array).all():
            raise ValueError(f"{name} is not a finite real array of shape {shape}")
        return array

    dim = check_count(header["system_dim"], "system_dim", minimum=2)
    time_unit = check_number(header["time_unit"], "time_unit", positive=True)
    observables = check_observables(arrays.get("observables"), dim)
    measurement = Measurement(dim, observables, bool(header["is_flat"]))
    gates = tuple(operators(arrays["faulty_gates"], "faulty_gates", dim))
    chosen = header["equation"] and from_description(header["equation"])

    def read(index: int, entry: dict[str, Any]) -> Model:
        env_dim = check_count(entry["env_dim"], "env_dim")
        count = check_count(entry["n_joint_jumps"], "n_joint_jumps", minimum=0)
        if dim * env_dim > MAX_JOINT_DIM or count > MAX_JOINT_JUMPS:
            raise ValueError("its model is larger than any that can be fitted")
        faulty, has_gain = gates * entry["has_faulty_gates"], bool(header["has_gain"])
        family = Family(measurement.channels, dim, env_dim, count, faulty, has_gain)
        if not chosen:
            return Model(family, take(f"parameters_{index}", len(family)))
        is_chosen = entry["equation"] == header["equation"].get("name", "")
        equation = chosen if is_chosen else MasterEquation.named(entry["equation"])
        family = as_family(equation, family, time_unit)
        return EquationModel(family, take(f"parameters_{index}", len(family)))

    model, *alternatives = starmap(read, enumerate(header["models"]))
    predictor = Predictor(
        model,
        take("error_root", len(model.family), arrays["error_root"].shape[1]),
        tuple(alternatives),
        take("excess_variance", len(measurement.channels)),
    )
    errors = arrays["value_errors"].reshape(
        len(parameter_names(chosen)) if chosen else 0
    )
    if not (errors >= 0).all():
        raise ValueError("value_errors is negative or NaN")
    names = "env_dim", "equation", "random_state", "n_jobs"
    params = {name: header["params"][name] for name in names}
    if isinstance(params["equation"], dict):
        params["equation"] = from_description(params["equation"])
    fitted = Fitted(
        predictor,
        measurement,
        time_unit,
        bool(header["saw_control"]),
        chosen,
        errors,
        header["evidence"],
    )
    return params | {"observables": observables}, fitted
