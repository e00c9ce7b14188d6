"""The .npz file that holds a fitted `MarkovianEmbedding`; see docs/formats.rst."""

from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from .._core import Array
from .._core.modal.fitted_model import Model, Uncertainty
from .._core.modal.modes import Modes
from .._files import PathLike, read_archive, write_archive
from .._input.arguments import check_count, check_number
from .._layout import Layout

_FORMAT = "sklearn_nmqd model"
_VERSION = 1


class Fitted(NamedTuple):
    """All that a fit leaves behind."""

    model: Model
    layout: Layout
    singular_values: Array
    threshold: float
    sigma: float
    memory_depth: int
    dt: float
    time_unit: str = ""


def write_model(path: PathLike, params: dict[str, Any], fitted: Fitted) -> None:
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "params": params,
        "layout": asdict(fitted.layout),
        "threshold": fitted.threshold,
        "sigma": fitted.sigma,
        "memory_depth": fitted.memory_depth,
        "dt": fitted.dt,
        "time_unit": fitted.time_unit,
    }
    arrays: dict[str, Any] = _arrays_of(fitted.model, "") | {
        "singular_values": fitted.singular_values
    }
    write_archive(path, header, arrays)


def _arrays_of(model: Model, prefix: str) -> dict[str, Any]:
    modes, uncertainty = model.modes, model.uncertainty
    arrays = {
        "eigenvalues": modes.eigenvalues,
        "amplitudes": modes.amplitudes,
        "readout": modes.readout,
        "mirror": modes.mirror,
        "eigenvalue_errors": uncertainty.eigenvalues,
        "amplitude_errors": uncertainty.amplitudes,
        "readout_errors": uncertainty.readout,
        "eigenvalue_variances": uncertainty.eigenvalue_variances,
        "scales": model.scales,
        "noise": model.noise,
        "power": model.power,
        "n_times": model.n_times,
    }
    rival = _arrays_of(model.rival, "rival_") if model.rival else {}
    return {prefix + name: array for name, array in arrays.items()} | rival


def read_model(path: PathLike) -> tuple[dict[str, Any], Fitted]:
    """The estimator's parameters, and its fit."""
    writer = "MarkovianEmbedding.save or by nmqd analyze"
    return read_archive(path, _FORMAT, {1: _assemble}, writer)


def _assemble(header: dict[str, Any], arrays: Any) -> tuple[dict[str, Any], Fitted]:
    stored = header["layout"]
    layout = Layout(
        tuple(stored["shape"]),
        stored["is_complex"],
        stored["unit_trace"],
        tuple(stored["names"]),
    )
    model = _model_of(arrays, "", layout)
    if "rival_eigenvalues" in arrays:
        model = replace(model, rival=_model_of(arrays, "rival_", layout))
    return dict(header["params"]), Fitted(
        model,
        layout,
        arrays["singular_values"],
        check_number(header["threshold"], "threshold"),
        check_number(header["sigma"], "sigma"),
        check_count(header["memory_depth"], "memory_depth"),
        check_number(header["dt"], "dt", positive=True),
        str(header["time_unit"]),
    )


def _model_of(arrays: Any, prefix: str, layout: Layout) -> Model:
    def take(name: str, *shape: int) -> Array:
        array = arrays[prefix + name]
        if array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"{prefix}{name} is not a finite array of shape {shape}")
        return array

    n_channels = layout.n_channels - layout.unit_trace
    n_draws, n_runs, rank = arrays[f"{prefix}amplitude_errors"].shape
    modes = Modes(
        take("eigenvalues", rank),
        take("amplitudes", n_runs, rank),
        take("readout", n_channels, rank),
        take("mirror", rank),
        not layout.is_complex,
    )
    if abs(modes.eigenvalues).max() > 1 + 1e-12 or any(
        modes.mirror + modes.mirror[modes.partner]
    ):
        raise ValueError("its modes grow, or are not paired")
    uncertainty = Uncertainty(
        take("eigenvalue_errors", n_draws, rank),
        take("amplitude_errors", n_draws, n_runs, rank),
        take("readout_errors", n_draws, n_channels, rank),
        take("eigenvalue_variances", rank),
    )
    noise, power = (
        check_number(take(name).item(), name, positive=True)
        for name in ("noise", "power")
    )
    n_times = check_count(take("n_times").item(), "n_times")
    return Model(modes, uncertainty, take("scales", n_channels), noise, power, n_times)
