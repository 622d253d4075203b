"""The task that workers run: read whole chunks, compute, write whole chunks, leave a mark."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import cloudpickle
import dask
import xarray as xr

from etcloud.errors import collecting_warnings
from etcloud.jobs.clusters.malloc import reusing_memory
from etcloud.jobs.planning.arguments import Call
from etcloud.jobs.planning.earlier_stores import explaining_old_inputs
from etcloud.jobs.planning.passes import Pass
from etcloud.jobs.planning.plan import whole_layout
from etcloud.jobs.running.marks import Mark
from etcloud.jobs.running.recipes import Recipe
from etcloud.remote.retry import patiently
from etcloud.store.layout import Layout
from etcloud.store.lease import Lease
from etcloud.store.store import Store


@dataclass(frozen=True)
class TileTask:
    """For all tiles of the same times. No values and no credentials cross the scheduler."""

    store: Store
    identity: str
    layout: Layout
    recipe: Recipe
    patience: float

    @classmethod
    def of(cls, planned: Pass, index: int, run_id: str, lease: Lease, patience: float) -> Self:
        span = {dim: cut for dim, cut in planned.layout.region(index).items() if dim == "time"}
        recipe = Recipe.of(planned.target, span, planned.reads, run_id, lease)
        return cls(planned.store, planned.target.identity, planned.layout, recipe, patience)


def packed_tasks(
    planned: Pass, tiles: Sequence[int], run_id: str, lease: Lease, patience: float
) -> dict[int, bytes]:
    """As bytes, which the scheduler passes on unopened. Tiles of the same times share theirs."""
    starts = [planned.layout.region(index).get("time", slice(0)).start for index in tiles]
    packed = {
        start: cloudpickle.dumps(TileTask.of(planned, index, run_id, lease, patience))
        for start, index in dict(zip(starts, tiles, strict=True)).items()
    }
    return {index: packed[start] for index, start in zip(tiles, starts, strict=True)}


def make_tiles(packed: Sequence[tuple[bytes, int]]) -> None:
    for task, index in packed:
        make_tile(pickle.loads(task), index)


def make_tile(task: TileTask, index: int) -> None:
    """Running it twice does no harm."""
    layout, lease = task.layout, task.recipe.lease

    def write(name: str, variable: xr.Variable) -> None:
        # A task may outlive its run, above all while it waits for a server.
        task.store.write_tile(layout, index, {name: variable}, lease.check)

    with reusing_memory(), patiently(task.patience):
        cells = {dim: cut for dim, cut in layout.region(index).items() if dim != "time"}
        mark = task.recipe.make(cells, [array.name for array in layout.written_by(index)], write)
        lease.check()
        task.store.mark(task.identity, index, mark.to_record())


def make_whole(planned: Pass, scheduler: Callable[..., Any], lease: Lease) -> bytes:
    """Run a step that has no tiles, here, with its Dask work on the cluster. Returns the root."""
    target, store = planned.target, planned.store
    assert isinstance(target.maker, Call)
    stores = {name: planned.reads[name].store.open() for name in target.inputs}
    with collecting_warnings() as warnings, dask.config.set(scheduler=scheduler):
        with explaining_old_inputs(target):
            result = target.maker(stores)
        result = target.finish(result).compute()
    planned.layout = whole_layout(result)
    lease.check()
    root = store.begin(result, target.identity, planned.layout, target.revision)
    written = {array.name: result.variables[array.name] for array in planned.layout.arrays}
    store.write_tile(planned.layout, 0, written, lease.check)
    lease.check()
    store.mark(target.identity, 0, Mark.of(result, written, warnings, {}).to_record())
    return root
