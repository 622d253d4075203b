"""A Zarr store for reading, which makes one request for a chunk and notes the chunk's tag."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from fsspec.asyn import get_loop
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from etcloud.remote.answers import Absent, Answer, Client, Refusal, RemoteError, Span
from etcloud.remote.clients import WEB_SCHEMES, ask_each, below, or_none, scheme_of
from etcloud.remote.file_systems import read_from_disk
from etcloud.remote.retry import retried_async

T = TypeVar("T")

ABSENT = "absent"
"""The tag of a key that the server says it does not have."""

_NODES = ("zarr.json", ".zarray", ".zmetadata", ".zgroup")
DOCUMENTS = (*_NODES, ".zattrs")


class TaggedStore(Store):
    """`tags` has, for each key that was asked for, the tag that came with its bytes."""

    supports_writes = False
    supports_deletes = False
    supports_partial_writes = False

    def __init__(self, client: Client, url: str) -> None:
        super().__init__(read_only=True)
        self._client, self._url = client, url
        self.tags: dict[str, str] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TaggedStore) and other._url == self._url

    def __repr__(self) -> str:
        return self._url

    @property
    def supports_listing(self) -> bool:
        return scheme_of(self._url) not in WEB_SCHEMES

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        answer = await self._ask(lambda: self._look(self._client.get, key, _span(byte_range)))
        tag = ABSENT if answer is None else answer.tag
        # A shard's index and its chunks come in separate requests, and must belong together.
        if byte_range is not None and self.tags.get(key, tag) != tag:
            raise RemoteError(f"its part {key} changed while it was read", "Read it again.")
        self.tags[key] = tag
        return None if answer is None else prototype.buffer.from_bytes(answer.content)

    def contents(self, keys: Sequence[str]) -> list[bytes | None]:
        """As `get` for each whole key, and without Zarr's event loop."""
        found: dict[str, Answer | None] = dict.fromkeys(keys)
        if scheme_of(self._url) != "file":
            found = ask_each(lambda key: self._look(self._client.get, key), keys)
        else:
            for key in keys:
                with suppress(Absent):
                    found[key] = read_from_disk(below(self._url, key))
        self.tags |= {key: ABSENT if one is None else one.tag for key, one in found.items()}
        return [None if (one := found[key]) is None else one.content for key in keys]

    def present_tags(self, keys: Sequence[str]) -> dict[str, str]:
        """The tags that reading these keys would note now."""
        found = ask_each(lambda key: self._look(self._client.head, key), keys)
        return {key: ABSENT if (one := found[key]) is None else one.tag for key in keys}

    async def _look(self, request: Callable[..., Any], key: str, *span: Any) -> Answer | None:
        """Where listing is forbidden, S3 answers 403 for a key that does not exist."""
        try:
            return await or_none(request(below(self._url, key), *span))
        except Refusal as refusal:
            if refusal.status != 403:
                raise
            if key.rpartition("/")[2] in DOCUMENTS:
                if await self._has_other_document(key):
                    return None
                raise
            raise Refusal(
                f"{refusal} for the chunk {key}",
                f"{refusal.cure} A bucket that may not be listed also answers so for a chunk that "
                "was never written. etcloud cannot tell the two apart: ask for the right to list.",
                refusal.status,
            ) from None

    async def _has_other_document(self, key: str) -> bool:
        folder = key[: key.rfind("/") + 1]
        others = [folder + name for name in _NODES if folder + name != key]
        if any(self.tags.get(other, ABSENT) != ABSENT for other in others):
            return True
        for other in others:
            with suppress(Refusal, FileNotFoundError):
                return bool(await self._client.head(below(self._url, other)))
        return False

    async def _ask(self, attempt: Callable[[], Coroutine[Any, Any, T]]) -> T:
        if scheme_of(self._url) == "file":
            return await attempt()
        # Zarr has an event loop of its own, and the connections belong to fsspec's.
        running = asyncio.run_coroutine_threadsafe(retried_async(attempt), get_loop())
        return await asyncio.wrap_future(running)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await self._ask(lambda: self._look(self._client.head, key)) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def set_partial_values(self, key_start_values: Iterable[Any]) -> None:
        """Zarr 3.1.0 demands this of every store."""
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def _names(self, prefix: str, deep: bool) -> list[str]:
        folder = below(self._url, prefix.strip("/"))
        return await self._ask(lambda: or_none(self._client.names(folder, "", deep))) or []

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await self._names(prefix, deep=False):
            yield name.rstrip("/")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await self._names(prefix, deep=True):
            yield f"{prefix.strip('/')}/{name}".lstrip("/")

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


def _span(request: ByteRequest | None) -> Span | None:
    if isinstance(request, RangeByteRequest):
        return request.start, request.end
    if isinstance(request, OffsetByteRequest):
        return request.offset, None
    return None if request is None else (-request.suffix, None)
