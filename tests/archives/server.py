"""A web server on loopback for replicas of public archives, which records every request.

An S3 client can read from it too, anonymously: the first part of a path is then the bucket.
"""

import hashlib
import re
import sys
import threading
from collections import Counter
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

_CHUNK = re.compile(r"/([^/]+)/(?:c/)?(\d+(?:[./]\d+)*)$")


class Request(NamedTuple):
    method: str
    path: str
    query: str


class Server(ThreadingHTTPServer):
    """`stores` has, by the start of a path, objects whose `get(key)` gives bytes or None."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, stores=None, *, etags=True):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.stores, self.etags, self.requests = dict(stores or {}), etags, []
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), ConnectionError):  # A client may hang up at any time.
            super().handle_error(request, address)

    def content(self, path):
        for name, store in self.stores.items():
            if path.startswith(f"/{name}/"):
                return store.get(path.removeprefix(f"/{name}/"))
        return None

    def chunk_requests(self, method=None):
        """By array, coordinates included. Without `method`, a HEAD counts as a GET does."""
        found = (_CHUNK.search(r.path) for r in self.requests if method in (None, r.method))
        return Counter(match[1] for match in found if match)

    @property
    def listings(self):
        return [one for one in self.requests if "list-type" in one.query or "prefix" in one.query]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        url = urlsplit(self.path)
        self.server.requests.append(Request(self.command, unquote(url.path), url.query))
        content = self.server.content(unquote(url.path))
        status, headers = 200, {}
        if content is None:
            status, content = 404, b"<Error><Code>NoSuchKey</Code></Error>"
        else:
            if self.server.etags:
                headers["ETag"] = f'"{hashlib.md5(content).hexdigest()}"'
            if wanted := re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", "")):
                size = len(content)
                first = int(wanted[1]) if wanted[1] else max(0, size - int(wanted[2]))
                content = content[first : int(wanted[2]) + 1 if wanted[1] and wanted[2] else None]
                status = 206 if content else 416
                headers["Content-Range"] = f"bytes {first}-{first + len(content) - 1}/{size}"
        self.send_response(status)
        for name, value in (headers | {"Content-Length": str(len(content))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            with suppress(ConnectionError):
                self.wfile.write(content)

    do_HEAD = do_GET

    def log_message(self, *arguments):
        pass
