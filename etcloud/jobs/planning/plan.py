"""From a job's targets to tiles: sizes, rechunking, and what is already done. Writes nothing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import xarray as xr
from dask.utils import parse_bytes

from etcloud.errors import EtcloudError
from etcloud.jobs.planning import tile_shapes
from etcloud.jobs.planning.earlier_stores import outdated_warning
from etcloud.jobs.planning.identity import digest, refined
from etcloud.jobs.planning.passes import Pass, Plan, pass_over
from etcloud.jobs.planning.resolve_sources import resolve_sources
from etcloud.jobs.planning.resolve_steps import resolve_targets
from etcloud.jobs.planning.targets import Input, Kind, Target
from etcloud.jobs.planning.tile_shapes import Shape
from etcloud.jobs.spec.job import Job
from etcloud.sources import Source
from etcloud.sources.staging.cuts import Cuts, even_edges
from etcloud.store.chunks import buffer_bytes
from etcloud.store.folder import Folder
from etcloud.store.layout import Layout
from etcloud.store.store import Store

TILE_MEMORY = 500 * 10**6
LONG_CHUNK_TILE_MEMORY = 1500 * 10**6
"""The default for a source whose chunks smaller tiles would read several times."""
SMALLEST_TILE_MEMORY = 16 * 10**6
"""Below this a task's overhead outweighs what sharing the work would gain."""
LEAST_DECODED, MOST_DECODED = 64 * 10**6, 32 * 10**9
"""The bytes that a tile takes from a source's files. It is done again if its worker dies."""
TEMPORARY_FOLDER = "_scratch"
"""In the output, for rechunked copies. They are deleted when the run has no more need of them."""
_MOST_READS_IN_PLACE = 3
"""Staging costs a read, a write and another read."""


def make_plan(
    job: Job,
    threads: int = 1,
    thread_memory: float = math.inf,
    sources: Mapping[str, Target] | None = None,
    overwrite: bool = False,
) -> Plan:
    """`threads` and `thread_memory` describe the cluster; they change tiles, never values."""
    targets = resolve_targets(job, sources or resolve_sources(job, overwrite=overwrite), overwrite)
    budget, larger = (
        min(parse_bytes(job.tile_memory or default), thread_memory / 2)
        for default in (TILE_MEMORY, LONG_CHUNK_TILE_MEMORY)
    )
    planner = _Planner(Folder(job.output), targets, budget, larger, threads)
    for target in targets.values():
        planner.add(target)
    passes = [
        planned for planned in planner.passes.values() if planned.target.kind is not Kind.EXTERNAL
    ]
    later = [name for name in job.steps if name not in targets]
    plan = Plan(
        planner.output, passes, later, [*filter(None, map(outdated_warning, targets.values()))]
    )
    _protect_sources(plan)
    return plan


