"""Reading an ordinary Zarr array's chunks straight into the result, while the next are fetched.

Zarr's own pipeline copies each chunk several times. It stays for shards, filters and rare codecs.
"""

import itertools
import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import zarr
from numcodecs import blosc
from numcodecs.compat import ensure_contiguous_ndarray
from numpy.typing import NDArray
from zarr.storage import StorePath

from etcloud.remote.clients import begun, overlapping
from etcloud.remote.zarr_store import TaggedStore
from etcloud.sources.formats.chunking import Selection, Share

BYTES_UNDER_WAY = 2**26
"""Of chunks from a server, counted as decoded, unless two chunks are more."""
_BATCHES = 4
_COMPRESSORS = ("blosc", "zstd", "gzip")
_MOST_DOCUMENTS = 256
_documents: dict[tuple[str, str], bytes] = {}
"""The metadata that remote arrays had when this process last read them, by store and key."""


def is_streamed(array: Any) -> bool:
    return _Decoder.of(array) is not None


class StreamedArray:
    """`otherwise(array, index)` reads what this cannot."""

    def __init__(
        self,
        store: TaggedStore,
        name: str,
        zarr_format: int,
        is_remote: bool,
        otherwise: Callable[[Any, Any], NDArray],
    ) -> None:
        self._store, self._name, self._is_remote = store, name, is_remote
        self._key = f"{name}/{'zarr.json' if zarr_format == 3 else '.zarray'}"
        self._otherwise = otherwise
        self._array: Any = None

    def __getitem__(self, index: tuple[Any, ...]) -> NDArray:
        if self._array is not None:
            return self._read(self._array, index)
        if (known := _documents.get((repr(self._store), self._key))) is None:
            self._array = self._opened(self._document())
            return self._read(self._array, index)
        # The metadata has hardly changed since the last task, so the chunks need not wait for it.
        present, array = begun(self._document), self._opened(known)
        try:
            values = self._read(array, index)
        except Exception:
            if present.result() == known:
                raise
        if present.result() != known:
            array = self._opened(present.result())
            values = self._read(array, index)
        self._array = array
        return values

    def _document(self) -> bytes:
        (document,) = self._store.contents([self._key])
        if document is None:
            raise ValueError(f"its part {self._key} is missing")
        if self._is_remote:
            if len(_documents) >= _MOST_DOCUMENTS:
                _documents.clear()
            _documents[repr(self._store), self._key] = document
        return document

    def _opened(self, document: bytes) -> Any:
        return zarr.Array.from_dict(StorePath(self._store, self._name), json.loads(document))

    def _read(self, array: Any, index: tuple[Any, ...]) -> NDArray:
        decoder, selection = _Decoder.of(array), Selection.of(index, array.shape)
        if decoder is None or selection is None:
            return self._otherwise(array, index)
        values = np.empty(selection.full_shape, array.dtype)
        chunk = np.empty(array.chunks, array.dtype)
        for share, key, content in self._fetched(array, selection, chunk.nbytes):
            part = values[share.in_result]
            if content is None:
                part[...] = 0 if array.fill_value is None else array.fill_value
                continue
            is_whole = part.shape == chunk.shape and part.flags.c_contiguous
            try:
                decoded = decoder.decode(content, part if is_whole else chunk)
            except MemoryError:
                raise
            except Exception as error:
                raise ValueError(f"its chunk {key} is damaged: {error}") from error
            if decoded is not part:
                part[...] = decoded[share.in_chunk]
        return values.reshape(selection.shape)

    def _fetched(
        self, array: Any, selection: Selection, chunk_bytes: int
    ) -> Iterator[tuple[Share, str, bytes | None]]:
        def fetch(batch: list[Share]) -> list[tuple[Share, str, bytes | None]]:
            keys = [f"{self._name}/{array.metadata.encode_chunk_key(s.numbers)}" for s in batch]
            return list(zip(batch, keys, self._store.contents(keys), strict=True))

        fitting = max(2, BYTES_UNDER_WAY // chunk_bytes) if self._is_remote else 1
        count, shares = max(1, fitting // _BATCHES), selection.shares(array.chunks)
        batches = iter(lambda: list(itertools.islice(shares, count)), [])
        calls = (partial(fetch, batch) for batch in batches)
        return itertools.chain.from_iterable(overlapping(calls, min(fitting, _BATCHES) - 1))


class _Decoder:
    def __init__(self, compressor: Any, has_checksum: bool) -> None:
        self._compressor, self._has_checksum = compressor, has_checksum

    @classmethod
    def of(cls, array: Any) -> "_Decoder | None":
        """None unless the chunks hold plain numbers in C's order, compressed at most once."""
        about = array.metadata
        if array.dtype.kind not in "fiu" or not array.dtype.isnative or not math.prod(array.shape):
            return None
        if about.zarr_format == 2:
            name = about.compressor.codec_id if about.compressor else "zlib"
            is_usual = not about.filters and about.order == "C" and name in (*_COMPRESSORS, "zlib")
            return cls(about.compressor, False) if is_usual else None
        first, *rest = (codec.to_dict() for codec in about.codecs)
        order = first.get("configuration", {}).get("endian", "little")
        if first["name"] != "bytes" or order != "little" or not np.little_endian:
            return None
        with suppress(AttributeError, NotImplementedError):  # Chunks may differ in their lengths.
            names = [codec["name"] for codec in rest]
            has_checksum = names[-1:] == ["crc32c"]
            names = names[: len(names) - has_checksum]
            if array.chunks and len(names) <= 1 and set(names) <= set(_COMPRESSORS):
                return cls(numcodecs.get_codec({"id": names[0]}) if names else None, has_checksum)
        return None

    def decode(self, content: bytes, room: NDArray) -> NDArray:
        """The chunk's values: in `room`, which has their shape and type, if that saves a copy."""
        packed = memoryview(content)
        if self._has_checksum:
            # The checksum of any message followed by its own checksum is this constant.
            if google_crc32c.value(content) != 0x48674BC7:
                raise ValueError("its checksum does not match")
            packed = packed[:-4]
        if isinstance(self._compressor, numcodecs.Blosc):
            # Blosc trusts the lengths in its header.
            unpacked, stored = (int.from_bytes(packed[at : at + 4], "little") for at in (4, 12))
            if unpacked != room.nbytes or not 16 <= stored <= len(packed):
                raise ValueError("it has not the length that it should have")
            blosc.decompress(packed, room.reshape(-1))
            return room
        raw = self._compressor.decode(packed) if self._compressor else packed
        return ensure_contiguous_ndarray(raw).view(room.dtype).reshape(room.shape)
