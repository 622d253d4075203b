"""Waiting out a server's passing trouble, for a bounded time."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# None by default: before work has begun, a server that does not answer is most likely misnamed.
_patience: ContextVar[float] = ContextVar("patience", default=0.0)

_LASTING = (FileNotFoundError, FileExistsError, PermissionError)
_NETWORK = ("botocore", "aiobotocore", "aiohttp", "s3fs", "urllib3")


@contextmanager
def patiently(seconds: float) -> Iterator[None]:
    """Within this, each remote request is tried again until it has failed for so long."""
    token = _patience.set(seconds)
    try:
        yield
    finally:
        _patience.reset(token)


def patience() -> float:
    """To hand on to another thread or process."""
    return _patience.get()


def is_passing(error: BaseException | None) -> bool:
    """Whether the network or a server caused it, rather than a name, a right or a file."""
    while error is not None:
        # fsspec calls a file missing whatever went wrong with its web server.
        if isinstance(error, FileNotFoundError) and "aiohttp" in type(error.__cause__).__module__:
            return is_passing(error.__cause__)
        if isinstance(error, _LASTING) or "Credentials" in type(error).__name__:
            return False
        if 400 <= getattr(error, "status", 0) < 500 and getattr(error, "status", 0) != 429:
            return False
        # s3fs knows this for "it exists" only if the server names the condition.
        if "(PreconditionFailed)" in str(error):
            return False
        if isinstance(error, ConnectionError | TimeoutError):
            return True
        if type(error).__module__.startswith(_NETWORK):
            return "Validation" not in type(error).__name__
        error = error.__cause__
    return False


def retried(attempt: Callable[[], T]) -> T:
    deadline, pause = None, 0.2
    while True:
        try:
            return attempt()
        except Exception as error:
            deadline = deadline or time.monotonic() + _patience.get()
            if not is_passing(error) or time.monotonic() + pause > deadline:
                raise
        # At random, or a thousand workers would all come back at once.
        time.sleep(pause * random.uniform(0.5, 1))
        pause = min(2 * pause, 5)
