"""A file's version as the first release made it, to recognise the stores of that release."""

import hashlib
import os
from typing import Any

import fsspec

from etcloud.remote.answers import Client, Refusal
from etcloud.remote.clients import S3_SCHEMES, WEB_SCHEMES, ask, scheme_of
from etcloud.remote.file_systems import VERSION_KEYS
from etcloud.remote.retry import retried
from etcloud.sources.formats.known import ROOT_FILES


def version_from(path: str, found: dict[str, dict[str, Any]]) -> str:
    """`found` has fsspec's facts on the file, or on each file in the folder."""
    facts = [
        (key.removeprefix(path), [str(info.get(fact)) for fact in VERSION_KEYS])
        for key, info in sorted(found.items())
    ]
    name = os.path.basename(path.partition("?")[0])
    return hashlib.sha256(repr((name, facts)).encode()).hexdigest()


def former_version(client: Any, url: str) -> str:
    if (scheme := scheme_of(url)) in WEB_SCHEMES:
        return _on_web(client, url)
    if scheme in S3_SCHEMES:

        def attempt() -> str:
            with client.translating():
                return _by_listing(client.system, url)

        return retried(attempt)
    try:
        return _by_listing(fsspec.filesystem(scheme), url)
    except ImportError:  # Without fsspec's own library for it, that release could not read it.
        return ""


def _by_listing(system: Any, url: str) -> str:
    info = system.info(path := fsspec.core.strip_protocol(url))
    is_folder = info["type"] == "directory"
    return version_from(path, system.find(path, detail=True) if is_folder else {path: info})


def _on_web(client: Client, url: str) -> str:
    def version(of: str) -> str:
        answer = ask(client.head, of)
        facts = {key: answer.headers.get(key) or None for key in ("ETag", "Last-Modified")}
        size = answer.size if answer.size is not None else ask(client.get, of, (0, 1)).size
        return version_from(url, {of: facts | {"size": size}})

    for root in () if "?" in url else ROOT_FILES:
        try:
            return version(f"{url}/{root}")
        except (FileNotFoundError, Refusal):
            continue
    return version(url)
