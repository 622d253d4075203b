"""A remote Zarr store's consolidated metadata, checked against that of the arrays to be read.

It saves listing the store, and hundreds of requests. But it goes stale when somebody appends to an
array, or corrects an attribute, and does not consolidate again.
"""

import asyncio
import json
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import WrapperStore

ChooseFields = Callable[[Mapping[str, Mapping[str, Any]]], set[str]]
"""From the attributes of each array, the names of those that may be read."""


class _Renewed(WrapperStore):
    root: str
    document: bytes

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key == self.root:
            return prototype.buffer.from_bytes(self.document)
        return await super().get(key, prototype, byte_range)


class Outline(NamedTuple):
    """What consolidated metadata says of an array."""

    dims: list[str] | None
    shape: list[int]
    attrs: dict[str, Any]


def renewed(
    store: Any, zarr_format: int, choose: ChooseFields
) -> tuple[Any, dict[str, Outline]] | None:
    """The store with only the chosen arrays and the coordinates, and an outline of the others.

    None if it has no consolidated metadata.
    """
    root = "zarr.json" if zarr_format == 3 else ".zmetadata"
    document = _documents(store, [root])[root] or {}
    summary = (document.get("consolidated_metadata") or {}) if zarr_format == 3 else document
    if not (known := summary.get("metadata")):
        return None
    arrays = _outlines(known, zarr_format)
    coordinates = {name for name, array in arrays.items() if len(array.shape) <= 2}
    needed = choose({name: array.attrs for name, array in arrays.items()}) | coordinates
    if _renew(store, known, needed | {""}, zarr_format):
        _renew(store, known, arrays.keys() - needed, zarr_format)  # Their shapes must agree.
    arrays = _outlines(known, zarr_format)
    others = {name: array for name, array in arrays.items() if name not in needed and array.dims}
    summary["metadata"] = {k: v for k, v in known.items() if k.partition("/")[0] not in others}
    result = _Renewed(store)
    result.root, result.document = root, json.dumps(document).encode()
    return result, others


def _outlines(known: dict[str, Any], zarr_format: int) -> dict[str, Outline]:
    """Of each array in the root group."""
    found = {}
    for key, document in known.items():
        if zarr_format == 3 and "shape" in document:
            attrs = document.get("attributes", {})
            found[key] = Outline(document.get("dimension_names"), document["shape"], attrs)
        elif key.endswith("/.zarray"):
            attrs = dict(known.get(f"{(name := key.removesuffix('/.zarray'))}/.zattrs", {}))
            found[name] = Outline(attrs.pop("_ARRAY_DIMENSIONS", None), document["shape"], attrs)
    return {name: outline for name, outline in found.items() if "/" not in name}


def _renew(store: Any, known: dict[str, Any], names: Collection[str], zarr_format: int) -> bool:
    """Put these arrays' own documents into `known`; "" is the group. True if a shape differs."""
    if zarr_format == 3:
        keys = {f"{name}/zarr.json": name for name in names if name}
    else:
        own = (f"{name}/{part}" for name in names if name for part in (".zarray", ".zattrs"))
        keys = {key: key for key in (*own, *[".zattrs"] * ("" in names))}
    has_changed = False
    for key, document in _documents(store, keys).items():
        old = known.pop(keys[key], None)
        has_changed |= (old or {}).get("shape") != (document or {}).get("shape")
        if document is not None:
            known[keys[key]] = document
    return has_changed


def _documents(store: Any, keys: Collection[str]) -> dict[str, Any]:
    async def fetch() -> list[Any]:
        return await asyncio.gather(*(store.get(key, default_buffer_prototype()) for key in keys))

    found = zip(keys, sync(fetch()), strict=True)
    return {key: None if data is None else json.loads(data.to_bytes()) for key, data in found}
