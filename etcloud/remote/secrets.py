"""Secrets that are written into URLs or kept in the environment, and keeping them out of text."""

import os
import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote
from weakref import WeakValueDictionary

SECRET_WORD = re.compile(r"secret|passw|token|credential|signature|access.?key|api.?key", re.I)
_SECRET_NAME = re.compile(rf"{SECRET_WORD.pattern}|(^|_)SAS(_|$)|ACCOUNT_KEY|CONNECTION_STR", re.I)
# In abfs://container@account.dfs.core.windows.net, what looks like a user is none.
_USER = re.compile(
    r"://(?![a-z0-9$-]+@[a-z0-9]+\.(?:dfs|blob)\.core\.windows\.net)([^/?#\s]*)@"
    r"|^s3a?://[^/\s]*:[^\s]*@"
)
_SIGNED = re.compile(r"([?&][^=&\s]*(?:signature|credential|token|secret|key|sig)=)[^&\s]*", re.I)
# What belongs to a signature, on Azure, S3, Google and CloudFront. It changes when that does.
_OF_SIGNATURE = re.compile(
    r"(s[eiprstv]|s(ip|pr|rt|dd|es|cid|[au]oid|duoid)|sk([estv]|oid|tid|dutid)|rsc[cdelt]"
    r"|x-(amz|goog)-[^=]+|expires|policy|key-pair-id|awsaccesskeyid|googleaccessid)=",
    re.I,
)
_SHORTEST = 8


@dataclass
class UrlLogin:
    """What was taken out of a URL."""

    scope: str = ""
    """It serves this URL, and all below it."""
    password: tuple[str, str] | None = field(default=None, repr=False)
    query: str = field(default="", repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A task gets an empty one."""
        return UrlLogin, ()


# Each lasts as long as the options that it was taken from, such as those of a lazy Dataset.
_url_logins: WeakValueDictionary[str, UrlLogin] = WeakValueDictionary()


def has_credentials(url: str) -> bool:
    return "://" in url and bool(_USER.search(url) or _SIGNED.search(url))


def take_login(url: str) -> tuple[str, UrlLogin | None]:
    """The URL without its password or signed query, which `login_in_url` then finds."""
    if not (url.startswith(("http://", "https://", "az://", "abfs")) and has_credentials(url)):
        return url, None
    password, query = None, ""
    if user := _USER.search(url):
        name, _, word = user[1].partition(":")
        password, url = (unquote(name), unquote(word)), url.replace(user[0], "://", 1)
    if _SIGNED.search(url):
        url, query = _without_signature(url)
    is_pattern = re.search(r"\*" if url.startswith("http") else r"[*\[]", url)
    scope = url[: is_pattern.start()].rpartition("/")[0] if is_pattern else url
    return url, keep_login(scope.rstrip("/"), password, query)


def _without_signature(url: str) -> tuple[str, str]:
    """The rest of a query stays, since it may be all that tells two files apart."""
    url, _, query = url.partition("?")
    is_signed, kept, taken = re.search(r"(?i)sig(nature)?=", query), list[str](), list[str]()
    for part in query.split("&"):
        is_secret = _SIGNED.match(f"?{part}") or (is_signed and _OF_SIGNATURE.match(part))
        (taken if is_secret or not url.startswith("http") else kept).append(part)
    return f"{url}?{'&'.join(kept)}" if kept else url, "&".join(taken)


def keep_login(scope: str, password: tuple[str, str] | None, query: str) -> UrlLogin:
    """It replaces an earlier one, also for the Datasets that were read with that."""
    login = _url_logins.setdefault(scope, UrlLogin(scope))
    login.password, login.query = password, query
    return login


def login_in_url(url: str) -> UrlLogin:
    path, mark, query = url.partition("?")
    while "://" in path and _url_logins:
        for scope in (path + mark + query, f"{path}/{mark}{query}", path):
            if (login := _url_logins.get(scope)) is not None:
                return login
        path = path.rpartition("/")[0]
    return UrlLogin()


def _known() -> list[str]:
    """The secrets in this process's environment."""
    named = (value for name, value in os.environ.items() if _SECRET_NAME.search(name))
    return [value for value in named if len(value) >= _SHORTEST and not os.path.exists(value)]


def redacted(text: str) -> str:
    """For what libraries say: a server's refusal may quote the key that it refused."""
    for secret in _known():
        text = text.replace(secret, "***")
    return _SIGNED.sub(r"\1***", _USER.sub("://***@", text))
