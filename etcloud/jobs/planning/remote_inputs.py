"""Noticing that values in a remote Zarr store have been revised since a job read them.

Asking a server about every chunk beforehand would double a job's requests. So each tile notes the
tags that came with its chunks, and a checksum of its values. A later run asks for those tags
again. Where one differs, it reads that tile again, since a chunk also changes when it is moved,
or when later days are added to it. Only other values count as a revision.
"""

import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from etcloud.errors import collecting_warnings
from etcloud.jobs.planning.identity import digest
from etcloud.sources import Source
from etcloud.sources.files.access import Storage, blaming, is_on_web
from etcloud.store.chunks import Region
from etcloud.store.folder import Folder
from etcloud.store.lease import STATE
from etcloud.variables import ranges

REMOTE_VALUES = "etcloud_remote_values"
"""The attribute of a store with a hash of all the remote values that it rests on."""

Tags = Mapping[str, Mapping[str, str]]
"""By the URL of a store, and by the key of a chunk."""


@dataclass(frozen=True)
class InputLog:
    """It lies beside the stores, since a source's store may be deleted while its steps' stay."""

    folder: Folder
    revisions: int = 0
    """How often the values were found revised. It is part of the source's identity."""
    is_newly_revised: bool = False

    @classmethod
    def of(
        cls, output: Folder, name: str, identity: str, source: Source, map_tiles: Callable[..., Any]
    ) -> "InputLog":
        """The log for the values that the source has now."""
        folder = output / STATE / "inputs" / name / identity
        counts = [int(child) for child in folder.children() if child.isdecimal()]
        log = cls(folder, max(counts, default=0))
        if counts and log._is_outdated(source, map_tiles):
            return replace(log, revisions=log.revisions + 1, is_newly_revised=True)
        return log

    def write(
        self, source: Source, region: Region, tags: Tags, checksums: Mapping[str, int]
    ) -> None:
        """`source` is the view of this region, and of the variables in `checksums`, alone."""
        bounds = {dim: [cut.start, cut.stop] for dim, cut in region.items()}
        by_store = [tags.get(url, {}) for url in source.remote_stores]
        entry: dict[str, Any] = {"region": bounds, "tags": by_store, "checksums": checksums}
        entry["on_web"] = _web_addresses(source)
        self._current.write({digest(bounds, sorted(checksums)): json.dumps(entry).encode()})

    @property
    def _current(self) -> Folder:
        return self.folder / str(self.revisions)

    def _is_outdated(self, source: Source, map_tiles: Callable[..., Any]) -> bool:
        keys = [key for key in self._current.listing() if "." not in key]
        try:
            entries = [json.loads(content or b"") for content in self._current.read_many(keys)]
            regions = [{d: slice(*ends) for d, ends in one["region"].items()} for one in entries]
        except (ValueError, KeyError, TypeError):
            return True  # What was read is no longer known.
        return any(map_tiles(_is_revised, zip(map(source.block, regions), entries, strict=True)))


def checksums_of(data: xr.Dataset) -> dict[str, int]:
    values = {str(name): np.ascontiguousarray(array) for name, array in data.data_vars.items()}
    return {name: zlib.crc32(array.data) for name, array in values.items()}


def _web_addresses(source: Source) -> str:
    """A web server's tag may be a mere date, which a chunk of another store can have too."""
    return digest([url for url in source.remote_stores if is_on_web(url)])


def _is_revised(tile: tuple[Source, dict[str, Any]]) -> bool:
    source, entry = tile
    source = source.giving(entry["checksums"])
    if entry["on_web"] == _web_addresses(source) and _has_same_tags(source, entry["tags"]):
        return False
    with collecting_warnings(), ranges.collecting():
        found = (checksums_of(turn.load()).items() for turn in source.in_turns())
        return not all(own <= entry["checksums"].items() for own in found)


def _has_same_tags(source: Source, noted: list[dict[str, str]]) -> bool:
    storage = Storage(source.options)
    for url, tags in zip(source.remote_stores, noted, strict=False):
        with blaming(url):
            # An empty tag is that of a server which gives none.
            if not all(tags.values()) or storage.tags(url, list(tags)) != tags:
                return False
    return True
