"""A proxy on loopback that makes each request wait once, as the way to a distant server does."""

import os
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

_BLOCK = 2**20
_LENGTH = re.compile(rb"\r\ncontent-length: *(\d+)", re.I)
_CHUNKED = re.compile(rb"\r\ntransfer-encoding:[^\r]*chunked", re.I)


@contextmanager
def delayed(endpoint_url, seconds):
    """Yields the URL of a proxy for this plain HTTP server. It runs in a process of its own."""
    server = urlsplit(endpoint_url)
    command = [sys.executable, "-I", __file__, server.hostname, str(server.port), str(seconds)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        yield f"http://127.0.0.1:{int(process.stdout.readline())}"


@contextmanager
def _mover(source, target):
    """A function that moves up to so many bytes and counts them; within the kernel, on Linux."""
    if not hasattr(os, "splice"):
        yield lambda most: target.sendall(part := source.recv(most)) or len(part)
        return
    import fcntl

    outlet, inlet = os.pipe()
    with suppress(OSError):
        fcntl.fcntl(inlet, fcntl.F_SETPIPE_SZ, _BLOCK)

    def move(most):
        left = count = os.splice(source.fileno(), inlet, most)
        while left:
            left -= os.splice(outlet, target.fileno(), left)
        return count

    try:
        yield move
    finally:
        os.close(inlet)
        os.close(outlet)


def _until(source, end):
    """The bytes up to and with `end`, and none beyond."""
    taken = b""
    while not taken.endswith(end):
        if not (seen := source.recv(4096, socket.MSG_PEEK)):
            raise ConnectionError
        at = (taken + seen).find(end)
        taken += source.recv(len(seen) if at < 0 else at + len(end) - len(taken))
    return taken


def _requests(client, server, seconds):
    def forward(count):
        while count:
            if not (moved := move(min(count, _BLOCK))):
                raise ConnectionError
            count -= moved

    def line():
        server.sendall(text := _until(client, b"\r\n"))
        return text

    with suppress(OSError), _mover(client, server) as move:
        while True:
            head = _until(client, b"\r\n\r\n")
            time.sleep(seconds)
            server.sendall(head)
            if _CHUNKED.search(head):
                while size := int(line().partition(b";")[0], 16):
                    forward(size + 2)
                while line().strip():
                    pass
            elif length := _LENGTH.search(head):
                forward(int(length[1]))
    with suppress(OSError):
        server.shutdown(socket.SHUT_WR)


def _connection(client, address, seconds):
    with suppress(OSError), client, socket.create_connection(address) as server:
        for end in (client, server):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        asking = threading.Thread(target=_requests, args=(client, server, seconds), daemon=True)
        asking.start()
        with suppress(OSError), _mover(server, client) as move:
            while move(_BLOCK):
                pass
        with suppress(OSError):
            client.shutdown(socket.SHUT_RDWR)
        asking.join()


def _serve(listener, address, seconds):
    while True:
        arguments = listener.accept()[0], address, seconds
        threading.Thread(target=_connection, args=arguments, daemon=True).start()


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0), backlog=512)
    arguments = listener, (sys.argv[1], int(sys.argv[2])), float(sys.argv[3])
    threading.Thread(target=_serve, args=arguments, daemon=True).start()
    print(listener.getsockname()[1], flush=True)
    sys.stdin.read()  # Until its parent closes the pipe, or dies.
