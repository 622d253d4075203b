"""The weights that lead from one grid to another, axis by axis."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from etcloud.errors import EtcloudError
from etcloud.kernels.loops.regrid import Weights, majority, weighted_mean
from etcloud.sources.overlaps import overlaps
from etcloud.sources.space.grid import Grid

_SLIVER = 1e-7
"""An overlap below this share of a cell is rounding."""


class ApartError(EtcloudError):
    """The old grid and the new have nothing in common."""


@dataclass(frozen=True, eq=False)
class Regridder:
    window: tuple[NDArray, NDArray]
    """The rows and columns of the old grid that are needed."""
    weights: tuple[Weights, Weights] | None
    """None where the window is the new grid already."""

    def __call__(self, fields: NDArray, min_coverage: float, *, classes: bool) -> NDArray:
        if self.weights is None:
            return fields
        least = max(min_coverage - 1e-5, 1e-15)
        return (majority if classes else weighted_mean)(fields, *self.weights, least)

    def part(self, rows: slice, columns: slice) -> "Regridder":
        """For these cells of the new grid, with the very same weights."""
        if self.weights is None:
            return Regridder((self.window[0][rows], self.window[1][columns]), None)
        (j, along_lat), (i, along_lon) = map(_part, self.weights, (rows, columns))
        return Regridder((self.window[0][j], self.window[1][i]), (along_lat, along_lon))


def _part(weights: Weights, cells: slice) -> tuple[NDArray, Weights]:
    first = weights[0][cells.start : cells.stop + 1]
    needed, index = np.unique(weights[1][first[0] : first[-1]], return_inverse=True)
    return needed, (first - first[0], index, weights[2][first[0] : first[-1]])


def regridder(old: Grid, new: Grid, *, bilinear: bool) -> Regridder:
    rows = _same_cells(old.lat, new.lat, old.lat_bounds, new.lat_bounds, old.tolerance)
    columns = _same_cells(old.lon, new.lon, old.lon_bounds, new.lon_bounds, old.tolerance)
    if rows is not None and columns is not None:
        return Regridder((rows, columns), None)
    # With a copy of the old cells on either side, the date line is nothing special.
    lon = np.concatenate([old.lon + turn for turn in (-360, 0, 360)])
    lon_bounds = np.concatenate([old.lon_bounds + turn for turn in (-360, 0, 360)])
    if bilinear:
        along_lat = _linear(old.lat, old.lat_bounds, new.lat)
        along_lon = _linear(lon, lon_bounds, new.lon)
    else:
        along_lat = overlaps(*(np.sin(np.radians(grid.lat_bounds)) for grid in (old, new)))
        along_lon = overlaps(lon_bounds, new.lon_bounds)
    rows, row_weights = _compressed(*along_lat, old.lat.size, new.lat.size)
    columns, column_weights = _compressed(*along_lon, old.lon.size, new.lon.size)
    if not (rows.size and columns.size):
        raise ApartError(
            f"its grid ({old}) does not overlap the grid asked for ({new}). "
            "Choose a grid that the source covers."
        )
    return Regridder((rows, columns), (row_weights, column_weights))


def _same_cells(
    old: NDArray, new: NDArray, old_bounds: NDArray, new_bounds: NDArray, tolerance: float
) -> NDArray | None:
    """The positions of the new cells among the old, if each is one of them."""
    at = np.minimum(np.searchsorted(old, new - tolerance), old.size - 1)
    if (np.abs(old[at] - new) > tolerance).any():
        return None
    # The median, since the outer edges of a cut-out are a guess.
    return at if np.median(np.abs(old_bounds[at] - new_bounds)) <= tolerance else None


def _linear(old: NDArray, bounds: NDArray, new: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Between two neighbouring centres, a line; in the outer half of an outer cell, its value."""
    above = np.searchsorted(old, new)
    low, high = np.maximum(above - 1, 0), np.minimum(above, old.size - 1)
    span = old[high] - old[low]
    joined = (span > 0) & (bounds[high, 0] - bounds[low, 1] < 0.1 * span)
    upper = (new - old[low]) / np.where(joined, span, 1)
    in_low = (bounds[low, 0] <= new) & (new <= bounds[low, 1])
    in_high = (bounds[high, 0] <= new) & (new <= bounds[high, 1]) & ~in_low
    shares = np.where(joined, [1 - upper, upper], [in_low, in_high])
    return np.repeat(np.arange(new.size), 2), np.stack([low, high], -1).ravel(), shares.T.ravel()


def _compressed(
    to: NDArray, of: NDArray, share: NDArray, old_size: int, new_size: int
) -> tuple[NDArray, Weights]:
    kept = share > _SLIVER
    needed, index = np.unique(of[kept] % old_size, return_inverse=True)
    return needed, (np.searchsorted(to[kept], np.arange(new_size + 1)), index, share[kept])
