"""Web servers, with their logins: a token, a password, or a round trip to a login host."""

import html
import re
from base64 import b64encode
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from urllib.parse import urljoin

import aiohttp
from yarl import URL

from etcloud.remote import http
from etcloud.remote.answers import Answer, Refusal, Span, plain_etag, range_header
from etcloud.remote.logins import Login, is_sas, netrc_passwords, netrc_state, origin
from etcloud.remote.secrets import login_in_url

_MOST_REDIRECTS = 10
_LINK = re.compile(r"""href\s*=\s*["']([^"']+)|(https?://[^\s"'<>]+)""", re.I)
_of_azure: set[tuple[str, str]] = set()
"""These servers know no range that counts from the end."""


class Web:
    def __init__(self, login: Login) -> None:
        self._login = login

    async def get(self, url: str, span: Span | None = None) -> Answer:
        if span and span[0] < 0 and origin(url) in _of_azure:
            span = max(0, ((await self.head(url)).size or 0) + span[0]), None
        headers = {"Range": range_header(span)} if span else {}
        async with self._arriving("GET", url, headers) as (response, advice):
            if "x-ms-request-id" in response.headers:
                _of_azure.add(origin(url))
            is_packed = "gzip" in response.headers.get("content-encoding", "")
            if not (span and is_packed and response.status == 206):
                return await _answer(url, response, span, advice)
        whole = await self.get(url)  # A part of compressed bytes cannot be unpacked.
        return replace(whole, content=whole.content[slice(*span)])

    async def head(self, url: str) -> Answer:
        async with self._arriving("HEAD", url, {}) as (response, advice):
            # Some servers know no HEAD, and a signed address may be good for GET alone.
            if response.status not in (400, 403, 405, 501):
                return await _answer(url, response, None, advice)
        return await self.get(url, (0, 1))

    async def names(self, folder: str, start: str = "", deep: bool = False) -> list[str]:
        """By the links on the folder's page."""
        page, base = "", f"{folder}/"
        with suppress(FileNotFoundError):
            async with self._arriving("GET", base, {}) as (response, advice):
                await http.check(response, advice)
                if "html" in response.headers.get("content-type", "html"):
                    page = await response.text(errors="ignore")
        links = (urljoin(base, html.unescape(a or b)) for a, b in _LINK.findall(page))
        below = {
            link.split("/", 3)[-1].removeprefix(base.split("/", 3)[-1])
            for link in links
            if link.partition("://")[2].startswith(base.partition("://")[2])
        }
        found = sorted(n for n in below if re.fullmatch(r"[^/?#]+/?", n) and n.startswith(start))
        for name in [name for name in found if deep and name.endswith("/")]:
            found.remove(name)
            found += [name + path for path in await self.names(base + name[:-1], deep=True)]
        return found

    @asynccontextmanager
    async def _arriving(
        self, method: str, url: str, headers: dict[str, str]
    ) -> AsyncIterator[tuple[http.Response, str]]:
        """The answer after all redirects, and advice for a refusal. Each host has its login."""
        at, cookies = URL(url), _cookies(self._login, netrc_state())
        for _ in range(_MOST_REDIRECTS):
            authorization, query, advice = self._login_for(at, url)
            sent = headers | ({"Authorization": authorization} if authorization else {})
            if jar := cookies.filter_cookies(at):
                sent["Cookie"] = "; ".join(f"{c.key}={c.coded_value}" for c in jar.values())
            is_signed = query.lstrip("?").partition("=")[0] in at.query
            target = at if is_signed else http.with_query(at, query)
            async with http.request(method, target, sent) as response:
                cookies.update_cookies(response.cookies, at)
                location = response.headers.get("location")
                if response.status not in (301, 302, 303, 307, 308) or not location:
                    yield response, advice
                    return
            at = at.join(URL(location, encoded=" " not in location)).with_user(None)
        raise Refusal("the server redirects in a circle, as some do when a login fails", advice)

    def _login_for(self, at: URL, url: str) -> tuple[str, str, str]:
        """The Authorization header and the query for `at`, on the way from `url`; and advice."""
        login, (scheme, server) = self._login, origin(url)
        # The step from http up to https stays on the host.
        if origin(str(at)) in ((scheme, server), ("https", server)):
            if token := login.token(url):
                advice = f"The token in {login.token_env} was sent. Check that it is still valid"
                if is_sas(token):
                    return "", token, f"{advice}, and is for this container."
                if login.token_user:
                    return _basic(login.token_user, token), "", f"{advice}, and check `token_user`."
                hint = "If the server wants it as a password, name the user with `token_user`."
                return f"Bearer {token}", "", f"{advice}. {hint}"
            if (written := login_in_url(url)).password or written.query:
                advice = "The login in the URL was sent. Check that it is whole and still valid."
                return _basic(*written.password) if written.password else "", written.query, advice
        if login.anonymous:
            return "", "", "No login was sent, because of `anonymous`. Leave that out."
        if scheme == "https" and at.scheme != "https":
            return "", "", f"No login was sent, because the way to {at.host} is not encrypted."
        passwords = netrc_passwords(state := netrc_state())
        if passwords is None:
            return "", "", f"No login was sent, because {state[0]} cannot be read. Correct it."
        if password := passwords.get(at.host or ""):
            advice = f"The login for {at.host} in {state[0]} was sent. Check it, and its rights."
            return _basic(*password), "", advice
        advice = (
            f"No login was sent to {at.host}. Add that host to {state[0]}, or name a token's "
            "environment variable with `token_env`."
        )
        return "", "", advice


@lru_cache(maxsize=32)
def _cookies(login: Login, netrc: object) -> aiohttp.CookieJar:
    """They spare later requests the way to the login host. A new login starts without any."""
    return aiohttp.CookieJar(unsafe=True, quote_cookie=False)  # unsafe: of IP addresses too


def _basic(user: str, password: str) -> str:
    return f"Basic {b64encode(f'{user}:{password}'.encode()).decode()}"


async def _answer(url: str, response: http.Response, span: Span | None, advice: str) -> Answer:
    is_elsewhere = origin(str(response.url))[1] != origin(url)[1]
    if is_elsewhere and response.status == 200 and response.content_type == "text/html":
        raise Refusal(f"the server leads to a page of {response.url.host}, as for a login", advice)
    tag = plain_etag(response.headers) or response.headers.get("last-modified", "")
    return await http.answer_of(response, span, tag, advice)
