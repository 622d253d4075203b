"""Where to cut a view into tasks, so that few of them need the same chunk of its files."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from etcloud.sources.scanning.chunk_reads import chunk_of_cells, chunks_in
from etcloud.sources.scanning.series import Series
from etcloud.sources.staging.regridding import Regridding
from etcloud.sources.staging.time_steps import Retiming

Cuts = Mapping[str, NDArray]
"""Along each dimension of a view, the edges of its blocks."""

ABOUT_ONCE = 1.15
"""So many reads of the average chunk are not worth another shape of task."""


def even_edges(size: int, length: int) -> NDArray:
    return np.append(np.arange(0, size, length), size)


def cuts_of(tile: Mapping[str, int], sizes: Mapping[str, int]) -> Cuts:
    return {dim: even_edges(sizes[dim], length) for dim, length in tile.items()}


class Reading(NamedTuple):
    decoded: int
    """The bytes taken from files, as float32. A chunk counts whole."""
    chunks: int
    """How many times a chunk of a Zarr store is fetched."""
    opened: int
    """How many times any other file is opened."""


@dataclass(frozen=True)
class ChunkSpans:
    """Along each dimension of a view, the first and the last chunk that each position needs."""

    spans: dict[str, tuple[NDArray, NDArray]]
    chunks: int
    """How many different ones it needs."""
    chunk_values: int

    @classmethod
    def of(cls, series: Series, steps: Retiming, regridding: Regridding) -> "ChunkSpans | None":
        """None for a series without chunks. In space it is an estimate if values are regridded."""
        series, window = steps.as_read(series), regridding.window(series)
        if not (len(series) and (piece := series.deepest) and piece.chunking):
            return None
        spans = {}
        if steps.sizes(series):
            (old, new), layer = steps.intervals(series), series.layers
            first = np.searchsorted(old[:, 1], new[:, 0], "right").clip(max=len(old) - 1)
            last = (np.searchsorted(old[:, 0], new[:, 1]) - 1).clip(min=0)
            spans["time"] = layer[first], layer[last]
        axes = zip(regridding.sizes(series).items(), chunk_of_cells(piece, window), strict=True)
        for (dim, size), chunk in axes:
            run = np.cumsum(np.diff(chunk, prepend=chunk[:1]) != 0)
            edges = np.arange(size + 1) * len(chunk)
            spans[dim] = run[edges[:-1] // size], run[-(-edges[1:] // size) - 1]
        return cls(spans, chunks_in(series, window), piece.chunk_values)

    def is_about_once(self, cuts: Cuts) -> bool:
        return self.reads(cuts) <= ABOUT_ONCE * self.reads({})

    def reads(self, cuts: Cuts) -> int:
        """How many chunks all the blocks read together."""
        along = (self._reads_along(dim, cuts.get(dim)) for dim in self.spans)
        others = (len(edges) - 1 for dim, edges in cuts.items() if dim not in self.spans)
        return math.prod(along) * math.prod(others)

    def _reads_along(self, dim: str, edges: NDArray | None) -> int:
        first, last = self.spans[dim]
        edges = np.array([0, len(first)]) if edges is None else edges
        return int((last[edges[1:] - 1] - first[edges[:-1]] + 1).clip(min=0).sum())

    def edges_between_chunks(self, dim: str) -> list[NDArray]:
        """Ways to cut a dimension where its chunks end: after each, each second, and so on."""
        first = self.spans[dim][0]
        starts = np.flatnonzero(np.diff(first, prepend=-1))
        counts = 2 ** np.arange(len(starts).bit_length() + 1)
        return [np.append(starts[::count], len(first)) for count in counts]

    def best(
        self,
        choices: Mapping[str, Sequence[NDArray]],
        memory: Callable[[dict[str, int]], float],
        usual: float,
        most: float,
    ) -> Cuts | None:
        """Blocks of the `usual` memory if they read each chunk about once, or else as little more
        as that takes. Where `most` is not enough, those that read least. None if none fits."""
        along = [
            [(edges, int(np.diff(edges).max()), self._reads_along(dim, edges)) for edges in own]
            for dim, own in choices.items()
        ]
        enough, best = ABOUT_ONCE * self.reads({}), None
        for chosen in itertools.product(*along):
            edges, lengths, reads = zip(*chosen, strict=True)
            if (needed := memory(dict(zip(choices, lengths, strict=True)))) <= most:
                # On a tie, longer in time wins: that is what a merge wants to read.
                rank = max(math.prod(reads), enough), max(needed, usual), -needed, -lengths[0]
                if best is None or rank < best[0]:
                    best = rank, dict(zip(choices, edges, strict=True))
        return best and best[1]
