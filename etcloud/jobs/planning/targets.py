"""A store that a job asks for, and how its tiles are made."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from etcloud.errors import EtcloudError, chosen_outputs, collecting_warnings
from etcloud.jobs.planning.identity import digest
from etcloud.jobs.planning.remote_inputs import InputLog
from etcloud.jobs.planning.tile_shapes import Shape
from etcloud.jobs.steps import Reach
from etcloud.kernels.support.compiled import LANES
from etcloud.sources import Source
from etcloud.store.chunks import Region, buffer_bytes
from etcloud.store.folder import Folder
from etcloud.store.revision import Revision
from etcloud.store.store import Store
from etcloud.variables.time_axis import TimeAxis

STRIP_COPIES = 5.0
"""What a series step holds of a strip of cells, as a multiple of its input there."""
UNTILED_DIMENSIONS = ("product", "other", "dayofyear")
"""A function needs all of these, even where its inputs have them too."""


class Kind(Enum):
    SOURCE = auto()
    """Files, staged as a store."""
    STEP = auto()
    RECHUNKED = auto()
    """A temporary copy of a store, or of an unstaged source, in the chunks that a step needs."""
    EXTERNAL = auto()
    """Another job's store, which is only read."""
    UNSTAGED = auto()
    """A source whose files the steps read themselves. It has no store."""


@dataclass
class Input:
    target: "Target"
    variables: list[str]
    """Only those that the step's function uses."""


