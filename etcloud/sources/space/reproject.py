"""From a projected grid to a latitude-longitude one, by the areas that their cells share."""

import uuid
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from etcloud.errors import EtcloudError, import_extra
from etcloud.kernels.loops.regrid import Weights
from etcloud.sources.cache import Cache
from etcloud.sources.scope import Box, width_of
from etcloud.sources.space.dimensions import Space
from etcloud.sources.space.grid import Grid
from etcloud.sources.space.regrid import ApartError, Regridder
from etcloud.variables.units import ratio

_METRES_PER_DEGREE = 111_195
_POINTS_AT_ONCE = 2**20
_ADVICE = "Leave `grid` out of the job, or reproject the files."
_ONE_ROW: Weights = np.array([0, 1]), np.array([0]), np.array([1.0])

# The weights are as large as a scene, so a worker finds them once and no task carries them.
_weights = Cache[Weights](2)


@dataclass(frozen=True, eq=False)
class Warp:
    """Points of equal area are spread over each new cell, and counted in the old pixels."""

    crs: str
    axes: tuple[NDArray, NDArray]
    """The centres along y and x, in the unit of `crs`."""
    shape: tuple[int, int]
    rows: tuple[NDArray, NDArray]
    """The latitudes of the points that may lie in the scene, and the new row of each."""
    columns: tuple[NDArray, NDArray]
    points_per_cell: int
    window: tuple[NDArray, ...]
    """The pixels along y and x that the points may fall in."""
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    is_part: bool = False
    """A part of a grid may well lie beyond the scene."""

    @property
    def weights(self) -> tuple[Weights, Weights]:
        """For fields that are laid out as one long row."""
        return _ONE_ROW, _weights.get(self.key, self._count)

    def __call__(self, fields: NDArray, min_coverage: float, *, classes: bool) -> NDArray:
        flat = fields.reshape(len(fields), 1, -1)
        along_row = Regridder((np.arange(1), np.arange(0)), self.weights)
        return along_row(flat, min_coverage, classes=classes).reshape(-1, *self.shape)

    def part(self, rows: slice, columns: slice) -> "Warp":
        """For these cells of the new grid, with the very same points."""
        points = [
            (places[own := (cell >= cut.start) & (cell < cut.stop)], cell[own] - cut.start)
            for (places, cell), cut in ((self.rows, rows), (self.columns, columns))
        ]
        window: tuple[NDArray, ...] = (np.arange(0), np.arange(0))
        if all(places.size for places, _ in points):
            with suppress(ApartError):
                window = _window(self.crs, self.axes, *points)
        shape = rows.stop - rows.start, columns.stop - columns.start
        return Warp(
            self.crs,
            self.axes,
            shape,
            points[0],
            points[1],
            self.points_per_cell,
            window,
            is_part=True,
        )

    def _count(self) -> Weights:
        (lat, row), (lon, column), (y, x) = self.rows, self.columns, self.axes
        project, parts = _transformer(self.crs).transform, []
        (top, left), (height, width) = (w[0] for w in self.window), map(len, self.window)
        size, strip = (self.shape[0] * self.shape[1], height * width), _POINTS_AT_ONCE // lon.size
        for at in range(0, lat.size, strip + 1):
            cut = slice(at, at + strip + 1)
            east, north = project(*np.meshgrid(lon, lat[cut]))
            j, i = _pixel(north, y) - top, _pixel(east, x) - left
            hit = (j >= 0) & (j < height) & (i >= 0) & (i < width)
            cells = (row[cut, None] * self.shape[1] + column)[hit]
            pixels = (j[hit] * width + i[hit]).astype(np.int64)
            parts.append(np.unique(cells * size[1] + pixels, return_counts=True))
        pairs, counts = map(np.concatenate, zip(*parts, strict=True))
        shares = scipy.sparse.csr_array(
            (counts / self.points_per_cell, np.divmod(pairs, size[1])), shape=size
        )
        if not (shares.nnz or self.is_part):
            raise _apart()
        return shares.indptr.astype(np.int64), shares.indices.astype(np.int64), shares.data


