"""Bytes under a URL, on a local disk or in a bucket."""

import asyncio
import os
import re
import uuid
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fsspec.asyn import sync
from fsspec.core import strip_protocol

from etcloud.errors import EtcloudError
from etcloud.remote.retry import patiently, retried
from etcloud.remote.s3 import CONNECTIONS, s3_client

DRAFT = re.compile(r"\.[0-9a-f]{8}\.partial$")
"""Ends the name of a local file while it is written."""


class StorageError(EtcloudError):
    """Storage refused or failed. What was finished is kept, and the job can be run again."""


@dataclass(frozen=True)
class Folder:
    """An absolute local path or a URL. It holds no credentials, so it is safe in a task."""

    url: str

    @classmethod
    def of(cls, place: str | os.PathLike[str]) -> "Folder":
        """From a path or URL as a user gives it."""
        url = os.fspath(place).removeprefix("file://")
        return cls(url.rstrip("/") if "://" in url else os.path.abspath(os.path.expanduser(url)))

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def _remote(self) -> Any:
        if not self.url.startswith("s3://"):
            raise ValueError("only folders and s3:// URLs can hold stores")
        return s3_client(caller_retries=True)

    def read(self, key: str) -> bytes | None:
        return self.read_many([key])[0]

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        """The content of each key, or None where there is none."""
        with self._explaining("read"):
            if self.is_local:
                return [_read_file(f"{self.url}/{key}") for key in keys]
            found = self._for_each(keys, self._fetch)
            return [found[key] for key in keys]

    async def _fetch(self, system: Any, key: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return bytes(await system._cat_file(f"{self.url}/{key}"))
        return None

    def _for_each(
        self,
        keys: Sequence[str],
        request: Callable[[Any, str], Awaitable[Any]],
        check: Callable[[], None] = lambda: None,
    ) -> dict[str, Any]:
        """Retries only what failed: on a busy server a large batch would never succeed as one."""
        system, answers = self._remote, {}

        async def lane(waiting: Iterator[str]) -> None:
            for key in waiting:
                answers[key] = await request(system, key)

        async def lanes() -> list[Any]:
            waiting = (key for key in keys if key not in answers)
            running = [lane(waiting) for _ in keys[:CONNECTIONS]]
            return await asyncio.gather(*running, return_exceptions=True)

        def attempt() -> None:
            with patiently(0):
                check()
            for error in filter(None, sync(system.loop, lanes)):
                raise error

        retried(attempt)
        return answers

    def write(
        self, contents: Mapping[str, bytes], check: Callable[[], None] = lambda: None
    ) -> None:
        """Write each key whole or not at all. `check` may forbid it, before every attempt."""
        if strays := [key for key in contents if {"", ".."} & set(key.split("/"))]:
            raise EtcloudError(f"the name {strays[0]!r} would lead outside {self.url}. Rename it.")
        with self._explaining("write to"):
            if self.is_local:
                check()
                for key, content in contents.items():
                    _write_file(Path(self.url, key), content)
            elif contents:
                self._for_each(
                    list(contents),
                    lambda system, key: system._pipe_file(f"{self.url}/{key}", contents[key]),
                    check,
                )

    def create(self, key: str, content: bytes) -> bool:
        """Write a key unless it exists. Of several who try at once, one succeeds."""
        url = f"{self.url}/{key}"
        with self._explaining("write to"):
            if self.is_local:
                return _create_file(Path(url), content)
            try:
                retried(lambda: self._remote.pipe_file(url, content, mode="create"))
            except OSError:
                if (found := self.read(key)) is None:
                    raise
                return found == content  # A request may succeed, and its answer be lost.
        return True

    def listing(self) -> list[str]:
        """Every key below this folder."""
        with self._explaining("list"):
            if self.is_local:
                folders = os.walk(self.url, onerror=_raise_unless_absent)
                paths = (os.path.join(at, name) for at, _, names in folders for name in names)
                return [path[len(self.url) + 1 :].replace(os.sep, "/") for path in paths]
            client, root = self._remote, strip_protocol(self.url)
            with suppress(FileNotFoundError):
                found = [path[len(root) + 1 :] for path in retried(lambda: client.find(root))]
                return [key for key in found if key and not key.endswith("/")]
            return []

    def children(self) -> list[str]:
        """The names directly within this folder."""
        with self._explaining("list"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return sorted(os.listdir(self.url))
            paths = retried(lambda: self._remote.ls(self.url, detail=False))
            return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)
        return []

    def delete(self, keys: Sequence[str]) -> None:
        """Delete these keys, and the folders that are left empty, this one included."""
        with self._explaining("delete from"):
            if not self.is_local:
                # One by one, because s3fs does not report the keys that a bulk request has left.
                self._for_each(keys, self._remove)
                return
            for key in keys:
                Path(self.url, key).unlink(missing_ok=True)
            parents = {Path(), *(parent for key in keys for parent in Path(key).parents)}
            for parent in sorted(parents, reverse=True):
                with suppress(OSError):
                    Path(self.url, parent).rmdir()

    async def _remove(self, system: Any, key: str) -> None:
        with suppress(FileNotFoundError):
            await system._rm_file(f"{self.url}/{key}")

    def check_writable(self) -> None:
        key = f".etcloud-probe-{uuid.uuid4().hex}"
        self.write({key: b""})
        if self.is_local:
            Path(self.url, key).unlink()
        else:
            self.delete([key])

    @contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        try:
            yield
        except EtcloudError:
            raise
        except Exception as error:
            raise StorageError(f"cannot {action} {self.url}: {self._diagnose(error)}") from error

    def _diagnose(self, error: Exception) -> str:
        if self.is_local:
            cause = getattr(error, "strerror", None) or error
            return f"{cause}. Correct that, or choose another output, and run the job again."
        if isinstance(error, FileNotFoundError):
            return "the bucket does not exist. Create it, or correct the output's name."
        if isinstance(error, PermissionError) or "Credentials" in type(error).__name__:
            return (
                f"access is denied ({str(error).rstrip('.')}). Check that AWS_ACCESS_KEY_ID and "
                "AWS_SECRET_ACCESS_KEY, or your AWS profile, may read and write there."
            )
        return (
            f"{str(error).rstrip('.') or type(error).__name__}. "
            "Check the server and AWS_ENDPOINT_URL, then run the job again."
        )


def _read_file(path: str) -> bytes | None:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read()
    except FileNotFoundError:
        return None


def _raise_unless_absent(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        raise error


def _create_file(path: Path, content: bytes) -> bool:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    try:
        path.write_bytes(content)
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    return True


def _write_file(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
