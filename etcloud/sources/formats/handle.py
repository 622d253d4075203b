"""What a format's reader is given: one file, wherever it lies."""

import shutil
import tempfile
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any

import xarray as xr

from etcloud.sources.formats.consolidated import ChooseFields


@dataclass(frozen=True)
class Handle:
    """A reader asks for the file in the form that its library takes."""

    stack: ExitStack
    """Closes what was opened. A reader adds to it whatever it opens itself."""
    identity: Hashable
    """Changes whenever the file does."""
    path_or_stream: Callable[[], str | IO[bytes]]
    """The path of a file that lies unpacked on this machine, or else a new stream."""
    zarr_store: Callable[[], Any]
    """For a format whose files are folders."""
    is_remote: bool
    root: str
    """Of a folder, unless it lies in an archive: the name of the document at its root."""
    choose_fields: ChooseFields
    given: xr.Dataset | None = None
    """If it is no file at all, but a Dataset that the user has opened."""

    def stream(self) -> IO[bytes]:
        return as_stream(self.path_or_stream(), self.stack)

    def path(self) -> str:
        """For a library that takes no stream. It may be the path of a temporary copy."""
        if isinstance(found := self.path_or_stream(), str):
            return found
        path = f"{self.stack.enter_context(tempfile.TemporaryDirectory())}/copy"
        with open(path, "wb") as copy:
            shutil.copyfileobj(found, copy)
        return path


def as_stream(found: str | IO[bytes], stack: ExitStack) -> IO[bytes]:
    return stack.enter_context(open(found, "rb")) if isinstance(found, str) else found
