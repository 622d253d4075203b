"""The S3 client, for sources and for stores. Credentials come from the AWS environment."""

import hashlib
import os
from functools import lru_cache
from typing import Any

import fsspec

CONNECTIONS = 16
"""How many requests one client has under way at once."""
_AWS_FILES = {"AWS_SHARED_CREDENTIALS_FILE": "credentials", "AWS_CONFIG_FILE": "config"}


def s3_client(*, caller_retries: bool, **server: Any) -> Any:
    """An s3fs file system. Making one takes longer than reading a tile, so fsspec keeps it.

    Args:
        caller_retries: Turns off the libraries' retries, which would multiply with the caller's.
        server: s3fs's `anon` and `endpoint_url`, where they are not those of the environment.
    """
    _drop_clients_on_change(_aws_settings())
    config: dict[str, Any] = {"max_pool_connections": CONNECTIONS}
    if caller_retries:
        config["retries"] = {"total_max_attempts": 1}
    client = fsspec.filesystem(
        "s3",
        use_listings_cache=False,  # A cached listing hides new files.
        max_concurrency=1,  # With more, it asks for each object's size before reading it.
        config_kwargs=config,
        **server,
    )
    if caller_retries:
        client.retries = 2
    return client


@lru_cache(maxsize=1)
def _drop_clients_on_change(settings: bytes) -> None:
    """A client keeps the credentials and the server that it was made with."""
    fsspec.get_filesystem_class("s3").clear_instance_cache()


def _aws_settings() -> bytes:
    """Changes when a user changes credentials."""
    paths = [
        os.path.expanduser(os.environ.get(variable, f"~/.aws/{name}"))
        for variable, name in _AWS_FILES.items()
    ]
    variables = sorted(item for item in os.environ.items() if item[0].startswith("AWS_"))
    changed = [os.stat(path).st_mtime_ns if os.path.isfile(path) else 0 for path in paths]
    return hashlib.sha256(repr((variables, changed)).encode()).digest()
