"""A Dataset that the user has opened, laid out again as its file was.

Presets speak of stored values, such as MODIS's whole numbers. So xarray's unpacking is undone.
"""

import re
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from etcloud.errors import warn
from etcloud.sources.formats.chunking import Chunking
from etcloud.sources.formats.handle import Handle

_LINKS = ("bounds", "coordinates", "grid_mapping")
"""Attributes that xarray moves into the encoding."""
_PLACES = re.compile(r"(?i)lat(itude)?|lon(g|gitude)?|height|.*_b(ou)?nds")
"""Data variables that serve as coordinates, and so are read with the header."""


def open_header(handle: Handle) -> xr.Dataset:
    return undecoded(_without_stale_bounds(_dataset(handle)))


def undecoded(given: xr.Dataset) -> xr.Dataset:
    coords = {name: _undecoded(given.variables[name], is_field=False) for name in given.coords}
    fields = {
        name: _undecoded(given.variables[name], is_field=not _PLACES.fullmatch(str(name)))
        for name in given.data_vars
    }
    return xr.Dataset(fields, xr.Coordinates(coords, indexes={}), given.attrs)


def open_arrays(handle: Handle) -> Any:
    return {name: _Array(variable) for name, variable in _dataset(handle).variables.items()}


def _dataset(handle: Handle) -> xr.Dataset:
    assert handle.given is not None
    return handle.given


def _without_stale_bounds(given: xr.Dataset) -> xr.Dataset:
    """Shifting the time coordinate leaves its bounds behind, and bounds would prevail."""
    for name, time in given.coords.items():
        stated = time.attrs.get("bounds") or time.encoding.get("bounds") or f"{name}_bnds"
        bounds = given.variables.get(stated)
        if time.dtype.kind != "M" or bounds is None or bounds.shape != (*time.shape, 2):
            continue
        is_recomputed = "units" in bounds.encoding and "units" not in time.encoding
        start, end = bounds.values[..., 0], bounds.values[..., 1]
        if is_recomputed and ((time.values < start) | (time.values >= end)).any():
            warn(
                f"{name} in the Dataset was changed, and no longer lies within {stated}. Those "
                "bounds are ignored. Change them too, or drop them."
            )
            given = given.drop_vars(stated)
    return given


def _is_unpacked(variable: xr.Variable) -> bool:
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    has_scale = bool({"scale_factor", "add_offset"} & variable.encoding.keys())
    return variable.dtype.kind == "f" and (stored.kind in "iu" or has_scale)


def _undecoded(variable: xr.Variable, *, is_field: bool) -> xr.Variable:
    encoding, plain = variable.encoding, variable.to_base_variable()
    attrs = variable.attrs | {key: encoding[key] for key in _LINKS if encoding.get(key)}
    if variable.ndim <= 2 and _holds_dates(variable):
        clock = {key: encoding[key] for key in ("units", "calendar") if key in encoding}
        dates = xr.Variable(plain.dims, plain.values, attrs, clock | {"dtype": np.dtype(float)})
        return xr.coders.CFDatetimeCoder().encode(dates)
    if variable.dtype.kind == "m":
        attrs["units"] = "s"
        if not is_field:
            return xr.Variable(plain.dims, plain.values / np.timedelta64(1, "s"), attrs)
        plain = _placeholder(plain, np.dtype(float))
    elif is_field and _is_unpacked(variable) and variable.ndim:
        attrs |= {key: encoding[key] for key in ("scale_factor", "add_offset") if key in encoding}
        dtype = np.dtype(encoding.get("dtype", variable.dtype))
        if str(encoding.get("_Unsigned")).lower() == "true":
            dtype = np.dtype(dtype.str.replace("i", "u"))
        plain = _placeholder(plain, dtype)
    plain.attrs, plain.encoding = attrs, {}
    preferred = encoding.get("preferred_chunks")
    if variable.chunks is not None:
        plain.encoding["chunking"] = Chunking(tuple(map(max, variable.chunks)))
    elif preferred and not variable._in_memory:
        lengths = (np.max(preferred.get(dim, 1)) for dim in variable.dims)
        plain.encoding["chunking"] = Chunking(tuple(map(int, lengths)))
    return plain


def _holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.size:
        return hasattr(variable[(0,) * variable.ndim].values.item(), "calendar")
    return variable.dtype.kind == "M"


def _placeholder(like: xr.Variable, dtype: np.dtype) -> xr.Variable:
    return xr.Variable(like.dims, np.broadcast_to(np.zeros((), dtype), like.shape))


@dataclass(frozen=True)
class _Array:
    variable: xr.Variable

    def __getitem__(self, index: tuple[Any, ...]) -> NDArray:
        part = self.variable[index].to_base_variable()
        if part.chunks is not None and not _lies_on_a_cluster(part):
            part = part.compute(scheduler="threads")  # This may be a task of that cluster.
        values = np.array(part.values)
        if values.dtype.kind == "m":
            return values / np.timedelta64(1, "s")
        if not _is_unpacked(self.variable):
            return values
        return _packed(values, self.variable.encoding)


def _packed(values: NDArray, encoding: dict[Any, Any]) -> NDArray:
    """The stored numbers, as floats. An encoding outlives some changes to the values, as by `/=`,
    so they are rounded only if all are whole already, but for the error of unpacking."""
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    stored, dtype = (values.astype(float) - offset) / scale, np.dtype(encoding.get("dtype", float))
    if dtype.kind == "f":
        return stored if offset else stored.astype(dtype)
    whole = np.rint(stored)
    error = 4 * np.finfo(values.dtype).eps * (np.abs(values) + abs(offset)) / abs(scale)
    if (np.abs(stored - whole) > error).any():
        return stored
    return whole.astype(np.result_type(dtype, np.float32))


def _lies_on_a_cluster(variable: xr.Variable) -> bool:
    return "distributed" in sys.modules and bool(
        sys.modules["distributed"].futures_of(variable.data)
    )