@dataclass
class _Planner:
    output: Folder
    targets: Mapping[str, Target]
    budget: float
    budget_for_long_chunks: float
    threads: int
    passes: dict[str, Pass] = field(default_factory=dict)

    def add(self, target: Target) -> None:
        if isinstance(found := target.maker, Store) and (manifest := found.manifest()):
            self.passes[target.name] = Pass(target, found, manifest.layout, "done", set(), 0)
            return
        store = Store(self.output / f"{target.name}.zarr")
        if target.reach == "whole":
            planned = pass_over(target, store, whole_layout(target.template))
            reads = {name: self.passes[name] for name in target.inputs}
            self.passes[target.name] = replace(planned, reads=reads, memory=0)
            return
        tile = self._tile(target)
        chunk = tile_shapes.choose_chunk(tile, target.sizes, self._preferred_chunk(target))
        planned = pass_over(target, store, Layout.of(target.template, tile, {"product": 1} | chunk))
        tile = target.sizes | planned.layout.tile
        for name, item in target.inputs.items():
            # Also where it reads the files itself: staging is what judges a source as a whole.
            planned.reads[name] = self.passes[name]
            if planned.state == "done":
                continue
            if _reads_of_files(target, item, tile) > _MOST_READS_IN_PLACE:
                planned.reads[name] = self._stage_for_now(item)
                item.target = planned.reads[name].target
            if self._reads_per_chunk(target, item, tile) > 2:
                planned.reads[name] = self._rechunk(target, item, tile)
        self.passes[target.name] = planned

    def _chunk_of(self, target: Target, item: Input) -> dict[str, float]:
        """An input's chunk, measured along the target's dimensions."""
        chunk: dict[str, float] = {}
        staged = item.target.kind is not Kind.UNSTAGED
        for array in self.passes[item.target.name].layout.arrays if staged else ():
            # Maps without time are too small for reading them twice to matter.
            if array.name in item.variables and "time" in array.dims:
                chunk |= dict(zip(array.dims, array.chunks, strict=True))
        if "time" in chunk:
            chunk["time"] /= target.time_step_ratio(item)
        return {dim: length for dim, length in chunk.items() if dim in target.sizes}

    def _reads_per_chunk(self, target: Target, item: Input, tile: Shape) -> float:
        """How many times each of an input's chunks would be read."""
        chunk = self._chunk_of(target, item)
        return math.prod(max(1, min(n, target.sizes[d]) / tile[d]) for d, n in chunk.items())

    def _tile(self, target: Target) -> Shape:
        sizes, memory = target.sizes, target.memory(self.output)
        smallest = tile_shapes.smallest_tile(sizes, target.reach)
        aligned = dict(smallest)
        for item in target.inputs.values():
            for dim, length in self._chunk_of(target, item).items():
                aligned[dim] = max(aligned[dim], tile_shapes.round_up(sizes[dim], length))
        start = aligned if memory(aligned) <= self.budget else smallest
        tile = tile_shapes.grow_tile(start, sizes, memory, self._limit(target))
        spans = target.maker.chunk_spans if isinstance(target.maker, Source) else None
        if spans is None or spans.is_about_once(cuts_of(tile, sizes)):
            return tile
        # Its files' chunks are long in time, so its tiles are too, and may cut the map instead.
        choices = {
            dim: [even_edges(size, length) for length in tile_shapes.allowed_lengths(size)]
            for dim, size in sizes.items()
            if dim in spans.spans
        }
        usual = self._limit(target)
        cuts = spans.best(choices, memory, usual, max(usual, self.budget_for_long_chunks))
        return tile if cuts is None else sizes | {dim: int(at[1]) for dim, at in cuts.items()}

    def _limit(self, target: Target) -> float:
        """The budget, or less where that gives every thread a few tiles."""
        memory = target.memory(self.output)
        fixed = memory(dict.fromkeys(target.sizes, 0))
        whole = memory(target.sizes) - fixed
        share = max(whole / (4 * self.threads), SMALLEST_TILE_MEMORY)
        share += min(share / 2, buffer_bytes(self.output))
        # Where the fixed part alone breaks the budget, slivers of tiles would save nothing.
        limit = max(min(self.budget, fixed + share), 1.1 * fixed)
        decoded = target.maker.decoded_bytes if isinstance(target.maker, Source) else 0
        if decoded <= whole:
            return limit
        # Its result is smaller than what is read for it, as from hours to days.
        work = min(max(decoded / (4 * self.threads), LEAST_DECODED), MOST_DECODED)
        return min(limit, fixed + whole * work / decoded)

    def _preferred_chunk(self, target: Target) -> dict[str, float]:
        """The longest chunk that suits all steps which read `target`."""
        preferred: dict[str, float] = {}
        for reader in self.targets.values():
            item = reader.inputs.get(target.name)
            if (
                item
                and item.variables
                and item.target is target
                and reader.reach in ("series", "map")
            ):
                start = tile_shapes.smallest_tile(reader.sizes, reader.reach)
                memory = reader.memory(self.output)
                tile = tile_shapes.grow_tile(start, reader.sizes, memory, self._limit(reader))
                for dim, length in tile.items():
                    scaled = length * (reader.time_step_ratio(item) if dim == "time" else 1)
                    preferred[dim] = min(preferred.get(dim, math.inf), scaled)
        return preferred

    def _stage_for_now(self, item: Input) -> Pass:
        """A temporary store of a source at its own step, if its files would be read too often."""
        source = item.target
        assert isinstance(source.maker, Source)
        maker = source.maker.only(*item.variables)
        identity = digest(source.identity, sorted(item.variables), source.days, source.more_files)
        copy = replace(
            source, name=f"{source.name}.{identity[:6]}", kind=Kind.RECHUNKED, identity=identity,
            maker=maker, template=maker.template(), warnings=[], keep_bits=None, input_log=None,
            replaces=False,
        )  # fmt: skip
        if copy.name not in self.passes:
            tile = self._tile(copy)
            layout = Layout.of(copy.template, tile, tile_shapes.choose_chunk(tile, copy.sizes, {}))
            store = Store(self.output / TEMPORARY_FOLDER / f"{copy.name}.zarr")
            reads = {source.name: self.passes[source.name]}
            self.passes[copy.name] = replace(pass_over(copy, store, layout), reads=reads)
        return self.passes[copy.name]

    def _rechunk(self, reader: Target, item: Input, reader_tile: Shape) -> Pass:
        """A temporary copy of an input, in chunks that fit the reader's tiles."""
        source = item.target
        template = source.template[item.variables].assign_coords(source.template.coords)
        copy = replace(
            source, kind=Kind.RECHUNKED, step="rechunk", template=template, reach="cell",
            maker=_sole_input, inputs={source.name: item}, warnings=[], working_memory=0.0,
            outputs=None, keep_bits=None, computed=None, replaces=False, input_log=None,
        )  # fmt: skip
        sizes = copy.sizes
        wanted = {
            d: n * (reader.time_step_ratio(item) if d == "time" else 1)
            for d, n in reader_tile.items()
        }
        tile = dict.fromkeys(sizes, 1) | {d: int(n) for d, n in self._chunk_of(copy, item).items()}
        longer = [dim for dim in sizes if tile[dim] < wanted.get(dim, sizes[dim])]
        tile = tile_shapes.grow(tile, sizes, longer, copy.memory(self.output), self.budget)
        chunk = {
            d: tile_shapes.round_down(sizes[d], min(n, wanted.get(d, n))) for d, n in tile.items()
        }
        chunk = tile_shapes.choose_chunk(chunk, sizes, {})
        copy.identity = digest(source.identity, item.variables, chunk)
        copy.identity = refined(copy.identity, revision=source.revision.key)
        copy.name = f"{source.name}.{copy.identity[:6]}"
        if copy.name not in self.passes:
            store = Store(self.output / TEMPORARY_FOLDER / f"{copy.name}.zarr")
            planned = pass_over(copy, store, Layout.of(template, tile, chunk))
            self.passes[copy.name] = replace(planned, reads={source.name: self.passes[source.name]})
        return self.passes[copy.name]


