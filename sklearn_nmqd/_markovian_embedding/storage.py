"""The .npz file that holds a fitted `MarkovianEmbedding`; see docs/formats.rst."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from .._core import Array
from .._core.modal.forecast.continuation import Continuation
from .._core.modal.forecast.ensemble import Ensemble, window_of
from .._core.modal.model import Model, Uncertainty
from .._core.modal.modes import Modes, exponents_of, waves_at
from .._data.arguments import check_count, check_number
from .._files import PathLike, read_archive, write_archive
from .._layout import Layout
from .codec import Clock
from .result import Result

_FORMAT = "sklearn_nmqd model"
_VERSION = 3
_NUMBERS = "noise", "power", "duration", "stated_noise", "faintest", "n_unseen"
ERRORS = "exponent_errors", "amplitude_errors", "readout_errors", "exponent_variances"
_OF_CONTINUATION = "directions", "step", "readout", "ranks", "frame"


def write_model(path: PathLike, params: dict[str, Any], result: Result) -> None:
    model, clock = result.model, result.clock._asdict()
    header = vars(result) | {
        "format": _FORMAT,
        "version": _VERSION,
        "params": params,
        "layout": asdict(result.layout),
        "time_unit": clock.pop("unit"),
        "clock": clock,
        "has_intercept": model.has_intercept,
    }
    del header["model"], header["ensemble"], header["backtest"]
    errors = zip([*ERRORS, "lobe_variances"], model.uncertainty, strict=True)
    arrays = vars(model.modes) | dict(errors)
    for name in "scales", "fingerprints", "outliers", *_NUMBERS:
        arrays[name] = getattr(model, name)
    arrays["singular_values"] = header.pop("singular_values")
    del arrays["is_real"]
    if result.ensemble:
        parts = result.ensemble._asdict()
        parts["fading_rate"] = 1 / parts.pop("settling")
        for index, own in enumerate(parts.pop("continuations")):
            parts |= {
                f"{index}_{name}": getattr(own, name) for name in _OF_CONTINUATION
            }
        arrays |= {f"ensemble_{name}": part for name, part in parts.items()}
    write_archive(path, header, arrays)


def read_model(path: PathLike) -> tuple[dict[str, Any], Result]:
    """The estimator's parameters, and its fit."""
    readers = {1: read_version_1, 2: read_version_2, 3: _read_version_3}
    writer = "MarkovianEmbedding.save or by nmqd analyze"
    return read_archive(path, _FORMAT, readers, writer)


def _read_version_3(header: Any, arrays: Any) -> tuple[dict[str, Any], Result]:
    stored, clock = header["layout"], header["clock"]
    chi_squared = header["chi_squared"]
    layout = Layout(**stored | {key: tuple(stored[key]) for key in ("shape", "names")})
    if not np.isfinite(clock["origin"]):
        raise ValueError("its origin is not finite")
    model = _model_of(arrays, layout, bool(header["has_intercept"]))
    return dict(header["params"]), Result(
        model,
        _ensemble_of(arrays, model) if "ensemble_end" in arrays else None,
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
    may_be_zero = name.endswith(("faintest", "n_unseen", "fading_rate"))
    return check_number(_take(arrays, name).item(), name, positive=not may_be_zero)


def _model_of(arrays: Any, layout: Layout, has_intercept: bool) -> Model:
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
        take("lobe_variances", rank),
    )
    noise, power, duration, stated, faintest, n_unseen = (
        _number(arrays, name) for name in _NUMBERS
    )
    outliers = take("outliers", len(arrays["outliers"]), 3)
    if outliers.dtype.kind != "i":
        raise ValueError("its outliers are not indices")
    return Model(
        modes,
        uncertainty,
        take("scales", n_channels),
        noise,
        power,
        duration,
        stated,
        faintest,
        n_unseen,
        take("fingerprints", n_runs, 4),
        outliers,
        has_intercept,
    )


