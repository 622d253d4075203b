"""Rectilinear latitude-longitude grids."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from etcloud.errors import EtcloudError
from etcloud.sources.scope import Box

LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
_FLOAT32_NOISE = 4e-5  # degrees, near 360
_MOST_CELLS = 2_000_000  # along one axis: 20 m around the globe


@dataclass(frozen=True, eq=False)
class Grid:
    """Ascending cell centres, with `lon` in -180..180, and each cell's lower and upper edge.

    A region across the date line has its eastern part first, and a jump in `lon`.
    """

    lat: NDArray
    lon: NDArray
    lat_bounds: NDArray
    lon_bounds: NDArray

    @property
    def shape(self) -> tuple[int, int]:
        return self.lat.size, self.lon.size

    @property
    def resolution(self) -> tuple[float, float]:
        """The usual height and width of a cell."""
        return float(np.median(np.diff(self.lat_bounds))), float(
            np.median(np.diff(self.lon_bounds))
        )

    @cached_property
    def tolerance(self) -> float:
        """Coordinates that differ by less than this are the same."""
        return max(0.01 * min(self.resolution), _FLOAT32_NOISE)

    @property
    def arrays(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        return self.lat, self.lon, self.lat_bounds, self.lon_bounds

    @property
    def is_regular(self) -> bool:
        """Whether the first and last centres, and their count, tell where all its cells lie."""
        steps = [np.ptp(axis) / (axis.size - 1) for axis in (self.lat, self.lon) if axis.size > 1]
        if not steps:
            return False
        lat, lon = (np.linspace(axis[0], axis[-1], axis.size) for axis in (self.lat, self.lon))
        half = np.array([-0.5, 0.5])
        lat_bounds = np.clip(lat[:, None] + half * steps[0], -90, 90)
        even = lat, lon, lat_bounds, lon[:, None] + half * steps[-1]
        pairs = zip(self.arrays, even, strict=True)
        return all(np.allclose(a, b, rtol=0, atol=_FLOAT32_NOISE) for a, b in pairs)

    def holding(self, lat: NDArray, lon: NDArray) -> tuple[NDArray, NDArray]:
        """The row that holds each latitude and the column that holds each longitude, or -1."""

        def position(bounds: NDArray, places: NDArray) -> NDArray:
            at = np.searchsorted(bounds[:, 0], places + self.tolerance, "right") - 1
            return np.where(places <= bounds[at, 1] + self.tolerance, at, -1)

        columns = [position(self.lon_bounds, lon + turn) for turn in (-360, 0, 360)]
        return position(self.lat_bounds, lat), np.max(columns, axis=0)

    @property
    def box(self) -> Box:
        west = _western_end(self.lon)
        edges = self.lon_bounds[west, 0], self.lon_bounds[west - 1, 1]
        if np.ptp(self.lon_bounds, axis=1).sum() > 360 - self.tolerance:
            edges = -180, 180
        south, north = self.lat_bounds[0, 0], self.lat_bounds[-1, 1]
        return float(edges[0]), float(south), float(edges[1]), float(north)

    def cut(self, rows: NDArray | slice, columns: NDArray | slice) -> "Grid":
        bounds = self.lat_bounds[rows], self.lon_bounds[columns]
        return Grid(self.lat[rows], self.lon[columns], *bounds)

    @property
    def coords(self) -> dict[str, xr.Variable]:
        return {
            "lat": xr.Variable("lat", self.lat, LATITUDE | {"axis": "Y"}),
            "lon": xr.Variable("lon", self.lon, LONGITUDE | {"axis": "X"}),
        }

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Grid)
            and self.shape == other.shape
            and np.allclose(self.lat, other.lat, rtol=0, atol=self.tolerance)
            and np.allclose(self.lon, other.lon, rtol=0, atol=self.tolerance)
        )

    def __hash__(self) -> int:
        return hash(self.shape)

    def __str__(self) -> str:
        west = _western_end(self.lon)
        return (
            f"{self.lat.size} × {self.lon.size} cells from latitude {self.lat_bounds[0, 0]:g} to "
            f"{self.lat_bounds[-1, 1]:g} and longitude {self.lon_bounds[west, 0]:g} to "
            f"{self.lon_bounds[west - 1, 1]:g}"
        )


def wrapped(lon: NDArray) -> NDArray:
    """Longitudes in -180..180. Those that are there already keep every bit."""
    inside = (lon >= -180) & (lon < 180 - _FLOAT32_NOISE)
    moved = np.round((lon + 180 + _FLOAT32_NOISE) % 360 - 180 - _FLOAT32_NOISE, 10)
    return np.where(inside, lon, np.maximum(moved, -180))


def decimal(values: NDArray) -> NDArray:
    """In float64, where a float32 0.1 becomes 0.1 and not 0.10000000149."""
    if values.dtype.kind != "f" or values.dtype.itemsize != 4:
        return values.astype(np.float64)
    # As text a number takes 128 bytes, and the latitudes of a projected map are millions.
    parts = np.array_split(values.ravel(), values.size // 2**16 + 1)
    return np.concatenate([part.astype(str).astype(float) for part in parts]).reshape(values.shape)


def _western_end(lon: NDArray) -> int:
    """The position of the first cell east of the widest gap."""
    gaps = np.diff(lon, prepend=lon[-1] - 360)
    return int(gaps.argmax()) if gaps.max() > 1.5 * gaps[0] else 0


def _halfway(centres: NDArray, lone_width: float) -> NDArray:
    steps = np.diff(centres) if centres.size > 1 else np.array([lone_width])
    # In an even grid, a wide step is a hole between two regions, and no cell reaches into it.
    usual = np.median(steps)
    if np.mean(np.abs(steps - usual) < 0.01 * usual) >= 0.75:
        steps = np.where(steps > 2.5 * usual, usual, steps)
    return np.stack([centres - np.r_[steps[0], steps][: centres.size] / 2,
                     centres + np.r_[steps, steps[-1]][: centres.size] / 2], -1)  # fmt: skip


def _stated(bounds: NDArray | None, centres: NDArray, order: NDArray) -> NDArray | None:
    """The file's own bounds as distances from the centres, if they make sense."""
    if bounds is None or bounds.shape != (centres.size, 2):
        return None
    reach = np.sort((decimal(bounds) - centres[:, None] + 180) % 360 - 180, axis=1)[order]
    sound = (reach[:, 0] <= 0) & (reach[:, 1] >= 0) & (reach[:, 0] < reach[:, 1])
    return reach if sound.all() else None


