"""Requests to a bucket whose address, region and login botocore has already found.

botocore works these out anew for each request, and hashes and copies each payload several times.
A route repeats what one of its requests did, with botocore's signer and its kind of connection.
"""

import asyncio
import hashlib
import os
import re
from base64 import b64encode
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any
from urllib.parse import quote, unquote_plus, urlencode
from xml.etree import ElementTree

import deflate
import google_crc32c
import urllib3
from botocore import exceptions as boto
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.httpsession import URLLib3Session
from botocore.parsers import ResponseParserError
from botocore.utils import get_environ_proxies

from etcloud.remote.answers import CONNECTIONS

_AT_ONCE = 4 * CONNECTIONS
"""A process has a few callers."""
_PIECE_BYTES = 2**17
"""The timeout holds for sending one piece, so that a slow line is not taken for a dead one."""
_SCOPE = re.compile(r"AWS4-HMAC-SHA256 Credential=[^,]+/\d{8}/([^/,]+)/s3/aws4_request,")
_METHODS = {
    "get_object": ("GET", "GetObject"),
    "head_object": ("HEAD", "HeadObject"),
    "put_object": ("PUT", "PutObject"),
    "delete_object": ("DELETE", "DeleteObject"),
    "list_objects_v2": ("GET", "ListObjectsV2"),
}
_HEADERS = {"Range": "Range", "IfNoneMatch": "If-None-Match", "RequestPayer": "x-amz-request-payer"}
_QUERY = {
    "Prefix": "prefix",
    "Delimiter": "delimiter",
    "ContinuationToken": "continuation-token",
    "VersionId": "versionId",
}
_CHECKSUMS: dict[str, Callable[[bytes], bytes]] = {
    "x-amz-checksum-crc32": lambda content: deflate.crc32(content).to_bytes(4),
    "x-amz-checksum-crc32c": lambda content: google_crc32c.value(content).to_bytes(4),
    "x-amz-checksum-sha1": lambda content: hashlib.sha1(content).digest(),
    "x-amz-checksum-sha256": lambda content: hashlib.sha256(content).digest(),
}
_SENT_CHECKSUM = "x-amz-checksum-crc32"
_SIGNING = {signs: Config(s3={"payload_signing_enabled": signs}) for signs in (False, True)}


class Moved(Exception):
    """The bucket is somewhere else now, which botocore must find out."""


