"""The .npz file that holds a fitted `MarkovianEmbedding`; see docs/formats.rst."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from .._core import Array
from .._core.modal.forecast.continuation import Continuation
from .._core.modal.forecast.ensemble import Ensemble
from .._core.modal.model import Model, Uncertainty
from .._core.modal.modes import Modes, exponents_of, waves_at
from .._data.arguments import check_count, check_number
from .._files import PathLike, read_archive, write_archive
from .._layout import Layout
from .codec import Clock
from .result import Result

_FORMAT = "sklearn_nmqd model"
_VERSION = 2
_NUMBERS = "noise", "power", "duration", "stated_noise", "faintest", "n_unseen"
ERRORS = "exponent_errors", "amplitude_errors", "readout_errors", "exponent_variances"


def write_model(path: PathLike, params: dict[str, Any], fitted: Result) -> None:
    clock = fitted.clock._asdict()
    header = vars(fitted) | {
        "format": _FORMAT,
        "version": _VERSION,
        "params": params,
        "layout": asdict(fitted.layout),
        "time_unit": clock.pop("unit"),
        "clock": clock,
    }
    model, committee = fitted.model, fitted.ensemble
    del header["model"], header["ensemble"], header["backtest"]
    arrays = vars(model.modes) | dict(zip(ERRORS, model.uncertainty, strict=True))
    arrays |= {name: getattr(model, name) for name in ("scales", *_NUMBERS)}
    arrays["singular_values"] = header.pop("singular_values")
    del arrays["is_real"]
    if committee:
        parts = committee._asdict()
        for index, own in enumerate(parts.pop("continuations")):
            parts |= {f"{index}_{name}": part for name, part in own._asdict().items()}
        arrays |= {f"committee_{name}": part for name, part in parts.items()}
    write_archive(path, header, arrays)


def read_model(path: PathLike) -> tuple[dict[str, Any], Result]:
    """The estimator's parameters, and its fit."""
    writer = "MarkovianEmbedding.save or by nmqd analyze"
    return read_archive(path, _FORMAT, {1: read_version_1, 2: read_version_2}, writer)


def read_version_1(header: Any, arrays: Any) -> tuple[dict[str, Any], Result]:
    """It has eigenvalues for exponents, and may have a second fit, the rival."""

    def upgraded(prefix: str) -> dict[str, Array]:
        old = {
            name.removeprefix(prefix): np.asarray(arrays[name])
            for name in arrays
            if name.startswith(prefix)
        }
        exponents = exponents_of(old["eigenvalues"] + 0j)
        return old | {
            "exponents": exponents,
            "exponent_errors": old["eigenvalue_errors"] / np.exp(exponents),
            "exponent_variances": old["eigenvalue_variances"]
            / abs(np.exp(2 * exponents)),
            "duration": old["n_times"],
            "stated_noise": old["noise"],
            "faintest": np.zeros(()),
            "n_unseen": np.zeros(()),
        }

    added = {
        "clock": {"origin": 0.0, "dt": header["dt"], "is_own": False},
        "chi_squared": None,
        "is_unitary": False,
        "populations": "",
    }
    params, fitted = read_version_2(header | added, upgraded(""))
    if "rival_eigenvalues" in arrays:
        rival = _model_of(upgraded("rival_"), fitted.layout)
        fitted = replace(fitted, ensemble=_committee_of_one(fitted.model, rival))
    return params, fitted


def _committee_of_one(model: Model, rival: Model) -> Ensemble:
    """The forecast is the model's own, and its gap from the rival's joins its error."""
    end, leads = model.duration - 1, np.geomspace(1, 10 * model.duration, 50)
    own, other = (
        part.modes.signal(waves_at(part.modes.exponents, end + leads)) * part.scales
        for part in (model, rival)
    )
    # The rival lacks any run that was too short for it.
    gaps = (abs(own[:, :, None] - other[:, None]) ** 2).min(axis=1).mean(axis=1)
    weights = np.outer([1, 0], np.ones(len(leads)))
    return Ensemble([], 1.0, end, np.ones(len(model.scales)), leads, weights, gaps.T)


def read_version_2(header: Any, arrays: Any) -> tuple[dict[str, Any], Result]:
    stored, clock = header["layout"], header["clock"]
    chi_squared = header["chi_squared"]
    layout = Layout(**stored | {key: tuple(stored[key]) for key in ("shape", "names")})
    if not np.isfinite(clock["origin"]):
        raise ValueError("its origin is not finite")
    model = _model_of(arrays, layout)
    return dict(header["params"]), Result(
        model,
        _committee_of(arrays, len(model.scales)) if "committee_end" in arrays else None,
        layout,
        Clock(
            **clock | {"dt": check_number(clock["dt"], "dt", positive=True)},
            unit=str(header["time_unit"]),
        ),
        arrays["singular_values"],
        check_number(header["threshold"], "threshold"),
        check_number(header["sigma"], "sigma"),
        check_count(header["memory_depth"], "memory_depth"),
        chi_squared and check_number(chi_squared, "chi_squared"),
        bool(header["is_unitary"]),
        str(header["populations"]),
    )


def _take(arrays: Any, name: str, *shape: int) -> Array:
    array = np.asarray(arrays[name])
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"{name} is not a finite array of shape {shape}")
    return array


def _number(arrays: Any, name: str) -> float:
    return check_number(
        _take(arrays, name).item(), name, positive=name not in _NUMBERS[-2:]
    )


def _model_of(arrays: Any, layout: Layout) -> Model:
    take, n_channels = partial(_take, arrays), layout.n_channels - layout.unit_trace
    n_draws, n_runs, rank = arrays["amplitude_errors"].shape
    modes = Modes(
        take("exponents", rank),
        take("amplitudes", n_runs, rank),
        take("readout", n_channels, rank),
        take("mirror", rank),
        not layout.is_complex,
    )
    is_unpaired = any(modes.mirror + modes.mirror[modes.partner])
    if modes.exponents.real.max() > 1e-12 or is_unpaired:
        raise ValueError("its modes grow, or are not paired")
    uncertainty = Uncertainty(
        take("exponent_errors", n_draws, rank),
        take("amplitude_errors", n_draws, n_runs, rank),
        take("readout_errors", n_draws, n_channels, rank),
        take("exponent_variances", rank),
    )
    numbers = (_number(arrays, name) for name in _NUMBERS)
    return Model(modes, uncertainty, take("scales", n_channels), *numbers)


def _committee_of(arrays: Any, n_channels: int) -> Ensemble:
    def take(name: str, *shape: int) -> Array:
        return _take(arrays, f"committee_{name}", *shape)

    continuations: list[Continuation] = []
    while f"committee_{(index := len(continuations))}_step" in arrays:
        depth, _, size = arrays[f"committee_{index}_directions"].shape
        ranks = take(f"{index}_ranks", arrays[f"committee_{index}_ranks"].size)
        if ranks.dtype.kind != "i" or not np.all((ranks >= 0) & (ranks <= size)):
            raise ValueError("its committee has impossible ranks")
        continuations.append(
            Continuation(
                take(f"{index}_directions", depth, n_channels, size),
                take(f"{index}_step", size, size),
                take(f"{index}_readout", size, n_channels),
                ranks,
            )
        )
    n_leads = arrays["committee_leads"].size
    return Ensemble(
        continuations,
        _number(arrays, "committee_width"),
        _number(arrays, "committee_end"),
        take("units", n_channels),
        take("leads", n_leads),
        take("weights", 2 + sum(len(own.ranks) for own in continuations), n_leads),
        take("misses", n_channels, n_leads),
    )
