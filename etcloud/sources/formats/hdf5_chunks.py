"""Reading an HDF5 dataset's deflated chunks without HDF5's filters.

libdeflate inflates quicker than zlib, and only the values that are asked for are unshuffled.
h5py reads whatever has other filters, and also any chunk that is unwritten or does not inflate.
"""

import math
from functools import reduce
from typing import Any

import deflate
import h5py
import numpy as np
from numpy.typing import NDArray

from etcloud.kernels.loops.byte_planes import join_four_planes
from etcloud.sources.formats.chunking import Selection, Share

_SHUFFLE, _DEFLATE = h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE
_SMALL_CHUNK = 2**15
"""Below so many bytes, HDF5's own loop over chunks is the quicker."""
_FEW_VALUES = 2**14


class Datasets:
    """An open file's datasets, by name."""

    def __init__(self, file: h5py.File) -> None:
        self._file, self._opened = file, dict[str, Any]()

    def __getitem__(self, name: str) -> Any:
        if name not in self._opened:
            dataset = self._file[name]
            if (filters := _known_filters(dataset)) is None:
                return dataset  # Kept open, it would keep a cache of chunks too.
            self._opened[name] = _Deflated(dataset, _SHUFFLE in filters)
        return self._opened[name]


def _known_filters(dataset: h5py.Dataset) -> list[int] | None:
    dtype, made = dataset.dtype, dataset.id.get_create_plist()
    if dtype.kind not in "fiu" or math.prod(dataset.chunks or [0]) * dtype.itemsize < _SMALL_CHUNK:
        return None
    # HDF5 also knows numbers of odd widths and layouts, which it converts.
    if not dataset.id.get_type().equal(h5py.h5t.py_create(dtype)):
        return None
    filters = [made.get_filter(number) for number in range(made.get_nfilters())]
    codes = [one[0] for one in filters]
    is_shuffled = codes == [_SHUFFLE, _DEFLATE] and filters[0][2] == (dtype.itemsize,)
    return codes if is_shuffled or codes == [_DEFLATE] else None


class _Deflated:
    def __init__(self, dataset: h5py.Dataset, is_shuffled: bool) -> None:
        self._dataset, self._is_shuffled = dataset, is_shuffled
        self._chunks, self._dtype = dataset.chunks, dataset.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> NDArray:
        if (selection := Selection.of(index, self._dataset.shape)) is None:
            return self._dataset[index]
        values = np.empty(selection.full_shape, self._dtype)
        for share in selection.shares(self._chunks):
            if (content := self._inflated(share.numbers)) is None:
                spans = map(range.__getitem__, selection.spans, share.in_result)
                own = tuple(slice(span[0], span[-1] + 1, span.step) for span in spans)
                values[share.in_result] = self._dataset[own]
            elif self._is_shuffled:
                _unshuffle(content.reshape(-1, *self._chunks), share, values)
            else:
                chunk = content.view(self._dtype).reshape(self._chunks)
                values[share.in_result] = chunk[share.in_chunk]
        return values.reshape(selection.shape)

    def _inflated(self, numbers: tuple[int, ...]) -> NDArray | None:
        """A chunk's bytes, which zlib's checksum has confirmed. None leaves it to HDF5."""
        corner = tuple(n * length for n, length in zip(numbers, self._chunks, strict=True))
        size = math.prod(self._chunks) * self._dtype.itemsize
        try:
            skipped_filters, packed = self._dataset.id.read_direct_chunk(corner)
            if skipped_filters:
                return None
            content = deflate.zlib_decompress(packed, size)
        except (RuntimeError, OSError, ValueError, deflate.DeflateError):
            return None
        if len(content) != size:  # HDF5 may fill it up with whatever its memory holds.
            raise ValueError(f"the chunk of {self._dataset.name[1:]} at {corner} is damaged")
        return np.frombuffer(content, np.uint8)


def _unshuffle(planes: NDArray, share: Share, values: NDArray) -> None:
    """`planes` has the chunk's shape, after one axis for the bytes of a value."""
    part, chunks = values[share.in_result], planes.shape[1:]
    if len(planes) != 4 or part.size < _FEW_VALUES or share.in_chunk[-1].step != 1:
        as_bytes = values.view(np.uint8).reshape(*values.shape, -1)[share.in_result]
        for byte, plane in enumerate(planes):
            as_bytes[..., byte] = plane[share.in_chunk]
        return
    starts, places = _row_starts(share.in_chunk, chunks), _row_starts(share.in_result, values.shape)
    words = values.reshape(-1).view(np.uint32)
    join_four_planes(planes.reshape(4, -1), starts, words, places, part.shape[-1])


def _row_starts(block: tuple[slice, ...], shape: tuple[int, ...]) -> NDArray:
    """Where in a flat array of `shape` each of the block's rows begins."""
    along = [
        np.arange(at.start, at.stop, at.step) * math.prod(shape[axis + 1 :])
        for axis, at in enumerate(block[:-1])
    ]
    return reduce(np.add.outer, along, np.array([block[-1].start])).ravel()
