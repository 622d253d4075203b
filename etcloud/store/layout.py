"""How a store is cut into tiles, and each tile into chunks."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from etcloud.store.chunks import Array, Region


@dataclass(frozen=True)
class Layout:
    sizes: dict[str, int]
    tile: dict[str, int]
    """A tile's length along each dimension that is cut."""
    arrays: tuple[Array, ...]

    def __post_init__(self) -> None:
        for array in self.arrays:
            for dim, size in zip(array.dims, array.chunks, strict=True):
                if self.tile.get(dim, size) % size:
                    raise RuntimeError(f"two tiles would share a chunk of {array.name} along {dim}")

    @classmethod
    def of(
        cls, template: xr.Dataset, tile: Mapping[str, int], chunk: Mapping[str, int]
    ) -> "Layout":
        """Dimensions that `tile` or `chunk` does not name stay whole."""
        sizes = {str(dim): n for dim, n in template.sizes.items()}
        arrays = []
        for name, variable in template.data_vars.items():
            dims = tuple(map(str, variable.dims))
            chunks = tuple(max(1, min(chunk.get(dim, sizes[dim]), sizes[dim])) for dim in dims)
            arrays.append(Array(str(name), dims, variable.shape, chunks, variable.dtype.name))
        return cls(sizes, {d: n for d, n in tile.items() if n < sizes.get(d, 0)}, tuple(arrays))

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> "Layout":
        arrays = tuple(
            Array(a["name"], tuple(a["dims"]), tuple(a["shape"]), tuple(a["chunks"]), a["dtype"])
            for a in record["arrays"]
        )
        return cls(record["sizes"], record["tile"], arrays)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def _counts(self) -> list[int]:
        return [math.ceil(self.sizes[dim] / length) for dim, length in self.tile.items()]

    @property
    def tiles(self) -> int:
        return math.prod(self._counts)

    @property
    def variables(self) -> set[str]:
        return {array.name for array in self.arrays}

    @property
    def nbytes(self) -> int:
        return sum(math.prod(a.shape) * np.dtype(a.dtype).itemsize for a in self.arrays)

    def region(self, index: int) -> Region:
        position = np.unravel_index(index, self._counts) if self.tile else ()
        return {
            dim: slice(int(i) * length, min((int(i) + 1) * length, self.sizes[dim]))
            for (dim, length), i in zip(self.tile.items(), position, strict=True)
        }

    def keys(self, index: int) -> list[str]:
        """Of the chunks that a tile writes."""
        region = self.region(index)
        return [key for array in self.written_by(index) for key, _, _ in array.pieces(region)]

    def written_by(self, index: int) -> list[Array]:
        """An array that lacks one of the cut dimensions is left to the first tile along it."""
        later = {dim for dim, span in self.region(index).items() if span.start}
        return [array for array in self.arrays if later <= set(array.dims)]