def warp(old: Space, new: Grid) -> Warp:
    crs, axes, pixel_metres = _projection(old)
    edges = [np.linspace(1.5 * a[0] - a[1] / 2, 1.5 * a[-1] - a[-2] / 2, 101) for a in axes[::-1]]
    lon, lat = _transformer(crs).transform(*np.meshgrid(*edges), direction="INVERSE")
    if not (real := np.isfinite(lon) & np.isfinite(lat)).any():
        raise _apart()
    lon, lat = np.sort(lon[real]), lat[real]
    # At least 16 points along a cell, unless it is smaller than two pixels; and 1.5 along a pixel.
    pixels = max(new.resolution) * _METRES_PER_DEGREE / pixel_metres
    count = int(np.ceil(max(1.5 * pixels, np.clip(8 * pixels, 4, 16))))
    along = (np.arange(count) + 0.5) / count

    margin = 0.05 * np.ptp(lat)
    south, north = new.lat_bounds.T
    row = np.flatnonzero((north > lat.min() - margin) & (south < lat.max() + margin))
    low, high = np.sin(np.radians(new.lat_bounds[row])).T
    lats = np.degrees(np.arcsin(low[:, None] + (high - low)[:, None] * along))
    near = (lats > lat.min() - margin) & (lats < lat.max() + margin)
    rows = lats[near], row[np.nonzero(near)[0]]

    gaps = np.diff(lon, prepend=lon[-1] - 360)
    span = 360 - gaps.max() if gaps.max() > 90 else 360
    start, span = lon[gaps.argmax()] - 0.05 * span, 1.1 * span
    west, width = new.lon_bounds[:, 0], np.diff(new.lon_bounds)[:, 0]
    column = np.flatnonzero((west + width - start) % 360 < span + width)
    lons = west[column, None] + width[column, None] * along
    near = (lons - start) % 360 < span
    columns = lons[near], column[np.nonzero(near)[0]]
    if not (rows[0].size and columns[0].size):
        raise _apart()
    return Warp(crs, axes, new.shape, rows, columns, count**2, _window(crs, axes, rows, columns))


def pixels_around(space: Space, box: Box) -> tuple[NDArray, ...]:
    """The rows and columns of a projected grid that may lie in the box, and a few more."""
    crs, axes, _ = _projection(space)
    lat = np.linspace(box[1], box[3], 101)
    lon = box[0] + np.linspace(0, width_of(box), 101)
    return _window(crs, axes, (lat, lat), (lon, lon))


def places_of(space: Space, window: tuple[NDArray, ...]) -> tuple[NDArray, NDArray]:
    """The latitude and the longitude of each pixel in a window of a projected grid."""
    crs, (y, x), _ = _projection(space)
    lon, lat = _transformer(crs).transform(
        *np.meshgrid(x[window[1]], y[window[0]]), direction="INVERSE"
    )
    return lat, lon


def _window(
    crs: str, axes: tuple[NDArray, ...], *points: tuple[NDArray, NDArray]
) -> tuple[NDArray, ...]:
    """The pixels around a sample of the points, widened by the longest stride of that sample."""
    lat, lon = (own[np.linspace(0, own.size - 1, 101).astype(int)] for own, _ in points)
    window = []
    for places, axis in zip(
        _transformer(crs).transform(*np.meshgrid(lon, lat))[::-1], axes, strict=True
    ):
        at, cells = _pixel(places, axis), np.arange(axis.size)
        if np.isfinite(at).all():
            margin = 1 + sum(np.abs(np.diff(at, axis=along)).max() for along in (0, 1))
            cells = cells[(cells >= at.min() - margin) & (cells <= at.max() + margin)]
        if not cells.size:
            raise _apart()
        window.append(cells)
    return tuple(window)


def _apart() -> ApartError:
    return ApartError(
        "A projected grid does not overlap the grid asked for. Choose one that the source covers."
    )


def _pyproj() -> Any:
    return import_extra("pyproj", "geotiff", "Regridding a projected grid")


def _transformer(crs: str) -> Any:
    return _pyproj().Transformer.from_crs("EPSG:4326", crs, always_xy=True)


def _pixel(places: NDArray, centres: NDArray) -> NDArray:
    return np.floor((places - centres[0]) * (centres.size - 1) / (centres[-1] - centres[0]) + 0.5)


def _projection(space: Space) -> tuple[str, tuple[NDArray, NDArray], float]:
    """Its WKT, its centres along y and x in the projection's unit, and a pixel's side in metres."""
    if not space.grid_mapping or not {"y", "x"} <= space.coords.keys():
        raise EtcloudError(f"its grid is projected, but does not say how. {_ADVICE}")
    try:
        crs = _pyproj().CRS.from_cf(space.coords[space.grid_mapping].attrs)
    except (RuntimeError, KeyError) as error:
        raise EtcloudError(
            f"its grid is projected in an unknown way ({error}). {_ADVICE}"
        ) from error
    axes, sides = [], []
    for name in ("y", "x"):
        centres = space.coords[name].values.astype(float)
        metres, steps = ratio(str(space.coords[name].attrs.get("units")), "m"), np.diff(centres)
        if not (crs.is_projected and metres and steps.size and np.ptp(steps) < abs(steps[0]) / 100):
            raise EtcloudError(
                f"its grid is projected, but {name} is not in even steps of length. {_ADVICE}"
            )
        axes.append(centres * metres / crs.axis_info[0].unit_conversion_factor)
        sides.append(abs(steps[0]) * metres)
    return crs.to_wkt(), (axes[0], axes[1]), min(sides)
