"""Tiles that share one grid of pixels, as parts of one map."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from etcloud.errors import EtcloudError, warn
from etcloud.sources.scanning.pieces import Piece
from etcloud.sources.scanning.series import Series
from etcloud.sources.space.dimensions import Layout, Space
from etcloud.sources.space.grid import from_centres
from etcloud.sources.time.calendars import show

_MOST_PIXELS = 2**22  # along one axis: 10 m around the globe
_ADVICE = "Read them as separate sources"


def as_tiles(variables: list[list[Piece]]) -> dict[Layout, Layout]:
    """For files on several grids, the layout that each has in the map of them all."""
    everything = [piece for own in variables for piece in own]
    points = [piece for piece in everything if not piece.layout.space.sizes]
    if elsewhere := [piece for piece in points if piece.layout.space is not points[0].layout.space]:
        raise different_grids(points[0], elsewhere[0])
    pieces = [piece for piece in everything if piece.layout.space.sizes]
    examples = {piece.layout.space: piece for piece in pieces}
    if len(examples) < 2:
        return {}
    head = pieces[0]
    for own in variables:
        has = {piece.layout.space for piece in own}
        lacking = [other for space, other in examples.items() if space not in has]
        if lacking and own[0].layout.space.sizes:
            raise different_grids(own[0], lacking[0])
    first = head.layout.space
    for space, piece in examples.items():
        if space is first:
            continue
        if not (head.file.format.may_be_tile and piece.file.format.may_be_tile):
            raise different_grids(head, piece)
        if (
            space.sizes.keys() != first.sizes.keys()
            or space.crs != first.crs
            or len(space.sizes) < 2
        ):
            raise _misfit(head, piece)

    axes = {}
    places: dict[Space, list[NDArray]] = {space: [] for space in examples}
    for dim in first.sizes:
        longest = max(examples, key=lambda space: space.sizes[dim])
        origin, step = _lattice(longest, dim)
        for space, piece in examples.items():
            at = (space.coords[dim].values - origin) / step
            fits = np.abs(at - np.rint(at)).max() < 0.01 and np.abs(at).max() < _MOST_PIXELS
            if not fits or (at.size > 1 and np.rint(np.diff(at)).min() != 1):
                raise _misfit(examples[longest], piece)
            places[space].append(np.rint(at).astype(int))
        low = min(own[-1][0] for own in places.values())
        high = max(own[-1][-1] for own in places.values())
        axes[dim] = np.round(origin + step * np.arange(low, high + 1), 10)
        for cells in places.values():
            cells[-1] -= low
    whole = _space(first, axes)
    layouts = {piece.layout for piece in pieces}
    return {own: replace(own, space=whole, tile=tuple(places[own.space])) for own in layouts}


def _lattice(space: Space, dim: str) -> tuple[float, float]:
    """One pixel's centre along an axis, and the step to the next."""
    centres = space.coords[dim].values
    if space.grid:  # it may jump at the date line
        return centres[0], space.grid.resolution[dim == "lon"]
    return centres[0], (centres[-1] - centres[0]) / (centres.size - 1) if centres.size > 1 else 1.0


def _space(tile: Space, axes: dict[str, NDArray]) -> Space:
    sizes = {dim: centres.size for dim, centres in axes.items()}
    if tile.grid:
        grid = from_centres(axes["lat"], axes["lon"])[0]
        return Space(sizes, grid.coords, grid, is_mosaic=True)
    coords = {dim: xr.Variable(dim, axes[dim], tile.coords[dim].attrs) for dim in axes}
    return replace(tile, sizes=sizes, coords=tile.coords | coords, is_mosaic=True)


def different_grids(a: Piece, b: Piece, advice: str = _ADVICE) -> EtcloudError:
    return EtcloudError(
        f"{a.name} in {a.file.url} ({a.layout.space}) and {b.name} in {b.file.url} "
        f"({b.layout.space}) are on different grids or sites. {advice}."
    )


def _misfit(a: Piece, b: Piece) -> EtcloudError:
    return different_grids(
        a,
        b,
        "Tiles are joined only if they share a projection and their pixels line up. "
        f"{_ADVICE}, or warp them onto one grid, as with gdalwarp -tap",
    )


def check_tiles(series: Series) -> None:
    """Scenes of different dates are no mosaic, and a tile that a date lacks must not go unseen."""
    if not (series.space.is_mosaic and series.step):
        return
    corners = [
        tuple(int(at[end]) for at in p.layout.tile for end in (0, -1)) for p in series.pieces
    ]
    tile_of = np.unique(corners, axis=0, return_inverse=True)[1].ravel()
    step, piece, _ = series.places.T
    present = np.zeros((len(series), tile_of.max() + 1), bool)
    present[step, tile_of[piece]] = True
    if present.sum(axis=1).max() == 1:
        other = series.pieces[int(np.argmax(tile_of != tile_of[0]))]
        raise EtcloudError(
            f"{series.pieces[0].file.url} and {other.file.url} are on different grids, and are no "
            f"tiles of one map, since they share no date. {_ADVICE}."
        )
    if (lacking := np.argwhere(~present)).size:
        step, tile = lacking[0]
        warn(
            f"{series.name} lacks {len(lacking):,} of its {present.size:,} tiles, which stay "
            "missing. The first is that of "
            f"{series.pieces[int(np.argmax(tile_of == tile))].file.url}, "
            f"for {show(series.real_intervals[step, 0])}."
        )
