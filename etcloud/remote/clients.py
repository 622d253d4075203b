"""The client for a URL, and its requests as ordinary calls that are retried."""

import asyncio
import re
import threading
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

from fsspec.asyn import get_loop
from fsspec.utils import glob_translate

from etcloud.remote.answers import CONNECTIONS, Absent, Client, Trouble
from etcloud.remote.file_systems import AnySystem, Disk
from etcloud.remote.logins import Login
from etcloud.remote.retry import patiently, retried

T = TypeVar("T")

S3_SCHEMES = ("s3", "s3a")
GOOGLE_SCHEMES = ("gs", "gcs")
AZURE_SCHEMES = ("az", "abfs", "abfss")
WEB_SCHEMES = ("http", "https")
BUCKET_SCHEMES = (*S3_SCHEMES, *GOOGLE_SCHEMES, *AZURE_SCHEMES)


def scheme_of(url: str) -> str:
    scheme, found, _ = url.partition("://")
    return scheme if found and scheme != "local" else "file"


def client_for(url: str, login: Login) -> Client:
    """It has the credentials of this moment, so keep it for one task at most."""
    scheme = scheme_of(url)
    if scheme in S3_SCHEMES:
        from etcloud.remote.s3 import S3

        return S3(login)
    if scheme in GOOGLE_SCHEMES:
        from etcloud.remote.google import Google

        return Google(login)
    if scheme in AZURE_SCHEMES:
        from etcloud.remote.azure import Azure

        return Azure(login)
    if scheme in WEB_SCHEMES:
        from etcloud.remote.web import Web

        return Web(login)
    return Disk() if scheme == "file" else AnySystem(scheme)


def below(url: str, key: str) -> str:
    """The URL of a key in a folder. On the web, a query stays at the end."""
    folder, mark, query = url.partition("?") if scheme_of(url) in WEB_SCHEMES else (url, "", "")
    return f"{folder.rstrip('/')}/{key}{mark}{query}" if key else url


async def or_none(request: Awaitable[T]) -> T | None:
    with suppress(Absent):
        return await request
    return None


def _wait_for(request: Coroutine[Any, Any, T]) -> T:
    """All connections belong to fsspec's event loop."""
    future = asyncio.run_coroutine_threadsafe(request, get_loop())
    try:
        return future.result()
    finally:
        future.cancel()  # After Ctrl-C.


def ask(request: Callable[..., Coroutine[Any, Any, T]], *arguments: Any) -> T:
    """As in `ask(client.get, url)`."""
    return retried(lambda: _wait_for(request(*arguments)))


def ask_each(
    request: Callable[[str], Awaitable[T]],
    keys: Sequence[str],
    check: Callable[[], None] = lambda: None,
) -> dict[str, T]:
    """Many requests at once. `check` may forbid them, before every attempt.

    Only what failed is retried: on a busy server a large batch would never succeed as one.
    """
    answers: dict[str, T] = {}

    async def lane(waiting: Iterator[str], errors: list[Exception]) -> None:
        try:
            while not errors and (key := next(waiting, None)) is not None:
                answers[key] = await request(key)
        except Exception as error:
            errors.append(error)

    async def lanes() -> None:
        errors: list[Exception] = []
        waiting = (key for key in keys if key not in answers)
        await asyncio.gather(*(lane(waiting, errors) for _ in keys[:CONNECTIONS]))
        if errors:  # One that lasts, or else the one that asks for the longest wait.
            raise max(errors, key=lambda e: e.wait if isinstance(e, Trouble) else float("inf"))

    def attempt() -> None:
        with patiently(0):
            check()
        _wait_for(lanes())

    retried(attempt, progress=answers.__len__)
    return answers


def begun(call: Callable[[], T]) -> Future[T]:
    """Runs it in a thread of its own, with the caller's patience. No exit waits for that thread."""
    future = Future[T]()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=[run], daemon=True).start()
    return future


def overlapping(calls: Iterable[Callable[[], T]], ahead: int) -> Iterator[T]:
    """The results in order. Up to `ahead` calls are under way while the caller uses a result, or
    while `calls` prepares the next. After an error, none is left under way."""
    if not ahead:
        yield from (call() for call in calls)
        return
    running = deque[Future[T]]()
    try:
        for call in calls:
            running.append(begun(call))
            if len(running) > ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    except Exception:
        wait(running)
        raise


def matching(client: Client, pattern: str) -> list[str]:
    """The files and folders that match. It lists level by level, and so never a store's chunks."""
    wildcard = r"\*" if scheme_of(pattern) in WEB_SCHEMES else r"[*?[]"
    scheme, _, path = pattern.rstrip("/").partition("://")
    top, *parts = path.split("/")
    if re.search(wildcard, top):
        if scheme in (*BUCKET_SCHEMES, *WEB_SCHEMES):
            raise ValueError("the name of a host or a bucket cannot have wildcards")
        top, parts = "", [top, *parts]
    urls, has_listed = [f"{scheme}://{top}"], False
    for at, part in enumerate(parts):
        is_last, deep = at == len(parts) - 1, "**" in part
        if not re.search(wildcard, part) and not (is_last and has_listed):
            urls = [f"{url}/{part}" for url in urls]
            continue
        start, has_listed = re.split(r"[*?[]", part)[0], True
        wanted = re.compile(glob_translate("/".join(parts[at:]) if deep else part))
        listed = ask_each(partial(_names, client, start, deep), urls)
        urls = [
            f"{url.rstrip('/') if top else url}/{name.rstrip('/')}".replace(":///", "://")
            for url, names in listed.items()
            for name in (_with_folders(names) if deep else names)
            if wanted.match(name.rstrip("/")) and (is_last or deep or name.endswith("/"))
        ]
        if deep:
            break
    return sorted(set(urls))


async def _names(client: Client, start: str, deep: bool, folder: str) -> list[str]:
    return await or_none(client.names(folder, start, deep)) or []


def _with_folders(paths: list[str]) -> set[str]:
    return {path[: end.start()] for path in paths for end in re.finditer("/|$", path)}
