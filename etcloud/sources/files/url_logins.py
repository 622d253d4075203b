"""Handing the logins that were written in URLs to the workers of this process's Dask client.

No task holds such a login, and a worker has no other place in which to find it.
"""

import hashlib
from contextlib import suppress
from dataclasses import astuple

from distributed import Worker, WorkerPlugin, default_client

from etcloud.remote.secrets import UrlLogin, keep_login


class _UrlLogins(WorkerPlugin):
    def __init__(self, logins: list[UrlLogin]) -> None:
        self._parts = [astuple(login) for login in logins]

    def setup(self, worker: Worker) -> None:
        self._kept = [keep_login(*parts) for parts in self._parts]


def share_with_workers(logins: list[UrlLogin]) -> None:
    scopes = hashlib.sha256(repr([login.scope for login in logins]).encode()).hexdigest()
    with suppress(ValueError):  # There is no client.
        if not (client := default_client()).asynchronous:
            client.register_plugin(_UrlLogins(logins), name=f"etcloud-login-{scopes[:16]}")
