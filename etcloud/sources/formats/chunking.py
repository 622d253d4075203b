"""How an array is cut into chunks, each of which is fetched and decoded as a whole."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr


@dataclass(frozen=True)
class Chunking:
    lengths: tuple[int, ...]
    """Of a chunk, along each of the array's dimensions."""
    key: str = ""
    """In a Zarr store: the key of an object below the array's name, with a {} for each number."""
    object_lengths: tuple[int, ...] = ()
    """Of such an object, which holds several chunks if the array is sharded."""
    is_streamed: bool = False
    """A read of any size holds only a few of its chunks at a time, beside its result."""


class Share(NamedTuple):
    """What one chunk gives to a selection."""

    numbers: tuple[int, ...]
    in_chunk: tuple[slice, ...]
    in_result: tuple[slice, ...]


@dataclass(frozen=True)
class Selection:
    """The positions that an index picks along each dimension of an array."""

    spans: tuple[range, ...]
    shape: tuple[int, ...]
    """Of the result, which lacks the dimensions that were picked by a single number."""

    @classmethod
    def of(cls, index: Any, shape: Sequence[int]) -> "Selection | None":
        """None unless it has a number or an ascending slice for every dimension."""
        if not (isinstance(index, tuple) and len(index) == len(shape) > 0):
            return None
        picked = [range(size)[at] for size, at in zip(shape, index, strict=True)]
        spans = tuple(at if isinstance(at, range) else range(at, at + 1) for at in picked)
        if any(span.step < 0 for span in spans):
            return None
        return cls(spans, tuple(len(at) for at in picked if isinstance(at, range)))

    @property
    def full_shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.spans))

    def shares(self, lengths: Sequence[int]) -> Iterator[Share]:
        """Of each chunk that holds any of it. `in_result` is meant for `full_shape`."""
        for parts in itertools.product(*map(_shares_along, self.spans, lengths)):
            yield Share(*zip(*parts, strict=True))


def _shares_along(span: range, length: int) -> Iterator[tuple[int, slice, slice]]:
    done = 0
    while done < len(span):
        number, first = divmod(span[done], length)
        count = min(len(range(first, length, span.step)), len(span) - done)
        last = first + (count - 1) * span.step
        yield number, slice(first, last + 1, span.step), slice(done, done + count)
        done += count


def chunking_of(variable: xr.Variable) -> Chunking | None:
    """None if any part of the variable can be read by itself."""
    lengths = variable.encoding.get("chunksizes")
    return variable.encoding.get("chunking") or (Chunking(tuple(lengths)) if lengths else None)
