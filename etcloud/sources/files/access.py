"""Finding a source's files on disk or by URL, and getting at their bytes."""

import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import fsspec
import zarr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

from etcloud.errors import EtcloudError
from etcloud.remote.s3 import s3_client
from etcloud.sources.files.archives import Inside
from etcloud.sources.formats.known import (
    ROOT_FILES,
    START_BYTES,
    Format,
    format_further_on,
    format_of,
    unknown,
)
from etcloud.sources.options import ReadOptions

_VERSION_KEYS = ("size", "mtime", "ETag", "etag", "LastModified", "Last-Modified", "updated")


@dataclass(frozen=True)
class File:
    url: str
    format: Format
    nbytes: int
    version: str
    """Changes when the file does, but not when its folder is moved."""
    members: tuple[str, ...] = ()
    """The URLs of a source's tables, which count as one file: each may hold other sites."""
    archive: str = ""
    """The URL of the ZIP or gzip that it lies in, if any; `inside` is the way from there."""
    inside: Inside = ()


@contextmanager
def blaming(url: str) -> Iterator[None]:
    """Name the file in whatever goes wrong: each library has its own errors for a bad one."""
    try:
        yield
    except EtcloudError as error:
        if url in str(error):
            raise
        raise EtcloudError(f"{url}: {error}") from error
    except (MemoryError, Warning):
        raise
    except FileNotFoundError as error:
        raise EtcloudError(f"{url} does not exist. Check the path.") from error
    except Exception as error:
        raise EtcloudError(
            f"{url} cannot be read ({type(error).__name__}: {error}). "
            "Check that you may read it and that it is whole; if it is not, fetch it again."
        ) from error


def _protocol(url: str) -> str:
    return fsspec.core.split_protocol(url)[0] or "file"


def is_on_web(url: str) -> bool:
    return _protocol(url).startswith("http")


def store_on(system: Any, path: str) -> Any:
    # A client made on Zarr's own event loop is never closed, and complains when collected.
    wrapper = AsyncFileSystemWrapper(system, asynchronous=True, skip_instance_cache=True)
    return zarr.storage.FsspecStore(wrapper, read_only=True, path=path)


class Storage:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._systems: dict[str, Any] = {}

    def _locate(self, url: str) -> tuple[Any, str]:
        protocol, options = _protocol(url), self._options
        if protocol not in self._systems:
            self._systems[protocol] = (
                s3_client(
                    caller_retries=False, anon=options.anonymous, endpoint_url=options.endpoint
                )
                if protocol in ("s3", "s3a")
                else fsspec.filesystem(protocol)
            )
        return self._systems[protocol], fsspec.core.strip_protocol(url)

    def find(self) -> list[str]:
        """The URLs, or absolute paths, that the source's patterns match."""
        urls: list[str] = []
        for pattern in self._options.patterns:
            with blaming(pattern):
                system, path = self._locate(pattern)
                wildcards = "*" if is_on_web(pattern) else "*?["
                literal = not set(wildcards) & set(path) or system.exists(path)
                paths = [path] if literal else sorted(system.glob(path))
            if not paths:
                raise EtcloudError(f"No file matches {pattern}. Check the folder and the pattern.")
            local = _protocol(pattern) in ("file", "local")
            urls += paths if local else map(system.unstrip_protocol, paths)
        if not urls:
            raise EtcloudError("path is an empty list. Name at least one file.")
        return list(dict.fromkeys(url.rstrip("/") for url in urls))

    def identify(self, url: str) -> File:
        system, path = self._locate(url)
        web = is_on_web(url)
        # A web server has no folders, so there a store is known by its root document alone.
        if web or (info := system.info(path))["type"] == "directory":
            roots = (f"{path}/{root}" for root in ROOT_FILES if "?" not in path or not web)
            if root := next(filter(system.exists, roots), None):
                found = {root: system.info(root)} if web else system.find(path, detail=True)
                return _described(url, ROOT_FILES[root.rpartition("/")[2]], path, found)
            if not web:
                raise EtcloudError(
                    f"{url} is a folder, but not a finished Zarr store. "
                    f"For the files in it, write {url}/*.nc."
                )
            info = system.info(path)
        with system.open(path, "rb", cache_type="none") as stream:
            format = format_of(start := stream.read(START_BYTES))
            if not (format or web):
                format = format_further_on(stream, info.get("size") or 0)
        if format is None:
            raise unknown(url, start)
        return _described(url, format, path, {path: info})

    def target(self, url: str, stack: ExitStack) -> Any:
        """The path of a local file, or else a stream."""
        if _protocol(url) == "file":
            return url
        system, path = self._locate(url)
        if is_on_web(url):
            try:
                with system.open(path, cache_type="none") as probe:
                    probe.seek(1)
                    probe.read(1)
            except ValueError:  # the server sends whole files only
                return io.BytesIO(system.cat_file(path))
        # HDF5 hops between its index and its data, which defeats the default read-ahead.
        return stack.enter_context(system.open(path, cache_type="blockcache", block_size=2**21))

    def store(self, url: str) -> Any:
        if _protocol(url) == "file":
            return zarr.storage.LocalStore(url, read_only=True)
        return store_on(*self._locate(url))

    def whole(self, url: str) -> bytes:
        system, path = self._locate(url)
        return system.cat_file(path)


def _described(url: str, format: Format, path: str, found: dict[str, dict[str, Any]]) -> File:
    facts = [
        (key.removeprefix(path), [str(info.get(fact)) for fact in _VERSION_KEYS])
        for key, info in sorted(found.items())
    ]
    version = hashlib.sha256(repr((os.path.basename(path.partition("?")[0]), facts)).encode())
    nbytes = sum(info.get("size") or 0 for info in found.values())
    return File(url, format, nbytes, version.hexdigest())
