"""Applying a function of plain arrays to labelled ones, block by block, now or lazily.

`map_values` is for work on each value by itself, and `map_series` for each cell's whole record.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from etcloud.kernels.loops.blocks import gather, scatter
from etcloud.kernels.support.compiled import LANES, aligned, read_only

_PIECE = 2**15
"""Values over which maps and constants are spread at a time."""
WIDE_STRIP = 16 * LANES
"""Cells at once, where there is little work for each: a page of memory is then read whole."""


def map_values(
    function: Callable[[Mapping[str, NDArray], Mapping[str, NDArray]], None],
    inputs: Mapping[str, xr.DataArray],
    outputs: Mapping[str, Any],
    own_dims: Mapping[str, str] | None = None,
) -> dict[str, xr.DataArray]:
    """Call `function(inputs, results)` on each block, to fill the results.

    The inputs broadcast against each other, but for a last dimension that `own_dims` may name.
    The first input sets the order of the dimensions. `outputs` gives each result's type.
    """
    own: dict[str, list[str]] = {name: [] for name in inputs}
    own |= {name: [dim] for name, dim in (own_dims or {}).items() if name in inputs}
    results = xr.apply_ufunc(
        _over_values,
        *inputs.values(),
        kwargs={"function": function, "own": own, "outputs": dict(outputs)},
        input_core_dims=list(own.values()),
        output_core_dims=[()] * len(outputs),
        dask="parallelized",
        output_dtypes=list(outputs.values()),
        keep_attrs=True,
    )
    return dict(zip(outputs, results if len(outputs) > 1 else [results], strict=True))


def _over_values(
    *arrays: NDArray,
    function: Callable[..., None],
    own: Mapping[str, list[str]],
    outputs: Mapping[str, Any],
) -> tuple[NDArray, ...] | NDArray:
    given = dict(zip(own, map(np.asarray, arrays), strict=True))
    shape = np.broadcast_shapes(*(x.shape[: x.ndim - len(own[name])] for name, x in given.items()))
    results = {name: np.empty(shape, dtype) for name, dtype in outputs.items()}
    function(given, results)
    return _one_or_all(tuple(results.values()))


def flat_pieces(
    inputs: Sequence[NDArray], results: Sequence[NDArray]
) -> Iterator[tuple[tuple[NDArray, ...], tuple[NDArray, ...]]]:
    """Flat, contiguous pieces of the inputs, spread to the results' shape, and of the results."""
    shape = results[0].shape
    spread = [np.broadcast_to(array, shape) for array in inputs]
    if results[0].size <= _PIECE or all(x.flags.c_contiguous for x in spread):
        yield tuple(map(_flat, spread)), tuple(result.reshape(-1) for result in results)
    elif (width := math.prod(shape[1:])) > _PIECE:
        for row in range(shape[0]):
            yield from flat_pieces([x[row] for x in spread], [result[row] for result in results])
    else:
        rows, outputs = _PIECE // width, [result.reshape(-1) for result in results]
        # What is the same in every row, as a map is at every time, is spread only once.
        same = {k: _flat(x[:rows]) for k, x in enumerate(spread) if x.strides[0] == 0}
        whole = {k: _flat(x) for k, x in enumerate(spread) if x.flags.c_contiguous}
        for row in range(0, shape[0], rows):
            start, stop = row * width, min(row + rows, shape[0]) * width
            parts = {k: x[: stop - start] for k, x in same.items()}
            parts |= {k: x[start:stop] for k, x in whole.items()}
            yield (
                tuple(
                    parts[k] if k in parts else _flat(x[row : row + rows])
                    for k, x in enumerate(spread)
                ),
                tuple(output[start:stop] for output in outputs),
            )


def _flat(array: NDArray) -> NDArray:
    return read_only(array, array.dtype).reshape(-1)


@dataclass(frozen=True)
class Field:
    """An output: its dimensions besides those of the cells, its type and its attributes."""

    dims: tuple[str, ...]
    attrs: Mapping[str, Any]
    dtype: Any = None
    """None for the series' own floating type."""


