"""Zarr 2 and 3. A local array is read in bounded memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.buffer import default_buffer_prototype

from etcloud.errors import EtcloudError
from etcloud.remote.zarr_store import TaggedStore
from etcloud.sources.formats.chunking import Chunking
from etcloud.sources.formats.consolidated import renewed
from etcloud.sources.formats.handle import Handle
from etcloud.sources.formats.zarr_chunks import StreamedArray, is_streamed

BYTES_AT_ONCE = 2**24


def open_header(handle: Handle) -> xr.Dataset:
    store, zarr_format = handle.zarr_store(), _format(handle)
    # Consolidated metadata can be stale, so it is used only where listing costs requests.
    found = None
    if zarr_format and handle.is_remote:
        found = renewed(store, zarr_format, handle.choose_fields)
    if found is None and not store.supports_listing:
        raise EtcloudError(
            "it has no consolidated metadata, and a web server cannot list its arrays. Name it "
            "by its bucket's URL, or call zarr.consolidate_metadata on it."
        )
    is_own = isinstance(store, TaggedStore) and bool(zarr_format)
    store, others = found or (store, {})
    options = {"consolidated": bool(found), "zarr_format": zarr_format}
    header = handle.stack.enter_context(
        xr.open_dataset(store, engine="zarr", decode_cf=False, cache=False, chunks=None, **options)
    )
    group = zarr.open_group(store, mode="r", zarr_format=zarr_format, use_consolidated=bool(found))
    for name, array in group.arrays():
        if name in header.variables and array.ndim:
            key = array.metadata.encode_chunk_key((0,) * array.ndim).replace("0", "{}")
            objects = array.shards or array.chunks
            chunking = Chunking(array.chunks, key, objects, is_own and is_streamed(array))
            header.variables[name].encoding["chunking"] = chunking
    # Opening hundreds of arrays takes seconds. These hold text, so that none passes for values.
    blanks = {n: (a.dims, np.broadcast_to(np.str_(), a.shape), a.attrs) for n, a in others.items()}
    return header.assign(blanks) if blanks else header


def open_arrays(handle: Handle) -> Any:
    return _Arrays(handle.zarr_store(), _format(handle), handle.is_remote)


def _format(handle: Handle) -> Any:
    """Zarr would find it out by asking for the documents of both formats."""
    return {"": None, "zarr.json": 3}.get(handle.root, 2)


@dataclass(frozen=True)
class _Arrays:
    store: Any
    zarr_format: Any
    is_remote: bool
    opened: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        if name not in self.opened:
            self.opened[name] = self._open(name)
        return self.opened[name]

    def _open(self, name: str) -> Any:
        if isinstance(self.store, TaggedStore) and self.zarr_format:
            return StreamedArray(self.store, name, self.zarr_format, self.is_remote, self._by_zarr)
        array = zarr.open_array(self.store, path=name, mode="r", zarr_format=self.zarr_format)
        return _Indexed(partial(self._by_zarr, array))

    def _by_zarr(self, array: Any, index: tuple[Any, ...]) -> NDArray:
        # From a server, many chunks at once are worth their memory.
        return array[index] if self.is_remote else read_in_parts(array, index)


@dataclass(frozen=True)
class _Indexed:
    read: Callable[[tuple[Any, ...]], NDArray]

    def __getitem__(self, index: tuple[Any, ...]) -> NDArray:
        return self.read(index)


def read_in_parts(array: Any, index: tuple[Any, ...]) -> NDArray:
    """`array[index]`. Zarr would decode ten chunks at once, and hold each in three forms."""
    if not index or not isinstance(index[0], slice) or index[0].step:
        return array[index]
    spans = [range(size)[at] for size, at in zip(array.shape, index, strict=True)]
    values = np.empty([len(span) for span in spans if isinstance(span, range)], array.dtype)
    rows, length = spans[0], array.chunks[0]
    row_bytes = math.prod(values.shape[1:]) * values.itemsize
    step = length * max(1, BYTES_AT_ONCE // max(length * row_bytes, 1))
    for edge in range(rows.start // length * length, rows.stop, step):
        first, stop = max(edge, rows.start), min(edge + step, rows.stop)
        part = values[first - rows.start : stop - rows.start]
        out = default_buffer_prototype().nd_buffer.from_numpy_array(part)
        array.get_basic_selection((slice(first, stop), *index[1:]), out=out)
    return values
