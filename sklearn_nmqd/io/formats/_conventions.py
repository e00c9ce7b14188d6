"""What netCDF, Quantify, QCoDeS and tergite mean by a Dataset, beyond xarray."""

import re
from typing import Any

import numpy as np

from ..._data.names import parse_name
from ..._data.tables.records import Request
from ._datasets import explaining_damage, measured_at, stated_unit

# What netCDF leaves in the places that were never written.
_DEFAULT_FILL = {"f4": 15 * 2.0**119, "f8": 15 * 2.0**119, "i2": -32767, "u2": 65535}
_DEFAULT_FILL |= {"i4": -(2**31) + 1, "u4": 2**32 - 1, "i8": -(2**63) + 2}
_DEFAULT_FILL |= {"u8": 2**64 - 2}


def stamp(data: Any) -> dict[str, Any]:
    """The label that says when Quantify or QCoDeS measured, if one did."""
    tuid = re.match(r'"?(\d{8}-\d{6})', str(data.attrs.get("tuid")))
    return measured_at(tuid[1] if tuid else data.attrs.get("run_timestamp"))


def with_settings_as_coordinates(data: Any, source: str) -> Any:
    """With a coordinate for each setting of each point."""
    for dim, index in list(data.indexes.items()):
        if index.nlevels > 1 and dim in data.dims:
            data = data.reset_index(dim)
        elif levels := str(data[dim].attrs.get("compress", "")).split():
            # QCoDeS numbers scattered points by their place in the full grid.
            with explaining_damage(source):
                places = np.unravel_index(index, [data.sizes[key] for key in levels])
            coords = {
                key: (dim, data[key].to_numpy()[place], data[key].attrs)
                for key, place in zip(levels, places, strict=True)
            }
            data = data.drop_vars([dim, *levels]).assign_coords(coords)
    # The first releases of Quantify did not mark their settings as coordinates.
    settings = [
        key
        for key in data.data_vars
        if ("tuid" in data.attrs and re.fullmatch(r"x\d+", str(key)))
        or (data[key].ndim == 1 and parse_name(key).role == "time")
    ]
    return data.set_coords(settings)


def as_tergite_means(data: Any, request: Request) -> Any:
    """With times in seconds; and for traces, complex and with shared names of settings.

    Tergite states no units, ends each setting's name in that of its qubit or coupler,
    and stores the parts of a complex value along the dimension ReIm.
    """
    for key, coordinate in list(data.coords.items()):
        attrs = coordinate.attrs
        element = str(attrs.get(str(attrs.get("element_type")), ""))
        if (bare := str(key).removesuffix(element)) in (key, ""):
            continue
        if bare.endswith(("delays", "durations")) and not stated_unit(attrs):
            data = data.assign_coords({key: coordinate.assign_attrs(units="s")})
        if request.wants_traces and "qubit" in attrs and key not in request.named:
            data = data.rename({key: bare})
    if request.wants_traces and data.sizes.get("ReIm") == 2:
        data = data.isel(ReIm=0, drop=True) + 1j * data.isel(ReIm=1, drop=True)
    return data


def known_values(array: Any) -> Any:
    """A Variable with NaN for what netCDF's own library masks, but xarray does not."""
    variable = array.variable.to_base_variable()
    if variable.dtype.kind not in "iuf":
        return variable
    attrs, encoding = variable.attrs, variable.encoding
    stored = np.dtype(encoding.get("dtype", float))
    raw = variable - encoding.get("add_offset", 0.0)
    raw = raw / encoding.get("scale_factor", 1.0)
    raw = raw if stored.kind == "f" else raw.round()
    limits = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
    low, high = np.ravel(attrs.get("valid_range", limits)).astype(float)[[0, -1]]
    is_unknown = (raw < low) | (raw > high)
    if stored.kind == "f" or "_FillValue" not in encoding:
        is_unknown |= raw == _DEFAULT_FILL.get(stored.str[1:], np.nan)
    return variable.where(~is_unknown) if is_unknown.any() else variable
