"""Finding a source's files on disk or by URL, and getting at their bytes."""

import hashlib
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakValueDictionary

import fsspec
import zarr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

from etcloud.errors import EtcloudError
from etcloud.remote.answers import Answer, Client, Refusal, RemoteError, Trouble
from etcloud.remote.clients import WEB_SCHEMES, ask, below, client_for, matching, scheme_of
from etcloud.remote.logins import origin
from etcloud.remote.secrets import redacted
from etcloud.remote.stream import RemoteFile
from etcloud.remote.zarr_store import TaggedStore
from etcloud.sources.files.archives import Inside
from etcloud.sources.files.former_versions import former_version, version_from
from etcloud.sources.files.names import base_name
from etcloud.sources.formats.known import (
    ROOT_FILES,
    START_BYTES,
    Format,
    format_further_on,
    format_of,
    unknown,
)
from etcloud.sources.options import ReadOptions

# Consolidated metadata comes before the plain group, since it spares a listing.
_ROOTS = sorted(ROOT_FILES, key=lambda name: name == ".zgroup")


@dataclass(frozen=True)
class File:
    url: str
    format: Format
    nbytes: int
    version: str
    """Changes when the file does, but not when it is moved. A Zarr store's is empty."""
    members: tuple[str, ...] = ()
    """The URLs of a source's tables, which count as one file: each may hold other sites."""
    archive: str = ""
    """The URL of the ZIP or gzip that it lies in, if any; `inside` is the way from there."""
    inside: Inside = ()
    root: str = ""
    """The document by which a folder was known as a Zarr store, such as "zarr.json"."""
    is_versioned: bool = True
    """False if its server gives no tag, so that `version` may miss a change."""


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
    except RemoteError as error:
        cure = error.cure or "Check the address, or try again later."
        raise EtcloudError(f"{url} cannot be read: {error}. {cure}") from error
    except FileNotFoundError as error:
        raise EtcloudError(f"{url} does not exist. Check the path.") from error
    except Exception as error:
        raise EtcloudError(
            f"{url} cannot be read ({type(error).__name__}: {redacted(str(error))}). "
            "Check that you may read it and that it is whole; if it is not, fetch it again."
        ) from error


def is_on_web(url: str) -> bool:
    return scheme_of(url) in WEB_SCHEMES


def store_on(system: Any, path: str) -> Any:
    # A client made on Zarr's own event loop is never closed, and complains when collected.
    wrapper = AsyncFileSystemWrapper(system, asynchronous=True, skip_instance_cache=True)
    return zarr.storage.FsspecStore(wrapper, read_only=True, path=path)


