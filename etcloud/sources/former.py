"""A source as the first release of etcloud knew it, so that its stores are still recognised.

That release fingerprinted every file that held a wanted variable, and every object of a Zarr
store. This costs what opening cost then, and is done only for a store that it made.
"""

import hashlib
from collections.abc import Callable, Iterable
from functools import cache

from etcloud.errors import collecting_warnings
from etcloud.sources.files.access import File, Storage, blaming
from etcloud.sources.files.opening import Files
from etcloud.sources.options import ReadOptions
from etcloud.sources.presets import with_preset
from etcloud.sources.scanning.join import joined, scan_source
from etcloud.sources.scope import Scope
from etcloud.sources.staging.fingerprint import of_versions


def former_fingerprint(
    options: ReadOptions, map_files: Callable[..., Iterable]
) -> tuple[str, list[list[str]]]:
    """The fingerprint, and the order of the files where that matters."""
    options, storage = with_preset(options), Storage(options)

    @cache
    def version_at(url: str) -> str:
        with blaming(url):
            return storage.former_version(url)

    def version(file: File) -> str:
        if file.members:
            return hashlib.sha256("".join(map(version_at, file.members)).encode()).hexdigest()
        return version_at(file.archive or file.url)

    with Files(options) as files, collecting_warnings():
        scans = scan_source(options, Scope(purpose="inspect", every_file=True), files, map_files)
        fields = [one for own in joined(scans, options, Scope()) for one in (own, *own.addends)]
    precedence = [[*map(version, order)] for one in fields if (order := one.precedence)]
    return of_versions((version(scan.file) for scan in scans if scan.found), options), precedence
