"""Waiting out a server's passing trouble, for a bounded time.

Clients make one attempt, with their libraries' retries turned off. What has been given up here is
no longer `Trouble`, so no outer layer tries it again.
"""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from etcloud.remote.answers import RemoteError, Trouble

T = TypeVar("T")

USUAL_SECONDS = 15.0
"""Outside a running job. Dask's setting `etcloud.patience` replaces it."""
UNREACHABLE_SECONDS = 1.0
"""Outside a running job, a server that has never taken a connection is most likely misnamed."""
LONGEST_WAIT = 60.0
"""Retry-After is honoured for so long in all, or for the patience if that is more."""

_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 5.0
_patience: ContextVar[float | None] = ContextVar("patience", default=None)


@contextmanager
def patiently(seconds: float | None) -> Iterator[None]:
    """Within this, each remote request is tried again until it has failed for so long."""
    token = _patience.set(seconds)
    try:
        yield
    finally:
        _patience.reset(token)


def patience() -> float | None:
    """To hand on to another thread or process."""
    return _patience.get()


def _trouble_behind(error: BaseException | None) -> Trouble | None:
    while error is not None and not isinstance(error, RemoteError):
        error = error.__cause__
    return error if isinstance(error, Trouble) else None


def _seconds_for(trouble: Trouble) -> float:
    import dask

    if (seconds := _patience.get()) is not None:
        return seconds
    usual = UNREACHABLE_SECONDS if trouble.is_unreachable else USUAL_SECONDS
    return float(dask.config.get("etcloud.patience", usual))


class _Pauses:
    """Between the attempts at one request."""

    def __init__(self) -> None:
        self._start, self._pause, self._attempts = 0.0, _FIRST_PAUSE, 0

    def after(self, error: Exception) -> float:
        """The seconds until the next attempt. It raises if there is to be none."""
        if (trouble := _trouble_behind(error)) is None or not (limit := _seconds_for(trouble)):
            raise error
        self._start, self._attempts = self._start or time.monotonic(), self._attempts + 1
        spent = time.monotonic() - self._start
        if trouble.wait:
            limit = max(limit, LONGEST_WAIT)
        if trouble.wait and spent + trouble.wait > limit:
            raise RemoteError(
                f"{trouble}, and asks for a wait of {trouble.wait:,.0f} s, but etcloud waits "
                f"only {limit:,.0f} s in all",
                "Try again after that time. If you have a quota there, it may be used up.",
            ) from trouble
        if spent + self._pause > limit:
            again = f", in {self._attempts} attempts" * (self._attempts > 1)
            raise RemoteError(f"{trouble}{again}") from trouble
        # At random, or a thousand workers would all come back at once.
        pause = trouble.wait + self._pause * random.uniform(0.5, 1)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return pause


def retried(attempt: Callable[[], T], progress: Callable[[], int] = lambda: 0) -> T:
    """An attempt that has raised `progress` starts the time anew."""
    pauses = _Pauses()
    while True:
        before = progress()
        try:
            return attempt()
        except Exception as error:
            pauses = pauses if progress() == before else _Pauses()
            time.sleep(pauses.after(error))


async def retried_async(attempt: Callable[[], Awaitable[T]]) -> T:
    pauses = _Pauses()
    while True:
        try:
            return await attempt()
        except Exception as error:
            await asyncio.sleep(pauses.after(error))
