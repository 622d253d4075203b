"""How an array is cut into chunks, each of which is fetched and decoded as a whole."""

from dataclasses import dataclass

import xarray as xr


@dataclass(frozen=True)
class Chunking:
    lengths: tuple[int, ...]
    """Of a chunk, along each of the array's dimensions."""
    key: str = ""
    """In a Zarr store: the key of an object below the array's name, with a {} for each number."""
    object_lengths: tuple[int, ...] = ()
    """Of such an object, which holds several chunks if the array is sharded."""


def chunking_of(variable: xr.Variable) -> Chunking | None:
    """None if any part of the variable can be read by itself."""
    lengths = variable.encoding.get("chunksizes")
    return variable.encoding.get("chunking") or (Chunking(tuple(lengths)) if lengths else None)
