"""One variable of a source as a Dask array, in blocks that suit the chunks of its files."""

import itertools
import math
from functools import partial

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from etcloud.sources.source import Source
from etcloud.sources.staging.cuts import Cuts, even_edges

_BLOCK_VALUES = 2**23
_MOST_BLOCK_VALUES = 2**25
"""A block grows so far where that saves reading chunks twice."""


def lazy_array(source: Source, like: xr.DataArray, key: str) -> dask.array.Array:
    """`source` has one variable, and `like` is its template."""
    cuts = _cuts(source, {str(dim): size for dim, size in like.sizes.items()})
    along = [[*enumerate(itertools.starmap(slice, itertools.pairwise(e)))] for e in cuts.values()]
    graph = {}
    for block in itertools.product(*along):
        region = {dim: cut for dim, (_, cut) in zip(cuts, block, strict=True) if len(cuts[dim]) > 2}
        load = partial(_load, source.block(region), str(like.name))
        graph[key, *(number for number, _ in block)] = (load,)
    chunks = tuple(tuple(np.diff(edges).tolist()) for edges in cuts.values())
    return dask.array.Array(graph, key, chunks, meta=np.empty((0,) * like.ndim, np.float32))


def _cuts(source: Source, sizes: dict[str, int]) -> Cuts:
    """Whole maps, unless the chunks of the files are long in time and small in space."""
    cuts = {dim: even_edges(size, size) for dim, size in sizes.items()}
    if "time" not in sizes:
        return cuts
    count = sizes["time"]
    cuts["time"] = even_edges(count, max(1, _BLOCK_VALUES * count // math.prod(sizes.values())))
    spans = source.chunk_spans
    if spans is None or spans.is_about_once(cuts):
        return cuts
    choices = {
        dim: [*spans.edges_between_chunks(dim), *(even_edges(n, -(-n // 4**k)) for k in range(5))]
        for dim, n in sizes.items()
    }

    def values(block: dict[str, int]) -> float:
        return math.prod(block.values()) * max(1, source.held_for_each_value)

    return spans.best(choices, values, _BLOCK_VALUES, _MOST_BLOCK_VALUES) or cuts


def _load(source: Source, name: str) -> NDArray:
    return source.load()[name].values
