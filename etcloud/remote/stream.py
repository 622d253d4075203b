"""A remote file as streams that can seek. Each of their requests is retried."""

import gc
import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from etcloud.remote.answers import Answer, Client, RemoteError, Span
from etcloud.remote.clients import ask

# HDF5 hops between its index and its data, which defeats reading ahead. So blocks are kept.
BLOCK_BYTES = 2**21
_KEPT_BLOCKS = 32

_lock = threading.RLock()
_readers = 0
_was_collecting = False


@contextmanager
def collection_paused() -> Iterator[None]:
    """For as long as a library with a lock of its own, such as h5py, has a stream open.

    h5py holds that lock while it waits for bytes, which another thread fetches. If Python collected
    garbage in that thread and met an old h5py object, both would wait for ever.
    """
    global _readers, _was_collecting
    with _lock:
        if not _readers:
            _was_collecting = gc.isenabled()
            gc.disable()
        _readers += 1
    try:
        yield
    finally:
        with _lock:
            _readers -= 1
            is_overdue = _readers and _was_collecting
            if not _readers and _was_collecting:
                gc.enable()
        if is_overdue:  # Files may overlap without end. A reader's own thread can safely wait.
            gc.collect(1)


class RemoteFile:
    """Its streams share the blocks that were fetched."""

    def __init__(self, client: Client, url: str) -> None:
        self._client, self._url = client, url
        self._blocks: dict[int, bytes] = {}
        self._whole: bytes | None = None
        self._failure: Exception | None = None
        self.size, self._marks = 0, set[str]()

    def open(self) -> IO[bytes]:
        if self._whole is None and not self._blocks:
            first = self._get((0, BLOCK_BYTES))
            if len(first.content) == first.size:
                self._whole = first.content
            elif first.size is None or not first.honours_ranges:
                self._whole = self._get(None).content
            else:
                self.size, self._marks, self._blocks[0] = first.size, _marks(first), first.content
        return io.BufferedReader(_Stream(self)) if self._whole is None else io.BytesIO(self._whole)

    def check(self) -> None:
        """Raise what went wrong. GDAL may pass over a failed read, and lose a tag or a mask."""
        if self._failure is not None:
            raise self._failure

    def part(self, at: int, count: int) -> memoryview:
        """Up to `count` bytes, as far as their block reaches."""
        number, offset = divmod(at, BLOCK_BYTES)
        if number not in self._blocks:
            self._fetch(number, (min(at + count, self.size) - 1) // BLOCK_BYTES)
        self._blocks[number] = block = self._blocks.pop(number)  # Now it is the newest.
        return memoryview(block)[offset : offset + count]

    def _fetch(self, first: int, last: int) -> None:
        """Neighbouring blocks that are missing come in one request."""
        stop = first + 1
        while stop <= last and stop not in self._blocks and stop - first < _KEPT_BLOCKS // 2:
            stop += 1
        start, end = first * BLOCK_BYTES, min(stop * BLOCK_BYTES, self.size)
        answer = self._get((start, end))
        is_same = self._marks & _marks(answer) and answer.size == self.size
        if not is_same or len(answer.content) != end - start:
            self._failure = RemoteError("it changed on the server while it was read", "Try again.")
            self.check()
        for at in range(0, end - start, BLOCK_BYTES):
            self._blocks[first + at // BLOCK_BYTES] = answer.content[at : at + BLOCK_BYTES]
        while len(self._blocks) > _KEPT_BLOCKS:
            del self._blocks[next(iter(self._blocks))]

    def _get(self, span: Span | None) -> Answer:
        self.check()  # A library that tries again would multiply the retries.
        try:
            return ask(self._client.get, self._url, span)
        except Exception as error:
            self._failure = error
            raise


def _marks(answer: Answer) -> set[str]:
    """One of them must stay. The machines behind one address may each have their own ETag."""
    return {answer.tag, answer.headers.get("last-modified", answer.tag)}


class _Stream(io.RawIOBase):
    def __init__(self, file: RemoteFile) -> None:
        self._file, self._at = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._file.size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        if self._at >= self._file.size:
            return 0
        part = self._file.part(self._at, len(buffer))
        buffer[: len(part)] = part
        self._at += len(part)
        return len(part)
