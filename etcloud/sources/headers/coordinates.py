"""What a file's dimensions are, by their names and CF attributes and never by their position."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from etcloud.errors import EtcloudError
from etcloud.sources.scope import Scope
from etcloud.sources.space.boxes import cells_around
from etcloud.sources.space.dimensions import Layout, Space
from etcloud.sources.space.grid import LATITUDE, LONGITUDE, Grid, decimal, from_centres, wrapped
from etcloud.sources.time import calendars
from etcloud.sources.time.stamps import Times

_TIMES = ("valid_time", "time", "date", "day", "datetime", "t")
# CDO's absolute time axis, the Climate Data Store's `date` of 2024, and dates as text.
_SPELT = re.compile(r"(1[6-9]\d\d|2[0-2]\d\d)-?(\d\d)-?(\d\d)(\.\d+|[T ]\d\d:\d\d(?::\d\d)?)?")
_SITES = ("site", "station", "location", "basin", "gauge", "point", "tower")
_GEOGRAPHIC = {
    "lat": (("lat", "latitude"), ("degrees_north", "degree_north", "degrees_n", "degree_n")),
    "lon": (("lon", "longitude", "long"), ("degrees_east", "degree_east", "degrees_e", "degree_e")),
}
_PROJECTED = {
    "y": ("y", "rlat", "northing", "south_north", "projection_y_coordinate", "grid_latitude"),
    "x": ("x", "rlon", "easting", "west_east", "projection_x_coordinate", "grid_longitude"),
}
_CODING_ATTRS = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_STORAGE_ATTRS = ("_FillValue", "missing_value", "bounds", "scale_factor", "add_offset")


def _attr(variable: xr.Variable, key: str) -> str:
    return str(variable.attrs.get(key, "")).strip()


def _decoded(
    header: xr.Dataset, name: Hashable, cells: dict[Hashable, slice] | None = None
) -> xr.Variable:
    stored = header.variables[name].to_base_variable()
    if cells:
        stored = stored.isel(cells, missing_dims="ignore")
    # With nothing to mask or unpack, decoding would only slow the scan of many files.
    marks = [np.ravel(stored.attrs[key]) for key in _CODING_ATTRS if key in stored.attrs]
    if stored.dtype.kind in "fiu" and not any((mark == mark).any() for mark in marks):
        return stored.copy(data=stored.values.astype(stored.dtype.newbyteorder("=")), deep=False)
    alone = xr.Dataset({"values": stored})
    decoded = xr.decode_cf(alone, decode_times=False, decode_timedelta=False, decode_coords=False)
    return decoded.variables["values"].load()


def _bounds(header: xr.Dataset, name: Hashable) -> xr.Variable | None:
    variable = header.variables[name]
    for key in (_attr(variable, "bounds"), f"{name}_bnds", f"{name}_bounds"):
        found = header.variables.get(key)
        if found is not None and set(variable.dims) < set(found.dims):
            return found.transpose(*variable.dims, ...) if found.size == 2 * variable.size else None
    return None


def _spelt_dates(name: Hashable, variable: xr.Variable) -> NDArray | None:
    """Seconds from values such as 20010101.5 or "2001-01-01", if all are such."""
    if str(name).lower() not in _TIMES or variable.ndim != 1 or not variable.size:
        return None
    stamps = []
    for text in variable.values.astype(str):
        if not (parts := _SPELT.fullmatch(text)):
            return None
        rest = parts[4] or ".0"
        clock, share = ("", float(rest)) if rest[0] == "." else (rest, 0)
        try:
            moment = np.datetime64("-".join(parts.groups()[:3]) + clock, "s")
        except ValueError:
            return None
        stamps.append(moment.astype(np.int64) + 60 * round(share * 1440))
    return np.array(stamps)


def has_time(header: xr.Dataset) -> bool:
    return any(calendars.TIME_UNITS.fullmatch(_attr(v, "units")) for v in header.variables.values())


def _along(variable: xr.Variable) -> Hashable | None:
    """Its one dimension, not counting those of length one."""
    long = [dim for dim, size in variable.sizes.items() if size != 1] or variable.dims[:1]
    return long[0] if len(long) == 1 else None


def find_times(header: xr.Dataset, dims: tuple[Hashable, ...]) -> Times | None:
    """The times of a variable with these dimensions; None if it is static."""
    ranked = []
    for name, variable in header.variables.items():
        known = str(name).lower() in _TIMES
        dated = calendars.TIME_UNITS.fullmatch(_attr(variable, "units"))
        along = _along(variable) in dims
        marked = known or _attr(variable, "standard_name") == "time"
        if dated and ((along and (marked or name in dims)) or (marked and not variable.ndim)):
            rank = _TIMES.index(str(name).lower()) if known else len(_TIMES)
            ranked.append((not along, rank, str(name)))
        elif dated and name == "valid_time" and "step" in variable.dims and "step" in dims:
            raise EtcloudError(
                f"its times are spread over {' and '.join(map(str, variable.dims))}, as cfgrib "
                "leaves them. Read the GRIB file itself, or save it with time_dims=['valid_time']."
            )
    dim = _along(header.variables[min(ranked)[2]]) if ranked else None
    for other in (own for own in dims if own != dim):
        if not ranked and other in header.variables:
            calendar = _attr(header.variables[other], "calendar") or "standard"
            spelt = _spelt_dates(other, header.variables[other])
            if spelt is not None and "gregorian" in calendar.replace("standard", "gregorian"):
                return Times(other, spelt, None, calendars.REAL)
        if str(other).lower() in (*_TIMES, "month", "year") and header.sizes[other] > 1:
            raise EtcloudError(
                f"the dimension {other!r} holds no dates. "
                "Give it a coordinate with units like 'days since 2000-01-01'."
            )
    if not ranked:
        return None
    name = min(ranked)[2]
    time = _decoded(header, name)
    units, calendar = _attr(time, "units"), _attr(time, "calendar") or "standard"
    stamps, own = calendars.decode(time.values.ravel(), units, calendar)
    bounds = None
    if (stated := _bounds(header, name)) is not None:
        if calendars.TIME_UNITS.fullmatch(_attr(stated, "units")):
            units = _attr(stated, "units")
        try:
            bounds = calendars.decode(stated.values.reshape(-1, 2), units, calendar)[0]
        except EtcloudError:
            bounds = None  # declared but never written: the stamps will do
    return Times(dim, stamps, bounds, own)


def _geographic(header: xr.Dataset, axis: str, dims: list[Hashable]) -> Hashable | None:
    names, units = _GEOGRAPHIC[axis]
    found = [
        name
        for name, variable in header.variables.items()
        if set(variable.dims) <= set(dims)
        and variable.dtype.kind in "fiu"
        and (
            str(name).lower() in names
            or _attr(variable, "standard_name") in names
            or _attr(variable, "units").lower() in units
        )
    ]
    return min(found, key=lambda name: (name not in dims, not header[name].ndim), default=None)


def _projected(header: xr.Dataset, axis: str, dims: list[Hashable]) -> Hashable | None:
    for dim in dims:
        attrs = header[dim].attrs
        clues = (dim, attrs.get("axis"), attrs.get("standard_name"))
        if any(str(clue).lower() in _PROJECTED[axis] for clue in clues):
            return dim
    return None


def find_layout(header: xr.Dataset, name: str, dims: list[Hashable], scope: Scope) -> Layout:
    """The space of the variable `name`, whose dimensions other than time are `dims`.

    A map of latitudes and longitudes is as large as the data, so it is read around the box alone.
    """
    lat, lon = _geographic(header, "lat", dims), _geographic(header, "lon", dims)
    long = [dim for dim in dims if header.sizes[dim] != 1]
    along = [dim for key in (lat, lon) if key and header[key].ndim == 1 for dim in header[key].dims]
    if len(set(along)) == 2:
        _refuse_others(header, name, long, along)
        centres = [_decoded(header, key).values for key in (lat, lon)]
        bounds = [None if (b := _bounds(header, key)) is None else b.values for key in (lat, lon)]
        grid, rows, columns = from_centres(centres[0], centres[1], *bounds)
        return Layout(Space.of(grid), tuple(along), (rows, columns))

    y, x = _projected(header, "y", dims), _projected(header, "x", dims)
    if (
        not (y and x)
        and lat
        and lon
        and header[lat].ndim == 2
        and set(header[lat].dims) == set(long)
    ):
        y, x = header[lat].dims
    sites = [d for d in dims if str(d).lower().startswith(_SITES) or along == [d, d]]
    if y and x and {y, x} & set(long):
        roles = {y: "y", x: "x"}
    else:
        roles = dict.fromkeys((sites or long)[:1], "site")
    _refuse_others(header, name, long, list(roles))

    def placed(key: Hashable, cells: dict[Hashable, slice]) -> xr.Variable:
        variable = _decoded(header, key, cells)
        variable = variable.squeeze([dim for dim in variable.dims if dim not in roles])
        variable = variable.transpose(*(dim for dim in roles if dim in variable.dims))
        attrs = {k: v for k, v in variable.attrs.items() if k not in _STORAGE_ATTRS}
        return xr.Variable([roles[dim] for dim in variable.dims], variable.values, _plain(attrs))

    coords, mapping = {}, None
    if len(roles) == 1:
        coords["site"] = xr.Variable("site", _labels(header, *roles))
    elif roles:
        coords |= {role: placed(dim, {}) for dim, role in roles.items() if dim in header.variables}
        if (key := _attr(header.variables[name], "grid_mapping")) in header.variables:
            mapping, coords[key] = key, xr.Variable((), 0, _plain(header.variables[key].attrs))
    space = Space({role: header.sizes[dim] for dim, role in roles.items()}, coords, None, mapping)
    order = tuple(np.arange(size) for size in space.sizes.values())
    is_map = bool(lat and lon and len(roles) == 2 and set(roles) <= set(header[lat].dims))
    if not (lat and lon) or (is_map and scope.purpose == "inspect"):
        return Layout(space, tuple(roles), order)
    if is_map and scope.box:
        order = cells_around(space, scope.box, lambda: (placed(lat, {}), placed(lon, {})))
        space = space.cut(order)
    cells = {dim: slice(at[0], at[-1] + 1) for dim, at in zip(roles, order, strict=True) if at.size}
    north, east = placed(lat, cells), placed(lon, cells)
    places = {
        "lat": xr.Variable(north.dims, decimal(north.values), LATITUDE),
        "lon": xr.Variable(east.dims, wrapped(decimal(east.values)), LONGITUDE),
    }
    return Layout(replace(space, coords=places | space.coords), tuple(roles), order)


def find_grid(header: xr.Dataset) -> Grid | None:
    """The grid of latitude and longitude that a header has, whatever its variables."""
    lat, lon = (_geographic(header, axis, list(header.dims)) for axis in ("lat", "lon"))
    dims = {dim for key in (lat, lon) if key and header[key].ndim == 1 for dim in header[key].dims}
    return find_layout(header, "grid", [*dims], Scope()).space.grid if len(dims) == 2 else None


def _plain(attrs: dict) -> dict:
    """Attributes that JSON, and so Zarr, can hold."""
    return {key: np.asarray(value).tolist() for key, value in attrs.items() if key[0] != "_"}


def _refuse_others(header: xr.Dataset, name: str, long: list, known: list) -> None:
    for dim in long:
        if dim not in known:
            raise EtcloudError(
                f"{name} has the dimension {dim!r}, of size {header.sizes[dim]}, which is neither "
                f"time nor space. Save a copy with one of them, as from ds.isel({dim}=0); or, if "
                "it is space, name the dimensions lat and lon, or y and x."
            )


def _labels(header: xr.Dataset, dim: Hashable) -> NDArray:
    keys = [key for key, v in header.variables.items() if _attr(v, "cf_role") == "timeseries_id"]
    key = next((key for key in [*keys, dim] if key in header.variables), None)
    if key is None:
        return np.arange(header.sizes[dim]).astype(str).astype(object)
    rows = header.variables[key].transpose(dim, ...).values.reshape(header.sizes[dim], -1)
    # NetCDF 3 keeps text as rows of single bytes.
    texts = [
        b"".join(row).decode(errors="replace") if isinstance(row[0], bytes) else str(row[0])
        for row in rows.tolist()
    ]
    return np.array([text.strip() for text in texts], dtype=object)
