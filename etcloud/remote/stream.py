"""A remote file as a stream that can seek. Each of its requests is retried."""

import io
from typing import IO, Any

from etcloud.remote.answers import Answer, Client, RemoteError
from etcloud.remote.clients import ask

# HDF5 hops between its index and its data, which defeats reading ahead. So blocks are kept.
BLOCK_BYTES = 2**21
_KEPT_BLOCKS = 32


def open_stream(client: Client, url: str) -> IO[bytes]:
    first = ask(client.get, url, (0, BLOCK_BYTES))
    if len(first.content) == first.size:
        return io.BytesIO(first.content)
    if first.size is None or not first.honours_ranges:
        return io.BytesIO(ask(client.get, url).content)
    return io.BufferedReader(_Blocks(client, url, first))


class _Blocks(io.RawIOBase):
    def __init__(self, client: Client, url: str, first: Answer) -> None:
        self._client, self._url, self._at = client, url, 0
        self._size, self._tag, self._blocks = first.size or 0, first.tag, {0: first.content}

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        if self._at >= self._size:
            return 0
        number, offset = divmod(self._at, BLOCK_BYTES)
        if number not in self._blocks:
            self._fetch(number, (min(self._at + len(buffer), self._size) - 1) // BLOCK_BYTES)
        self._blocks[number] = block = self._blocks.pop(number)  # Now it is the newest.
        part = memoryview(block)[offset : offset + len(buffer)]
        buffer[: len(part)] = part
        self._at += len(part)
        return len(part)

    def _fetch(self, first: int, last: int) -> None:
        """Neighbouring blocks that are missing come in one request."""
        stop = first + 1
        while stop <= last and stop not in self._blocks and stop - first < _KEPT_BLOCKS // 2:
            stop += 1
        start, end = first * BLOCK_BYTES, min(stop * BLOCK_BYTES, self._size)
        answer = ask(self._client.get, self._url, (start, end))
        if (answer.tag, answer.size, len(answer.content)) != (self._tag, self._size, end - start):
            raise RemoteError("it changed on the server while it was read", "Read it again.")
        for at in range(0, end - start, BLOCK_BYTES):
            self._blocks[first + at // BLOCK_BYTES] = answer.content[at : at + BLOCK_BYTES]
        while len(self._blocks) > _KEPT_BLOCKS:
            del self._blocks[next(iter(self._blocks))]