@dataclass
class Target:
    name: str
    kind: Kind
    step: str
    """What makes it, as its store records that: a step's `run`, or `read` or `rechunk`."""
    template: xr.Dataset
    """Empty for a step whose result has no known shape until it has run."""
    reach: Reach
    maker: Source | Store | Callable[[Mapping[str, xr.Dataset]], xr.Dataset]
    settings: dict[str, Any]
    fingerprint: str
    """Of the files or stores that it is made from."""
    identity: str
    """Of the fingerprint and the settings: two stores of one identity and one revision hold the
    same values."""
    revision: Revision
    """What its store will hold after this run. That of an outdated store, if it is kept."""
    inputs: dict[str, Input] = field(default_factory=dict)
    made_from: dict[str, str] = field(default_factory=dict)
    """The identity of each of the job's own stores that it takes."""
    working_memory: float = 0.0
    """What its function needs while it works, as a multiple of its input."""
    warnings: list[str] = field(default_factory=list)
    outputs: list[str] | None = None
    keep_bits: int | None = None
    computed: xr.Dataset | None = None
    """All that the function returns, whether or not it is stored."""
    subdaily: "Target | None" = None
    """The same source at its own step. Staging that mostly costs more than reading it twice."""
    days: tuple[date, date] | None = None
    """Of an unstaged source: the job's period, where the staged one's identity does not tell it."""
    more_files: str = ""
    """Of an unstaged source: its fingerprint, if it reads files that the staged one does not."""
    missing_variables: list[str] = field(default_factory=list)
    """Variables that its step now gives, and that its finished store does not have."""
    input_log: InputLog | None = None
    """Of a source that reads remote Zarr stores: where its tiles note what they read."""
    replaces: bool = False
    """Whether a finished store of the same identity is to be made again."""

    @property
    def is_known(self) -> bool:
        return bool(self.template.data_vars)

    def round_to(self, keep_bits: int | None) -> None:
        if keep_bits is not None:
            self.keep_bits, self.identity = keep_bits, digest(self.identity, keep_bits)
            self.settings["keep_bits"] = keep_bits

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """What is stored of a result: its `outputs`, and the time bounds that DataArrays lose."""
        kept = chosen_outputs(result.data_vars, self.outputs, self.step)
        result = result.drop_vars(set(result.data_vars) - set(kept))
        used = {dim for variable in result.data_vars.values() for dim in variable.dims}
        result = result.drop_dims(set(result.dims) - used - {"bnds"})
        if "time" not in result.dims or "time_bnds" in result.coords:
            return result
        for frame in (item.target.template for item in self.inputs.values()):
            if "time" in frame.dims and frame.indexes["time"].equals(result.indexes["time"]):
                bounds = frame["time_bnds"].variable
                break
        else:
            bounds = TimeAxis.of(result.indexes["time"], "the result").bounds()
        time = result["time"].assign_attrs(bounds="time_bnds").variable
        return result.assign_coords(time=time, time_bnds=bounds)

    @cached_property
    def sizes(self) -> Shape:
        """The dimensions along which tiles may be cut. For when the template is known."""
        if self.reach == "whole":
            return {}
        used = {dim for variable in self.template.data_vars.values() for dim in variable.dims}
        frames = [item.target.template for item in self.inputs.values()] or [self.template]
        sizes = {}
        for dim, size in self.template.sizes.items():
            having = [frame for frame in frames if dim in frame.dims]
            # Sites that are matched by name lie at other positions in each input.
            in_place = dim == "time" or all(self._same_cells(frame, dim) for frame in having)
            if dim in used and dim not in UNTILED_DIMENSIONS and having and in_place:
                sizes[str(dim)] = size
        return sizes

    def _same_cells(self, frame: xr.Dataset, dim: Any) -> bool:
        ours, theirs = self.template[dim].values, frame[dim].values
        if ours.shape != theirs.shape:
            return False
        return bool(np.allclose(ours, theirs) if ours.dtype.kind == "f" else (ours == theirs).all())

    def region_in(self, item: Input, region: Region) -> Region:
        """The part of an input that a tile needs: the same cells, and the times that it spans."""
        frame = item.target.template
        if "time" not in region or "time" not in frame.dims:
            return region
        bounds = self.template.variables["time_bnds"].values[region["time"]]
        starts, ends = frame.variables["time_bnds"].values.T
        first = np.searchsorted(ends, bounds[0, 0], side="right")
        last = np.searchsorted(starts, bounds[-1, 1])
        return {**region, "time": slice(int(first), int(last))}

    def time_step_ratio(self, item: Input) -> float:
        """An input's time steps for each of ours."""
        if "time" not in self.template.dims or "time" not in item.target.template.dims:
            return 1.0
        ours, theirs = (
            np.diff(frame["time_bnds"].values[0]) for frame in (self.template, item.target.template)
        )
        return max(1.0, float(np.rint((ours / theirs)[0])))

    def memory(self, output: Folder) -> Callable[[Mapping[str, int]], float]:
        """The bytes that a task needs, as a function of its tile's shape."""
        results = (self.template if self.computed is None else self.computed).data_vars.values()
        made, given = [_Array(dict(v.sizes), v.dtype.itemsize) for v in results], []
        if isinstance(source := self.maker, Source):
            # One turn's variables are written before the next are read.
            count = max(len(turn.series) + turn.adds_et for turn in source.in_turns())
            made = sorted(made, key=lambda array: -math.prod(array.sizes.values()))[:count]
            made.append(_Array(made[0].sizes, 4 * source.held_for_each_value))
        for item in self.inputs.values():
            for name in item.variables:
                variable = item.target.template.variables[name]
                weight = variable.dtype.itemsize * (1 + self.working_memory)
                given.append(_Array(dict(variable.sizes), weight, self.time_step_ratio(item)))
        unstaged = [
            item.target for item in self.inputs.values() if item.target.kind is Kind.UNSTAGED
        ]
        makers = [target.maker for target in (self, *unstaged)]
        fixed = max((m.working_bytes for m in makers if isinstance(m, Source)), default=0)
        if self.reach == "series":  # Its kernels work on a strip of cells, in arrays of their own.
            cell = {dim: 1 for dim in self.sizes if dim != "time"}
            strip = min(LANES, math.prod(self.sizes[dim] for dim in cell))
            copies = STRIP_COPIES / (1 + self.working_memory)
            fixed += int(strip * (copies * _bytes(given, cell) + _bytes(made, cell)))

        def memory(tile: Mapping[str, int]) -> float:
            arrays = 1.05 * _bytes(made + given, tile)  # A heap has gaps.
            return fixed + arrays + min(arrays / 2, buffer_bytes(output))

        return memory


class _Array(NamedTuple):
    """A variable that a task has in memory."""

    sizes: dict[Any, int]
    bytes_per_value: float
    time_step_ratio: float = 1.0


def _bytes(arrays: list[_Array], tile: Mapping[str, int]) -> float:
    total = 0.0
    for sizes, bytes_per_value, ratio in arrays:
        lengths = {
            dim: tile.get(dim, n) * (ratio if dim == "time" else 1) for dim, n in sizes.items()
        }
        total += bytes_per_value * math.prod(min(lengths[dim], n) for dim, n in sizes.items())
    return total


@contextmanager
def naming_entry(place: str) -> Iterator[list[str]]:
    """Name the job's entry in any error raised here, and gather the warnings."""
    try:
        with collecting_warnings() as warnings:
            yield warnings
    except EtcloudError as error:
        raise type(error)(f"{place}: {error}") from error