def _reads_of_files(reader: Target, item: Input, tile: Shape) -> float:
    """How often a step that reads a source's files itself would read each of their chunks."""
    source = item.target.maker
    if item.target.kind is not Kind.UNSTAGED or not isinstance(source, Source):
        return 0
    if not item.variables or (spans := source.only(*item.variables).chunk_spans) is None:
        return 0
    steps = {"time": int(tile["time"] * reader.time_step_ratio(item))}
    return spans.reads(cuts_of(steps, item.target.sizes)) / spans.reads({})


def cuts_of(tile: Mapping[str, int], sizes: Mapping[str, int]) -> Cuts:
    return {dim: even_edges(sizes[dim], length) for dim, length in tile.items()}


def whole_layout(result: xr.Dataset) -> Layout:
    sizes = {str(dim): size for dim, size in result.sizes.items() if dim != "bnds"}
    return Layout.of(result, {}, tile_shapes.choose_chunk(sizes, sizes, {}))


def _sole_input(stores: Mapping[str, xr.Dataset]) -> xr.Dataset:
    (dataset,) = stores.values()
    return dataset


def _protect_sources(plan: Plan) -> None:
    stores = tuple(f"{planned.store.folder.url}/" for planned in plan.passes)
    for planned in plan.passes:
        if isinstance(source := planned.target.maker, Source):
            for url in source.urls:
                if f"{url.removeprefix('file://')}/".startswith(stores):
                    raise EtcloudError(
                        f"sources.{planned.target.name}: {url} is also one of this job's outputs. "
                        "Choose another output, or another name."
                    )