class Route:
    """Takes and gives what botocore's methods do, as far as etcloud uses them, errors included."""

    def __init__(self, system: Any, client: Any, url: str, region: str | None) -> None:
        config = client.meta.config
        self._url, self._region, self._agent = url, region, config.user_agent
        self._credentials = client._get_credentials() if region else None
        self._sends_checksums, self._asks_for_checksums = (
            getattr(config, setting, None) == "when_supported"
            for setting in ("request_checksum_calculation", "response_checksum_validation")
        )
        self._must_sign = bool((config.s3 or {}).get("payload_signing_enabled"))
        self._is_guarded = self._sends_checksums and url.startswith("https")
        if (verify := system.client_kwargs.get("verify")) is None:
            verify = system.session.get_config_variable("ca_bundle")
        proxies = config.proxies
        self._connections = URLLib3Session(
            verify=os.environ.get("REQUESTS_CA_BUNDLE", True) if verify is None else verify,
            proxies=get_environ_proxies(client.meta.endpoint_url) if proxies is None else proxies,
            # The first also holds for sending.
            timeout=(config.read_timeout or config.connect_timeout, config.read_timeout),
            max_pool_connections=_AT_ONCE,
            client_cert=config.client_cert,
            proxies_config=config.proxies_config,
        )

    @classmethod
    def like(cls, request: Any, key: str, system: Any, client: Any) -> "Route | None":
        """From a request for `key` that has succeeded. None unless it was an ordinary one."""
        url, path = request.url.partition("?")[0], _path(key)
        signature = request.headers.get("Authorization", b"")
        scope = _SCOPE.match(signature if isinstance(signature, str) else signature.decode())
        if not (scope or system.anon) or not url.endswith(path) or system.s3_additional_kwargs:
            return None
        url = url.removesuffix(path).rstrip("/")
        return cls(system, client, url, scope[1] if scope else None)

    @staticmethod
    def offers(method: str) -> bool:
        return method in _METHODS

    async def call(self, method: str, asked: Mapping[str, Any]) -> dict[str, Any]:
        # This renews a role's or a single sign-on's keys when they are about to expire.
        keys = self._credentials and await self._credentials.get_frozen_credentials()
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(_threads(os.getpid()), self._call, method, asked, keys)

    def _call(self, method: str, asked: Mapping[str, Any], keys: Any) -> dict[str, Any]:
        request = self._request(method, asked, keys)
        response = self._connections.send(request)
        status, headers = response.status_code, {k.lower(): v for k, v in response.headers.items()}
        try:
            content = response.raw.read()
        except urllib3.exceptions.ReadTimeoutError as error:
            raise boto.ReadTimeoutError(endpoint_url=request.url, error=error) from None
        except urllib3.exceptions.HTTPError as error:
            raise boto.ResponseStreamingError(error=error) from None
        about = {"HTTPStatusCode": status, "HTTPHeaders": headers}
        if status in (301, 302, 307, 308):
            raise Moved
        if status >= 300:
            said = {"Code": str(status), "Message": response.raw.reason} | _error(status, content)
            raise boto.ClientError({"Error": said, "ResponseMetadata": about}, _METHODS[method][1])
        if method == "list_objects_v2":
            return _page(content)
        if method == "get_object" and status == 200 and self._asks_for_checksums:
            _check(content, headers)
        if method == "put_object" and self._sends_checksums and _SENT_CHECKSUM in headers:
            self._is_guarded = True  # A server that repeats the checksum has compared it.
        return {"ResponseMetadata": about, "Body": content}

    def _request(self, method: str, asked: Mapping[str, Any], keys: Any) -> Any:
        headers = {name: asked[word] for word, name in _HEADERS.items() if word in asked}
        query = {name: asked[word] for word, name in _QUERY.items() if word in asked}
        url, content = self._url + _path(asked.get("Key", "")), asked.get("Body", b"")
        if method == "list_objects_v2":
            query |= {"list-type": "2", "encoding-type": "url"}
            url += "/" * (url.count("/") == 2)
        elif method == "get_object" and self._asks_for_checksums:
            headers["x-amz-checksum-mode"] = "ENABLED"
        elif method == "put_object" and self._sends_checksums:
            headers[_SENT_CHECKSUM] = _checksum(_SENT_CHECKSUM, content)
        if query:
            url += "?" + urlencode(query, quote_via=quote)
        headers["User-Agent"] = self._agent
        request = AWSRequest(_METHODS[method][0], url, headers, content, stream_output=True)
        if keys:
            # Hashing a payload takes longer than sending it, and the signed checksum guards it too.
            signs = self._must_sign or not (content and self._is_guarded)
            request.context["client_config"] = _SIGNING[signs]
            S3SigV4Auth(keys, "s3", self._region).add_auth(request)
        prepared, whole = request.prepare(), memoryview(content)
        if len(content) > _PIECE_BYTES:
            starts = range(0, len(content), _PIECE_BYTES)
            prepared.body = (whole[at : at + _PIECE_BYTES] for at in starts)
        return prepared


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """A socket that blocks reads straight into the result, where asyncio's would copy thrice."""
    return ThreadPoolExecutor(_AT_ONCE, "etcloud-s3")


def _path(key: str) -> str:
    return f"/{quote(key)}" if key else ""


def _checksum(name: str, content: bytes) -> str:
    return b64encode(_CHECKSUMS[name](content)).decode()


def _check(content: bytes, headers: Mapping[str, str]) -> None:
    """One with a hyphen is a checksum of an upload's parts, whose lengths are not known."""
    name = next((name for name in _CHECKSUMS if "-" not in headers.get(name, "-")), None)
    if name and (found := _checksum(name, content)) != headers[name]:
        raise boto.FlexibleChecksumError(
            error_msg=f"the checksum of what arrived is {found}, and not {headers[name]}"
        )


def _parsed(content: bytes) -> tuple[ElementTree.Element, str]:
    """The document, and the namespace with which its tags start."""
    try:
        root = ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        raise ResponseParserError(f"the server's answer is no valid XML ({error})") from None
    return root, root.tag[: root.tag.find("}") + 1]


def _error(status: int, content: bytes) -> dict[str, str]:
    try:
        root, space = _parsed(content)
    except ResponseParserError:
        if content and status == 404:  # It is not S3's, and says nothing about the object.
            raise
        return {}
    return {word: text for word in ("Code", "Message") if (text := root.findtext(space + word))}


def _page(content: bytes) -> dict[str, Any]:
    """Only the names. Most of botocore's time for a listing goes into dates."""
    root, space = _parsed(content)
    if root.tag != f"{space}ListBucketResult":
        raise ResponseParserError("the server's answer is no listing")
    decoded = unquote_plus if root.findtext(f"{space}EncodingType") == "url" else str
    page: dict[str, Any] = {
        kind: [
            {word: decoded(one.findtext(space + word, ""))} for one in root.findall(space + kind)
        ]
        for kind, word in (("Contents", "Key"), ("CommonPrefixes", "Prefix"))
    }
    page["IsTruncated"] = root.findtext(f"{space}IsTruncated") == "true"
    if token := root.findtext(f"{space}NextContinuationToken"):
        page["NextContinuationToken"] = token
    return page