def map_series(
    function: Callable[..., Mapping[str, NDArray]],
    series: Sequence[xr.DataArray],
    fields: Mapping[str, Field],
    coords: Mapping[str, Any],
    extras: Sequence[xr.DataArray] = (),
    *,
    shared: Sequence[xr.DataArray] = (),
    width: int = LANES,
    in_place: bool = False,
) -> xr.Dataset:
    """Call `function(block, *extras, *shared)` on the whole records of `width` cells at a time.

    A block is (time, series, cell), and the function may alter it. Extras and results have their
    own dimensions first and the cells last. `shared` arrays are the same for all cells.
    `coords` labels the fields' dimensions.
    With `in_place` no block is made, and the call is `function(series, first cell, cells)`.
    """
    first = series[0]
    cells = [dim for dim in first.dims if dim != "time"]
    sizes = {dim: len(labels) for dim, labels in coords.items()} | {"time": first.sizes["time"]}
    dtype = np.result_type(np.float32, *(array.dtype for array in series))
    others = [*extras, *shared]
    own_dims = [[dim for dim in other.dims if dim not in cells] for other in others]
    specs = {
        name: ([sizes[dim] for dim in field.dims], np.dtype(field.dtype or dtype))
        for name, field in fields.items()
    }
    if in_place and max(math.prod(own) for own, _ in specs.values()) <= LANES:
        width = WIDE_STRIP
    added = {dim for field in fields.values() for dim in field.dims}
    shapes = [array.shape for array in shared]
    results = xr.apply_ufunc(
        _Strips(function, len(series), shapes, specs, dtype, width, in_place).over_strips,
        *(whole_in(array, ["time"]).variable for array in series),
        *(whole_in(x, dims).variable for x, dims in zip(others, own_dims, strict=True)),
        input_core_dims=[*[["time"]] * len(series), *own_dims],
        output_core_dims=[field.dims for field in fields.values()],
        dask="parallelized",
        output_dtypes=[kind for _, kind in specs.values()],
        dask_gufunc_kwargs={"output_sizes": {dim: sizes[dim] for dim in added - {"time"}}},
        keep_attrs=False,
    )
    data, results = {}, results if len(fields) > 1 else [results]
    for (name, field), result in zip(fields.items(), results, strict=True):
        data[name] = result.transpose(*field.dims, *cells)
        data[name].attrs = dict(field.attrs)
    used = {dim for variable in data.values() for dim in variable.dims}
    kept = {name: c.variable for name, c in first.coords.items() if set(c.dims) <= used}
    result = xr.Dataset(data, kept | {d: c for d, c in coords.items() if d in used})
    if "time" in result.coords:
        result["time"].attrs = {k: v for k, v in first.time.attrs.items() if k != "bounds"}
    return result


def whole_in(array: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """`array`, with each of its chunks spanning these dimensions."""
    if array.chunks is None or all(len(array.chunksizes[dim]) == 1 for dim in dims):
        return array
    others = "auto" if array.size else -1
    return array.chunk({dim: -1 if dim in dims else others for dim in array.dims})


@dataclass(frozen=True)
class _Strips:
    """The work on one of Dask's chunks, or on all of an array in memory."""

    function: Callable[..., Mapping[str, NDArray]]
    count: int
    shared_shapes: Sequence[tuple[int, ...]]
    specs: Mapping[str, tuple[list[int], np.dtype]]
    dtype: np.dtype
    width: int
    in_place: bool

    def over_strips(self, *arrays: NDArray) -> tuple[NDArray, ...] | NDArray:
        *shape, times = arrays[0].shape
        cells = math.prod(shape)

        def flat(array: NDArray) -> NDArray:
            # apply_ufunc puts the cells first. That is a view, and so is undoing it.
            moved = np.moveaxis(array, range(len(shape)), range(-len(shape), 0))
            return moved.reshape(*array.shape[len(shape) :], cells)

        def cells_first(result: NDArray) -> NDArray:
            own = result.ndim - 1
            return np.moveaxis(
                result.reshape((*result.shape[:-1], *shape)), range(own), range(-own, 0)
            )

        series = [read_only(flat(array), self.dtype) for array in arrays[: self.count]]
        first_shared = len(arrays) - len(self.shared_shapes)
        extras = [flat(array) for array in arrays[self.count : first_shared]]
        shared = list(map(np.reshape, arrays[first_shared:], self.shared_shapes))
        results = {name: np.empty((*own, cells), kind) for name, (own, kind) in self.specs.items()}
        empty = None
        for start in range(0, cells, self.width):
            span = slice(start, min(start + self.width, cells))
            if self.in_place:
                found = self.function(series, start, span.stop - start)
            else:
                block = aligned((times, self.count, span.stop - start), self.dtype)
                has_data = sum(gather(array, start, block, i) for i, array in enumerate(series))
                if has_data or extras:
                    own = (np.array(extra[..., span], order="C") for extra in extras)
                    found = self.function(block, *own, *shared)
                else:  # At sea, one empty cell's answer serves for all.
                    found = empty = empty or self.function(block[..., :1].copy(), *shared)
            for name, result in results.items():
                _put(found[name], result, span)
            del found  # Or it would be held while the next is made.
        return _one_or_all(tuple(map(cells_first, results.values())))


def _one_or_all(results: tuple[NDArray, ...]) -> tuple[NDArray, ...] | NDArray:
    return results if len(results) > 1 else results[0]


def _put(part: NDArray, result: NDArray, span: slice) -> None:
    """result[..., span] = part, which NumPy does slowly for a narrow strip."""
    alike = part.dtype == result.dtype and part.shape == result[..., span].shape
    if alike and part.ndim == 3 and part.swapaxes(0, 1).flags.c_contiguous:
        block, planes = part.swapaxes(0, 1), result
    elif alike and part.flags.c_contiguous:
        block, planes = part.reshape(-1, 1, part.shape[-1]), result.reshape(1, -1, result.shape[-1])
    else:
        result[..., span] = part
        return
    scatter(
        read_only(block.view(np.uint8), np.uint8), span.start * result.itemsize, planes.view("u1")
    )
