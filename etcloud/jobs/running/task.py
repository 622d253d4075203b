"""The task that workers run: read whole chunks, compute, write whole chunks, leave a mark."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, Self

import dask
import numpy as np
import xarray as xr
from numcodecs import BitRound

from etcloud.errors import collecting_warnings
from etcloud.jobs.clusters.malloc import reusing_memory
from etcloud.jobs.planning.arguments import Call
from etcloud.jobs.planning.earlier_stores import explaining_old_inputs
from etcloud.jobs.planning.passes import Pass
from etcloud.jobs.planning.plan import whole_layout
from etcloud.jobs.planning.remote_inputs import InputLog, checksums_of
from etcloud.jobs.planning.targets import Kind
from etcloud.jobs.running.marks import Mark
from etcloud.remote.retry import patiently
from etcloud.sources import Source
from etcloud.store.chunks import compact
from etcloud.store.layout import Layout
from etcloud.store.lease import Lease
from etcloud.store.store import Store
from etcloud.variables import ranges
from etcloud.variables.vocabulary import VARIABLES


@dataclass(frozen=True)
class TileTask:
    """Names and positions only: no array and no credential crosses the scheduler."""

    store: Store
    identity: str
    layout: Layout
    index: int
    maker: Source | Callable[[Mapping[str, xr.Dataset]], xr.Dataset]
    reads: Mapping[str, Callable[[], xr.Dataset]]
    lease: Lease
    patience: float = 0
    cells: tuple[str, ...] = ()
    """The dimensions along which no place depends on another."""
    keep_bits: int | None = None
    input_log: InputLog | None = None

    @classmethod
    def of(cls, planned: Pass, index: int, run_id: str, lease: Lease, patience: float) -> Self:
        target, region = planned.target, planned.layout.region(index)
        maker = target.maker
        assert not isinstance(maker, Store)
        if isinstance(maker, Source):
            maker = maker.block(region)
        reads = {}
        for name, item in target.inputs.items():
            part, source = target.region_in(item, region), item.target.maker
            if item.target.kind is Kind.UNSTAGED and isinstance(source, Source):
                source = source.only(*item.variables).part(part.get("time", slice(None)))
                reads[name] = partial(_load_unstaged, source)
            else:
                reads[name] = partial(planned.reads[name].store.read, run_id, part, item.variables)
        cells = tuple(dim for dim in target.sizes if dim != "time" and target.reach != "map")
        return cls(
            planned.store, target.identity, planned.layout, index, maker, reads, lease, patience,
            cells, target.keep_bits, target.input_log,
        )  # fmt: skip


def make_tile(task: TileTask) -> None:
    """Running it twice does no harm."""
    with reusing_memory(), patiently(task.patience):
        if isinstance(task.maker, Source):
            _leave(task, _stage(task, task.maker))
        else:
            compute = partial(_compute, task.maker, task.reads, task.cells)
            _leave(task, _write(task, *_with_checks(compute)))


def _stage(task: TileTask, source: Source) -> Mark:
    tags: dict[str, dict[str, str]] = {}

    def stage(turn: Source) -> Mark:
        result, warnings, tallies = _with_checks(partial(turn.load, tags))
        checksums = checksums_of(result) if task.input_log else {}
        return replace(_write(task, result, warnings, tallies), checksums=checksums)

    mark = reduce(add, map(stage, source.in_turns()))
    if task.input_log:
        task.lease.check()
        task.input_log.write(source, task.layout.region(task.index), tags, mark.checksums)
    return mark


def _compute(
    maker: Callable[[Mapping[str, xr.Dataset]], xr.Dataset],
    reads: Mapping[str, Callable[[], xr.Dataset]],
    cells: tuple[str, ...],
) -> xr.Dataset:
    """Over the sea, where no input has a value, one cell's result serves for all."""
    inputs = {name: read() for name, read in reads.items()}
    placed = [
        v for data in inputs.values() for v in data.data_vars.values() if {*cells} & {*v.dims}
    ]
    if not placed or any(any(variable.values.strides) for variable in placed):
        return maker(inputs)
    sizes: dict[Any, int] = {
        dim: size for v in placed for dim, size in v.sizes.items() if dim in cells
    }
    first = dict.fromkeys(sizes, slice(1))
    result = maker({name: data.isel(first, missing_dims="ignore") for name, data in inputs.items()})
    return xr.Dataset(
        {
            name: (
                v.dims,
                np.broadcast_to(v.values, [sizes.get(d, n) for d, n in v.sizes.items()]),
                v.attrs,
            )
            for name, v in result.data_vars.items()
        }
    )


def _rounded(name: str, variable: xr.Variable, keep_bits: int | None) -> xr.Variable:
    is_label = name in VARIABLES and VARIABLES[name].kind == "class"
    if keep_bits is None or is_label or variable.dtype != np.float32 or "time" not in variable.dims:
        return variable
    values = compact(variable.values)
    rounded = BitRound(keep_bits).encode(np.ascontiguousarray(values)).view(np.float32)
    return variable.copy(data=np.broadcast_to(rounded.reshape(values.shape), variable.shape))


def _with_checks(
    make: Callable[[], xr.Dataset],
) -> tuple[xr.Dataset, list[str], dict[str, ranges.Tally]]:
    with collecting_warnings() as warnings, ranges.collecting() as tallies:
        return make(), warnings, tallies


def _load_unstaged(source: Source) -> xr.Dataset:
    return _with_checks(source.load)[0]  # Staging has reported on these values.


def make_whole(planned: Pass, scheduler: Callable[..., Any], lease: Lease) -> bytes:
    """Run a step that has no tiles, here, with its Dask work on the cluster. Returns the root."""
    target = planned.target
    assert isinstance(target.maker, Call)
    stores = {name: other.store.open() for name, other in planned.reads.items()}
    with collecting_warnings() as warnings, dask.config.set(scheduler=scheduler):
        with explaining_old_inputs(target):
            result = target.maker(stores)
        result = target.finish(result).compute()
    planned.layout = whole_layout(result)
    lease.check()
    root = planned.store.begin(result, target.identity, planned.layout, target.revision)
    task = TileTask(planned.store, target.identity, planned.layout, 0, target.maker, {}, lease)
    _leave(task, _write(task, result, warnings, {}))
    return root


def _write(
    task: TileTask, result: xr.Dataset, warnings: list[str], tallies: Mapping[str, ranges.Tally]
) -> Mark:
    names = [array.name for array in task.layout.written_by(task.index)]
    if isinstance(task.maker, Source):  # It may give its variables in turns.
        names = [name for name in names if name in result.variables]
    written = {name: result.variables[name] for name in names}
    for name, variable in written.items():
        # A task may outlive its run, above all while it waits for a server.
        rounded = _rounded(name, variable, task.keep_bits)
        task.store.write_tile(task.layout, task.index, {name: rounded}, task.lease.check)
    return Mark.of(result, written, warnings, tallies)


def _leave(task: TileTask, mark: Mark) -> None:
    task.lease.check()
    task.store.mark(task.identity, task.index, mark.to_record())
