"""What a plan is made of: a pass for each store, with the tiles that are done already."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

from etcloud.errors import EtcloudError
from etcloud.jobs.planning.targets import Kind, Target
from etcloud.store.folder import Folder
from etcloud.store.layout import Layout
from etcloud.store.store import Store

MOST_TILES = 10**6

StoreState = Literal["new", "partial", "done", "changed"]


@dataclass
class Pass:
    """One sweep of tiles, which fills one store."""

    target: Target
    store: Store
    layout: Layout
    state: StoreState
    done: set[int]
    memory: float
    reads: dict[str, "Pass"] = field(default_factory=dict)

    @property
    def is_temporary(self) -> bool:
        return self.target.kind is Kind.RECHUNKED

    @property
    def missing(self) -> list[int]:
        return [index for index in range(self.layout.tiles) if index not in self.done]


@dataclass
class Plan:
    output: Folder
    passes: list[Pass]
    """Each comes after those that it reads."""
    later: list[str]
    """Steps that can be planned only once these passes are done."""
    outdated: list[str]
    """A warning for each store that lacks a correction, and that this run will not replace."""

    @property
    def urls(self) -> dict[str, str]:
        return {p.target.name: p.store.folder.url for p in self.passes if not p.is_temporary}

    def recorded(self, attribute: str) -> dict[str, Any]:
        """A JSON attribute of each finished store."""
        stores = {p.target.name: p.store.attributes() for p in self.passes if not p.is_temporary}
        return {name: json.loads(found[attribute]) for name, found in stores.items() if found}

    def warnings(self) -> list[str]:
        warnings = self.recorded("etcloud_warnings")
        return [
            f"{name}: {warning}" for name in warnings for warning in warnings[name]
        ] + self.outdated


def pass_over(target: Target, store: Store, layout: Layout) -> Pass:
    """Look at what the store holds. One that was begun keeps its tiles, whatever the cluster."""
    if layout.tiles > MOST_TILES:
        raise EtcloudError(
            f"{target.name} would have {layout.tiles:,} tiles, and a store has at most "
            f"{MOST_TILES:,}. Raise `tile_memory`, or split the job by period or region."
        )
    manifest = store.manifest()
    state: StoreState = "new"
    done: set[int] = set()
    if manifest is None:
        if store.is_foreign():
            raise EtcloudError(
                f"{store.folder.url} exists, and etcloud did not write it. "
                f"Move it away, rename {target.name!r}, or choose another output."
            )
    elif manifest.identity == target.identity:
        if store.attributes() is None:
            if manifest.revision_key == target.revision.key and _arrays(manifest.layout) == _arrays(
                layout
            ):
                layout, state, done = manifest.layout, "partial", store.done(target.identity)
        elif not target.replaces:
            layout, state, done = manifest.layout, "done", set(range(manifest.layout.tiles))
    elif store.attributes() is not None:
        state = "changed"
    return Pass(target, store, layout, state, done, target.memory(store.folder)(layout.tile))


def _arrays(layout: Layout) -> set[Any]:
    return {(array.name, array.dims, array.shape, array.dtype) for array in layout.arrays}