class Storage:
    """One source's way to its files, with the credentials of this moment."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._clients: dict[tuple[str, str], Client] = {}
        self._open = WeakValueDictionary[str, RemoteFile]()

    def _client(self, url: str) -> Client:
        server = ("file", "") if _is_local(url) else origin(url)
        if server not in self._clients:
            login = self._options.login
            # A table of sites may lie on another host, for which the token is not meant.
            if login.token_env and server not in map(origin, self._options.patterns):
                login = replace(login, token_env=None)
            self._clients[server] = client_for(url, login)
        return self._clients[server]

    def find(self) -> list[str]:
        """The URLs, or absolute paths, that the source's patterns match."""
        written = [one for some in self._options.url_logins.values() for one in some if one.scope]
        if written and "distributed" in sys.modules:
            from etcloud.sources.files.url_logins import share_with_workers

            share_with_workers(written)
        urls: list[str] = []
        for pattern in self._options.patterns:
            with blaming(pattern):
                found = _on_disk(pattern) if _is_local(pattern) else self._matching(pattern)
            if not found:
                raise EtcloudError(f"No file matches {pattern}. Check the folder and the pattern.")
            urls += found
        if not urls:
            raise EtcloudError("path is an empty list. Name at least one file.")
        return list(dict.fromkeys(url.rstrip("/") for url in urls))

    def _matching(self, pattern: str) -> list[str]:
        if not set("*" if is_on_web(pattern) else "*?[") & set(pattern):
            return [pattern]
        if "*" not in pattern:  # The name itself may have a bracket in it.
            with suppress(FileNotFoundError, Refusal):
                ask(self._client(pattern).head, pattern)
                return [pattern]
            if self._as_store(pattern, []):
                return [pattern]
        return matching(self._client(pattern), pattern)

    def identify(self, url: str) -> File:
        """Nothing is listed, except a folder that has turned out to be no store."""
        if _is_local(url):
            return _identify_on_disk(url)
        name, refusals = base_name(url), list[Refusal]()
        # The name only says what to try first.
        is_like_file = ".zarr" not in name and re.search(r"\.[A-Za-z]\w{1,4}$|\?", url)
        if not is_like_file and (store := self._as_store(url, refusals)):
            return store
        start = None
        try:
            start = ask(self._client(url).get, url, (0, START_BYTES))
        except FileNotFoundError:
            pass
        except Refusal as refusal:
            if refusal.status != 403:
                raise
            refusals.insert(0, refusal)
        if start and (format := self._format(url, start)):
            version = hashlib.sha256(repr((name, start.size, start.tag)).encode()).hexdigest()
            return File(url, format, start.size or 0, version, is_versioned=bool(start.tag))
        if is_like_file and (store := self._as_store(url, refusals)):
            return store
        if start:
            raise unknown(url, start.content)
        raise self._not_found(url, refusals)

    def _format(self, url: str, start: Answer) -> Format | None:
        if (format := format_of(start.content)) or is_on_web(url):
            return format
        with RemoteFile(self._client(url), url).open() as stream:
            return format_further_on(stream, start.size or 0)

    def _as_store(self, url: str, refusals: list[Refusal]) -> File | None:
        """Where listing is forbidden, S3 answers 403 for a document that does not exist."""
        for root in _ROOTS:
            try:
                start = ask(self._client(url).get, below(url, root), (0, START_BYTES))
            except FileNotFoundError:
                continue
            except Refusal as refusal:
                if refusal.status != 403:
                    raise
                refusals.append(refusal)
            except RemoteError as error:
                if isinstance(error.__cause__ or error, Trouble):  # Others are about the name.
                    raise
            else:
                # Some servers answer every address with a page, or with the file before the slash.
                if start.content.lstrip().startswith(b"{"):
                    return File(url, ROOT_FILES[root], 0, "", root=root)
        return None

    def _not_found(self, url: str, refusals: list[Refusal]) -> Exception:
        if refusals:
            hint = " Check the path too: some servers answer so for a name that does not exist."
            return Refusal(str(refusals[0]), refusals[0].cure + hint, 403)
        with suppress(FileNotFoundError, Refusal):
            if not is_on_web(url) and ask(self._client(url).names, url):
                return _no_store(url)
        return FileNotFoundError(url)

    def former_version(self, url: str) -> str:
        """As the first release made it. For that, all of a Zarr store is listed."""
        with blaming(url):
            return former_version(self._client(url), url)

    def target(self, url: str, stack: ExitStack) -> Any:
        """The path of a local file, or else a stream."""
        if _is_local(url):
            return url
        file = self._open.setdefault(url, RemoteFile(self._client(url), url))
        stack.callback(blaming(url)(file.check))
        return stack.enter_context(file.open())

    def store(self, url: str) -> TaggedStore:
        return TaggedStore(self._client(url), _path(url))

    def tags(self, url: str, keys: Iterable[str]) -> dict[str, str]:
        """The tags of a Zarr store's keys, as its `store` would note them. No value is fetched."""
        with blaming(url):
            return self.store(url).present_tags(list(keys))

    def whole(self, url: str) -> bytes:
        if _is_local(url):
            return fsspec.filesystem("file").cat_file(url)
        return ask(self._client(url).get, url).content


def _is_local(url: str) -> bool:
    return scheme_of(url) == "file"


def _path(url: str) -> str:
    return fsspec.core.strip_protocol(url) if _is_local(url) else url


def _on_disk(pattern: str) -> list[str]:
    path = _path(pattern)
    is_literal = not set("*?[") & set(path) or os.path.exists(path)
    return [path] if is_literal else sorted(fsspec.filesystem("file").glob(path))


def _identify_on_disk(url: str) -> File:
    info = fsspec.filesystem("file").info(path := _path(url))
    if info["type"] == "directory":
        for root in _ROOTS:
            if os.path.exists(f"{path}/{root}"):
                return File(url, ROOT_FILES[root], 0, "", root=root)
        raise _no_store(url)
    with open(path, "rb") as stream:
        start = stream.read(START_BYTES)
        format = format_of(start) or format_further_on(stream, info["size"])
    if format is None:
        raise unknown(url, start)
    return File(url, format, info["size"], version_from(path, {path: info}))


def _no_store(url: str) -> EtcloudError:
    return EtcloudError(
        f"{url} is a folder, but not a finished Zarr store. For the files in it, write {url}/*.nc."
    )
