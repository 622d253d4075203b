"""Clients for the local disk, and for whatever else fsspec knows, such as memory://."""

import asyncio
import os
from collections.abc import Callable
from typing import Any, TypeVar

import fsspec

from etcloud.remote.answers import Absent, Answer, Span, Trouble
from etcloud.remote.secrets import redacted

T = TypeVar("T")
VERSION_KEYS = ("size", "mtime", "ETag", "etag", "LastModified", "Last-Modified", "updated")
"""What file systems say of a file that changes with it."""


class Disk:
    async def get(self, url: str, span: Span | None = None) -> Answer:
        return await asyncio.to_thread(read_from_disk, url, span or (0, None))

    async def head(self, url: str) -> Answer:
        return await self.get(url, (0, 0))

    async def names(self, folder: str, start: str = "", deep: bool = False) -> list[str]:
        return await AnySystem("file").names(folder, start, deep)


def read_from_disk(path: str, span: Span = (0, None)) -> Answer:
    try:
        with open(path, "rb") as file:
            found = os.fstat(file.fileno())
            start, stop, _ = slice(*span).indices(found.st_size)
            file.seek(start)
            content = file.read(max(0, stop - start))
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError) as error:
        raise Absent(path) from error
    return Answer(content, found.st_size, f"{found.st_size}-{found.st_mtime_ns}")


class AnySystem:
    def __init__(self, protocol: str) -> None:
        self._system = fsspec.filesystem(protocol)

    async def get(self, url: str, span: Span | None = None) -> Answer:
        about = await self.head(url)
        start, stop, _ = slice(*span or (0, None)).indices(about.size or 0)
        part = {"start": start, "end": stop} if span and about.size else {}
        content = await _in_thread(self._system.cat_file, url, **part)
        return Answer(content, about.size, about.tag)

    async def head(self, url: str) -> Answer:
        if (info := await _in_thread(self._system.info, url))["type"] == "directory":
            raise Absent(url)
        facts = [str(info[key]) for key in (*VERSION_KEYS[1:], "created") if info.get(key)]
        return Answer(b"", info.get("size"), " ".join(facts))

    async def names(self, folder: str, start: str = "", deep: bool = False) -> list[str]:
        root = self._system._strip_protocol(folder).rstrip("/") + "/"
        if deep:
            paths = await _in_thread(self._system.find, folder)
        else:
            found = await _in_thread(self._system.ls, folder, detail=True)
            paths = [one["name"].rstrip("/") + "/" * (one["type"] == "directory") for one in found]
        return [path[len(root) :] for path in paths if path.startswith(root + start)]


async def _in_thread(function: Callable[..., T], *arguments: Any, **more: Any) -> T:
    try:
        return await asyncio.to_thread(function, *arguments, **more)
    except (FileNotFoundError, NotADirectoryError) as error:
        raise Absent(str(error)) from error
    except (ConnectionError, TimeoutError) as error:
        is_unreachable = isinstance(error, ConnectionRefusedError)
        raise Trouble(redacted(repr(error)), is_unreachable=is_unreachable) from None
