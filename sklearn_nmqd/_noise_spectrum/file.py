"""The .npz file that holds a fitted `NoiseSpectrumRegressor`; see docs/formats.rst."""

from typing import Any

import numpy as np

from .._core.filters.answers import Fit
from .._core.filters.model import Model
from .._data.arguments import check_count, check_number
from .._files import PathLike, read_archive, write_archive
from .._lindblad.measurement import Measurement, check_observables

_FORMAT = "sklearn_nmqd noise spectrum"
_Contents = tuple[float | None, Fit, Measurement]


def write_model(path: PathLike, fit: Fit, measurement: Measurement) -> None:
    model = fit.model
    header = {
        "format": _FORMAT,
        "version": 1,
        "relaxation_time": 1 / model.relaxation_rate if model.relaxation_rate else None,
        "frequencies": [model.lowest, model.centre, model.highest],
        "decays": model.decays,
        "is_flat": measurement.is_flat,
    }
    arrays = {"shares": fit.shares}
    for k, (parameters, root) in enumerate(zip(fit.parameters, fit.roots, strict=True)):
        arrays |= {f"parameters_{k}": parameters, f"error_root_{k}": root}
    if measurement.observables is not None:
        arrays["observables"] = measurement.observables
    write_archive(path, header, arrays)


def read_model(path: PathLike) -> _Contents:
    return read_archive(path, _FORMAT, {1: _version_1}, "NoiseSpectrumRegressor.save")


def _version_1(header: dict[str, Any], arrays: Any) -> _Contents:
    observables = check_observables(arrays.get("observables"), 2)
    measurement = Measurement(2, observables, bool(header["is_flat"]))
    time = header["relaxation_time"]
    rate = 0 if time is None else 1 / check_number(time, "T1", positive=True)
    low, centre, high = (
        check_number(f, "a frequency", positive=True) for f in header["frequencies"]
    )
    decays = tuple(check_count(n, "decays", minimum=0) for n in header["decays"])
    model = Model(low, centre, high, decays, len(measurement.channels), rate)
    shares = arrays["shares"]
    parameters = [arrays[f"parameters_{k}"] for k in range(len(shares))]
    roots = [arrays[f"error_root_{k}"] for k in range(len(shares))]
    for own, root in zip(parameters, roots, strict=True):
        n_extra = len(own) - sum(model.sizes.values())
        if n_extra < 0 or n_extra % 4 or root.shape != own.shape * 2:
            raise ValueError("its parameters do not match its header")
    if not np.isfinite(np.concatenate([shares, *parameters, *roots], axis=None)).all():
        raise ValueError("it holds numbers that are not finite")
    fit = Fit(model, parameters, roots, shares)
    fit.frequency_range()  # Whatever else is amiss shows here.
    return time, fit, measurement