def _ensemble_of(arrays: Any, model: Model) -> Ensemble:
    def take(name: str, *shape: int) -> Array:
        return _take(arrays, f"ensemble_{name}", *shape)

    n_runs, n_channels = len(model.modes.amplitudes), len(model.scales)
    members: list[Continuation] = []
    while f"ensemble_{(index := len(members))}_step" in arrays:
        depth, n_inputs, size = arrays[f"ensemble_{index}_directions"].shape
        is_framed = n_inputs > n_channels
        ranks = take(f"{index}_ranks", arrays[f"ensemble_{index}_ranks"].size)
        if ranks.dtype.kind != "i" or not np.all((ranks >= 0) & (ranks <= size)):
            raise ValueError("its ensemble has impossible ranks")
        members.append(
            Continuation(
                take(f"{index}_directions", depth, n_channels + is_framed, size),
                take(f"{index}_step", size, size),
                take(f"{index}_readout", size, n_channels),
                ranks,
                take(f"{index}_frame", n_inputs) if is_framed else np.empty(0),
            )
        )
    width, end, fading_rate = (
        _number(arrays, f"ensemble_{name}") for name in ("width", "end", "fading_rate")
    )
    window, n_leads = window_of(members, width, end), arrays["ensemble_leads"].size
    has_runs = "ensemble_pasts" in arrays
    return Ensemble(
        members,
        width,
        end,
        take("units", n_channels),
        take("starts", n_runs, n_channels)
        if has_runs
        else model.signal(np.zeros(1))[:, 0],
        take("pasts", n_runs, len(window), n_channels)
        if has_runs
        else model.signal(window),
        take("leads", n_leads),
        take("weights", 2 + sum(len(own.ranks) for own in members), n_leads),
        take("misses", n_channels, n_leads),
        take("widening", n_leads),
        take("trust", n_leads),
        take("limit", n_channels),
        take("limit_variance", n_channels),
        1 / fading_rate if fading_rate else np.inf,
    )


def read_version_2(header: Any, arrays: Any) -> tuple[dict[str, Any], Result]:
    """It does not know its training runs, and calls the ensemble a committee."""
    arrays = {name.replace("committee_", "ensemble_"): arrays[name] for name in arrays}
    arrays |= {
        "lobe_variances": np.zeros(len(arrays["exponents"])),
        "fingerprints": np.zeros((len(arrays["amplitudes"]), 4)),
        "outliers": np.empty((0, 3), int),
    }
    if "ensemble_end" in arrays:
        weights = np.asarray(arrays["ensemble_weights"])
        arrays |= {
            "ensemble_misses": 2 * arrays["ensemble_misses"],
            "ensemble_widening": np.full(weights.shape[1], 2.0),
            "ensemble_trust": weights[0] / weights.sum(axis=0),
            "ensemble_limit": 0 * arrays["ensemble_units"],
            "ensemble_limit_variance": 0 * arrays["ensemble_units"],
            "ensemble_fading_rate": 0.0,
        }
    return _read_version_3(header | {"has_intercept": True}, arrays)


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
    own = upgraded("")
    if "rival_eigenvalues" in arrays:
        own |= _ensemble_of_one(own, upgraded("rival_"))
    return read_version_2(header | added, own)


def _ensemble_of_one(own: Any, rival: Any) -> dict[str, Any]:
    """The forecast is the model's own, and its gap from the rival's joins its error."""
    end, leads = own["duration"] - 1, np.geomspace(1, 10 * own["duration"], 50)
    first, second = (
        np.einsum(
            "tj,lj,kj,k->tlk",
            waves_at(part["exponents"], end + leads),
            *(part[name] for name in ("amplitudes", "readout", "scales")),
        )
        for part in (own, rival)
    )
    # The rival lacks any run that was too short for it.
    gaps = (abs(first[:, :, None] - second[:, None]) ** 2).min(axis=1).mean(axis=1)
    return {
        "committee_width": 1.0,
        "committee_end": end,
        "committee_units": np.ones(len(own["scales"])),
        "committee_leads": leads,
        "committee_weights": np.outer([1, 0], np.ones(len(leads))),
        "committee_misses": gaps.T,
    }