def from_centres(
    lat: NDArray, lon: NDArray, lat_bounds: NDArray | None = None, lon_bounds: NDArray | None = None
) -> tuple[Grid, NDArray, NDArray]:
    """The grid of a file, and the positions in the file of the grid's rows and columns."""
    lat, lon = decimal(lat), decimal(lon)
    if not ((np.abs(lat) <= 90.001).all() and (np.abs(lon) <= 720).all() and lat.size * lon.size):
        raise EtcloudError("lat and lon must be in degrees, with none missing. Correct them.")
    rows, columns = np.argsort(lat), np.argsort(wrapped(lon), kind="stable")
    # Some global files repeat their first column at the end.
    columns = columns[np.diff(wrapped(lon)[columns], prepend=-999) > _FLOAT32_NOISE]
    if (np.diff(lat[rows]) == 0).any() or np.unique(lon).size < lon.size:
        raise EtcloudError("lat or lon repeats a value. Correct the coordinates.")
    y, x = lat[rows], wrapped(lon)[columns]
    steps = np.r_[np.diff(y), np.diff(x)]
    lone_width = float(steps.min()) if steps.size else 0.01

    y_bounds = _halfway(y, lone_width)
    if (reach := _stated(lat_bounds, lat, rows)) is not None:
        y_bounds = y[:, None] + reach
    elif y.size > 2 and np.ptp(np.diff(y)) > 0.002 * np.diff(y).min():
        # The outer cells of a Gaussian grid reach the poles.
        polar = 90 - np.abs(y_bounds) < np.diff(y).min() / 2
        y_bounds = np.where(polar, np.copysign(90, y_bounds), y_bounds)

    if (reach := _stated(lon_bounds, lon, columns)) is None:
        west = _western_end(x)
        eastward = np.r_[x[west:], x[:west] + 360]
        reach = np.roll(_halfway(eastward, lone_width) - eastward[:, None], west, axis=0)
    return Grid(y, x, np.clip(y_bounds, -90, 90), x[:, None] + reach), rows, columns


def checked_box(bbox: Sequence[float]) -> Box:
    try:
        west, south, east, north = () if isinstance(bbox, str) else map(float, bbox)
        is_sound = -90 <= south < north <= 90 and max(abs(west), abs(east)) <= 360
        is_sound &= 0 < abs(east - west) <= 360 and west - east != 360
    except (TypeError, ValueError):
        is_sound = False
    if not is_sound:
        raise EtcloudError(
            f"bbox is {list(bbox) if isinstance(bbox, tuple) else bbox}. Give [west, south, east, "
            "north] in degrees, with south below north and west apart from east."
        )
    return west, south, east, north


def make_grid(resolution: float, bbox: Sequence[float] | None = None) -> Grid:
    """Square cells that cover (west, south, east, north), counted from its south-west corner."""
    if not 360 / _MOST_CELLS <= resolution <= 180:
        raise EtcloudError(
            f"resolution is {resolution:g}. Give it in degrees, from {360 / _MOST_CELLS:g} to 180."
        )
    west, south, east, north = checked_box((-180, -90, 180, 90) if bbox is None else bbox)

    def centres(start: float, span: float, room: float) -> NDArray:
        count = max(1, int(min(np.ceil(span / resolution - 1e-3), room / resolution + 1e-3)))
        return np.round(start + (np.arange(count) + 0.5) * resolution, 10)

    lat = np.minimum(centres(south, north - south, 90 - south + resolution / 2), 90)
    lon = np.sort(wrapped(centres(west, (east - west) % 360 or 360, 360)))
    reach = np.array([-0.5, 0.5]) * resolution
    return Grid(lat, lon, np.clip(lat[:, None] + reach, -90, 90), lon[:, None] + reach)
