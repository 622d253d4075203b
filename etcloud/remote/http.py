"""One HTTP request, for the clients of web servers, Google Cloud Storage and Azure."""

import asyncio
import atexit
import io
import os
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from functools import cache
from urllib.parse import quote

import aiohttp
from yarl import URL

from etcloud.remote.answers import Answer, RemoteError, Span, Trouble, failure, whole_size
from etcloud.version import __version__

CONNECT_SECONDS = 5.0
SILENT_SECONDS = 120.0
"""A server that cuts a subset out of an archive may take this long to begin."""

Response = aiohttp.ClientResponse

_answered: set[str | None] = set()
"""These servers are not misnamed, and so are worth waiting for."""


@cache
def _session(loop: asyncio.AbstractEventLoop, process: int) -> aiohttp.ClientSession:
    session = aiohttp.ClientSession(
        cookie_jar=aiohttp.DummyCookieJar(),
        # Sizes, ranges and tags are those of the stored bytes only if nothing is compressed.
        headers={"Accept-Encoding": "identity", "User-Agent": f"etcloud/{__version__}"},
    )

    @atexit.register
    def close() -> None:
        if os.getpid() == process and loop.is_running():
            with suppress(Exception):
                asyncio.run_coroutine_threadsafe(session.close(), loop).result(1)

    return session


def with_query(url: URL, query: str) -> URL:
    """A signed query must arrive as it was written."""
    if not query:
        return url
    query = quote(query.lstrip("?"), safe="%&=+/:,;@!$'()*")
    return URL(f"{url.with_fragment(None)}{'&' if url.query else '?'}{query}", encoded=True)


@asynccontextmanager
async def request(
    method: str, url: URL, headers: Mapping[str, str], content: bytes | None = None
) -> AsyncIterator[Response]:
    """Follows no redirect. aiohttp's errors quote the query, so none of them gets out."""
    session = _session(asyncio.get_running_loop(), os.getpid())
    server = f"{url.host}:{url.port}" if url.explicit_port else url.host
    timeout = aiohttp.ClientTimeout(
        # Nothing else would end an upload that the server has stopped taking.
        total=SILENT_SECONDS + len(content) / 1e4 if content else None,
        sock_connect=CONNECT_SECONDS,
        sock_read=SILENT_SECONDS,
    )
    body = io.BytesIO(content) if content else content  # aiohttp warns of large plain bytes.
    try:
        async with session.request(
            method, url, headers=headers, data=body, allow_redirects=False, timeout=timeout
        ) as response:
            _answered.add(server)
            yield response
    except aiohttp.ClientSSLError as error:
        raise RemoteError(
            f"no secure connection to {server} can be made ({error.os_error})",
            "Check the address. SSL_CERT_FILE names a file of other certificates to trust.",
        ) from None
    except (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError) as error:
        cause = f"{server} cannot be reached ({error.strerror or 'timeout'})"
        raise Trouble(cause, is_unreachable=server not in _answered) from None
    except TimeoutError:
        raise Trouble(f"{server} stopped answering (timeout)") from None
    except (aiohttp.InvalidURL, aiohttp.NonHttpUrlClientError):
        raise RemoteError("the address is no valid web address", "Correct it.") from None
    except (aiohttp.ClientError, ConnectionError) as error:
        raise Trouble(f"the connection to {server} broke ({type(error).__name__})") from None


async def check(response: Response, login: str) -> None:
    """Raise unless it is a success. A body may quote a secret, so only its code word is kept."""
    if response.status < 300:
        return
    body = await response.content.read(2**12)
    named = re.search(rb'(?:<Code>|"reason": ?")([A-Za-z]{3,40})[<"]', body)
    code = response.headers.get("x-ms-error-code") or (named[1].decode() if named else "")
    code = "UserProjectMissing" if b"requester pays" in body.lower() else code
    raise failure(response.status, response.headers, code, login)


async def answer_of(response: Response, span: Span | None, tag: str, login: str) -> Answer:
    """The bytes of `span`, also from a server that sends whole files only."""
    headers, (start, stop) = response.headers, span or (0, None)
    if response.status == 416 and start >= 0:
        return Answer(b"", whole_size(headers) if start else 0, tag, True, headers)
    await check(response, login)
    size = whole_size(headers)
    if response.method == "HEAD":
        return Answer(b"", size, tag, True, headers)
    if response.status == 206:
        content = await response.read()
        first = start if start >= 0 else max(0, (size or 0) + start)
        ends = [end for end in (stop, size) if end is not None]
        is_placed = headers.get("content-range", "").startswith(f"bytes {first}-")
        if not is_placed or (size is not None and first + len(content) != min(ends)):
            raise Trouble("the server sent another part of the file than was asked for")
        return Answer(content, size, tag, True, headers)
    if response.status != 200:
        raise RemoteError(f"the server answered HTTP {response.status}, and sent no file")
    if stop is None:
        content = await response.read()
        return Answer(content[start:], len(content), tag, False, headers)
    try:
        content = await response.content.readexactly(stop)
    except asyncio.IncompleteReadError as short:  # A broken connection raises another error.
        content, size = short.partial, len(short.partial)
    return Answer(content[start:], size, tag, False, headers)
