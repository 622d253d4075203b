"""Reading a series and bringing it onto a view's time steps and grid, in bounded memory."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from etcloud.errors import EtcloudError
from etcloud.sources.files.opening import Files
from etcloud.sources.options import ReadOptions
from etcloud.sources.scanning.checks.judging import KEPT_FOR_JUDGING, judge_first_days
from etcloud.sources.scanning.chunk_reads import LAYER_VALUES, KeptLayers, blocks_of, chunks_in
from etcloud.sources.scanning.pieces import Stored
from etcloud.sources.scanning.series import Series
from etcloud.sources.space.dimensions import Space, Window
from etcloud.sources.space.grid import Grid
from etcloud.sources.space.regrid import ApartError
from etcloud.sources.staging.regridding import Regridding, space_of
from etcloud.sources.staging.time_steps import Retiming
from etcloud.sources.time.calendars import DAY_SECONDS
from etcloud.sources.time.interpolate import between_instants
from etcloud.sources.time.resample import BLOCK_VALUES, Stream
from etcloud.variables.ranges import checked_values

PIXELS_AT_ONCE = 2**23
"""Of a mosaic that is regridded. A MODIS tile of 500 m has two thirds as many."""
_MOST_PIXELS = 2**30
_FEW_REPEATS = 8
"""A read of so many layers repeats at most one of them, which is not worth keeping."""


def values_of(
    series: Series, files: Files, steps: Retiming, regridding: Regridding, options: ReadOptions
) -> NDArray:
    filed, series = series, steps.as_read(series)
    window, target = regridding.window(series), regridding.target
    sizes = steps.sizes(series) | regridding.sizes(series)

    def values_on(half: Grid) -> NDArray:
        onto_half = Regridding.onto(half, [series], options.regrid)
        return values_of(series, files, steps, onto_half, options)

    is_tiled = series.space.is_mosaic and target is not None
    if not all(map(len, window)) or (is_tiled and not series.reaches(window)):
        return np.full(tuple(sizes.values()), np.nan, np.float32)
    if is_tiled and target and _count(window) > PIXELS_AT_ONCE and max(target.shape) > 1:
        return _by_halves(target, sizes, values_on)

    # Regridding comes where the steps are fewest.
    time_first = bool(series.step) and not _is_regridded_first(series, steps)
    by_layers = _goes_by_layers(series, steps, regridding)

    def stream_in(cells: Window, *, judges: bool = True) -> Stream:
        stored: Stored = KeptLayers(files, filed) if by_layers else files
        if judges and filed.is_unjudged and len(filed):
            # Of plain values, nothing is read to judge them.
            stored = stored if _is_plain(filed) else KeptLayers(files, filed, KEPT_FOR_JUDGING)
            judge_first_days(filed, stored, options, cells)

        def fetch(first: int, stop: int) -> NDArray:
            values = series.read(stored, first, stop, cells)
            return checked_values(values, series.name, series.url_of(first), whole=False)

        stream = Stream(fetch, tuple(map(len, cells)))
        if series.instants and steps.frequency == "native":
            stream = between_instants(stream, series.intervals)
        return steps.resampled(series, stream, cells) if time_first else stream

    if by_layers and len(blocks := blocks_of(series, window)) > 1:
        fields = _by_blocks(blocks, window, sizes["time"] if time_first else len(series), stream_in)
        if time_first and not regridding.changes_values(series):
            return fields
        stream = Stream.of(fields)
    else:
        stream = stream_in(window)
    stream = regridding.regridded(series, stream, options.min_coverage)
    if not series.step:
        return stream.fetch(0, 1)[0]
    if steps.is_interpolated(series):
        return steps.interpolated(series, stream)
    if not time_first:
        stream = steps.resampled(series, stream, window)
    # Only values that need no work at all go straight from the file to the result.
    if by_layers or not _is_plain(series):
        stream = stream.through(np.asarray, stream.shape)
    return stream.fetch(0, sizes["time"])


def _count(window: Window) -> int:
    return math.prod(map(len, window))


def _is_plain(series: Series) -> bool:
    return not series.instants and all(piece.is_plain for piece in series.pieces)


def _is_regridded_first(series: Series, steps: Retiming) -> bool:
    return steps.is_interpolated(series) or steps.is_spread(series)


def _is_one_read(series: Series, steps: Retiming, regridding: Regridding) -> bool:
    """Whether its values go straight from each file to the result, in little memory."""
    if not series.step or not _is_plain(series) or regridding.changes_values(series):
        return False
    is_lean = all(not p.is_dear or (p.chunking and p.chunking.is_streamed) for p in series.pieces)
    return is_lean and np.array_equal(*steps.intervals(series))


def _goes_by_layers(series: Series, steps: Retiming, regridding: Regridding) -> bool:
    """Whether reading it a few steps at a time would fetch the same chunks again and again."""
    piece = series.deepest
    if piece is None or piece.depth == 1 or not series.step:
        return False
    if _is_one_read(series, steps, regridding):
        return False
    if piece.is_dear:
        return True
    steps_at_once = BLOCK_VALUES // max(1, _count(regridding.window(series)))
    return steps_at_once < min(_FEW_REPEATS * piece.depth, len(series))


def _by_blocks(
    blocks: list[Window], window: Window, count: int, stream_in: Callable[..., Stream]
) -> NDArray:
    """`count` fields of the window, from the stream of one block of its cells after another."""
    values = np.empty((count, *map(len, window)), np.float32)
    middle = [len(cells) // 2 for cells in window]
    for block in blocks:
        judges = all(at in own for at, own in zip(middle, block, strict=True))
        stream = stream_in(tuple(map(np.take, window, block)), judges=judges)
        is_run = all(np.ptp(own) + 1 == len(own) for own in block)
        place = [slice(own[0], own[-1] + 1) for own in block] if is_run else np.ix_(*block)
        for first in range(0, count, stream.block):
            stop = min(first + stream.block, count)
            values[first:stop, *place] = stream.fetch(first, stop)
    return values


def working_bytes(everything: Sequence[Series], steps: Retiming, regridding: Regridding) -> int:
    """Roughly the memory that `values_of` needs beyond its result, however large that is."""
    cells = max(_count(regridding.window(series)) for series in everything)
    if target := regridding.target:
        cells = min(cells, PIXELS_AT_ONCE) if space_of(everything).is_mosaic else cells
        cells = max(cells, int(np.prod(target.shape)))
    count = max(*map(len, everything), 0 if steps.edges is None else len(steps.edges))
    # A block is held as stored, unpacked, converted and masked, beside two float64 sums.
    # Values that go straight to the result need only the file's own buffers.
    plain = not target and all(
        series.step == DAY_SECONDS and all(piece.is_plain for piece in series.pieces)
        for series in everything
    )
    per_value = 12 if plain and steps.frequency != "monthly" else 48
    working = per_value * min(max(cells, BLOCK_VALUES), cells * count)
    if steps.frequency == "monthly" and any(map(steps.is_interpolated, everything)):
        working += 31 * 4 * cells  # the days of one month
    layer = max(_layer_values(series, steps, regridding) for series in everything)
    # A layer is held in several forms while it is fetched and decoded, and then in one.
    return max(working + 4 * layer, working // 2 + 20 * layer)


def _layer_values(series: Series, steps: Retiming, regridding: Regridding) -> int:
    piece, window = series.deepest, regridding.window(series)
    if piece is None or not (piece.is_dear or _goes_by_layers(series, steps, regridding)):
        return 0
    one = max(LAYER_VALUES, piece.chunk_values)
    return min(one, chunks_in(series, window) * piece.chunk_values) * (1 + len(series.addends))


def held_for_each_value(series: Series, steps: Retiming, regridding: Regridding) -> float:
    """How many values are gathered, block by block, for each value of the result."""
    series, window = steps.as_read(series), regridding.window(series)
    if not _goes_by_layers(series, steps, regridding) or len(blocks_of(series, window)) == 1:
        return 0
    in_space = _count(window) / math.prod(regridding.sizes(series).values())
    if _is_regridded_first(series, steps):
        return in_space * len(series) / steps.sizes(series)["time"]
    return in_space * regridding.changes_values(series)


def check_map(space: Space) -> None:
    """Without a grid a map is read whole, and a few tiles far apart make a vast one."""
    if space.is_mosaic and np.prod([*space.sizes.values()]) > _MOST_PIXELS:
        raise EtcloudError(
            f"The tiles span {space}, too much for one map. Read fewer, or use a job with a `grid`."
        )


def _by_halves(grid: Grid, sizes: dict[str, int], values_on: Callable[[Grid], NDArray]) -> NDArray:
    """An array of these sizes on `grid`, from its two halves. One beyond the source is missing."""
    values = np.full([*sizes.values()], np.nan, np.float32)
    rows, columns = grid.shape
    for cut in np.s_[: max(rows, columns) // 2], np.s_[max(rows, columns) // 2 :]:
        j, i = (cut, slice(None)) if rows > columns else (slice(None), cut)
        with suppress(ApartError):
            values[..., j, i] = values_on(grid.cut(j, i))
    return values
