"""A remote Zarr store's consolidated metadata, checked against that of the arrays to be read.

It saves listing the store, and hundreds of requests. But it goes stale when somebody appends to an
array, or corrects an attribute, and does not consolidate again.
"""

import asyncio
import json
from collections.abc import Callable, Collection, Mapping
from typing import Any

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


def renewed(store: Any, zarr_format: int, choose: ChooseFields) -> Any | None:
    """The store with consolidated metadata that can be trusted; None if it has none."""
    root = "zarr.json" if zarr_format == 3 else ".zmetadata"
    document = _documents(store, [root])[root] or {}
    if zarr_format == 3:
        known = (document.get("consolidated_metadata") or {}).get("metadata")
    else:
        known = document.get("metadata")
    if not known:
        return None
    arrays = _arrays(known, zarr_format)
    coordinates = {name for name, (shape, _) in arrays.items() if len(shape) <= 2}
    first = choose({name: attrs for name, (_, attrs) in arrays.items()}) | coordinates
    if _renew(store, known, first | {""}, zarr_format):
        _renew(store, known, arrays.keys() - first, zarr_format)  # Their shapes must agree.
    result = _Renewed(store)
    result.root, result.document = root, json.dumps(document).encode()
    return result


def _arrays(known: dict[str, Any], zarr_format: int) -> dict[str, tuple[list[int], dict]]:
    """The shape and the attributes of each array in the root group."""
    if zarr_format == 3:
        found = {k: (v["shape"], v.get("attributes", {})) for k, v in known.items() if "shape" in v}
    else:
        names = (key.removesuffix("/.zarray") for key in known if key.endswith("/.zarray"))
        found = {n: (known[f"{n}/.zarray"]["shape"], known.get(f"{n}/.zattrs", {})) for n in names}
    return {name: entry for name, entry in found.items() if "/" not in name}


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
