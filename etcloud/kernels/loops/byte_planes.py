"""Undoing HDF5's shuffle, which stores every value's first byte, then every second, and so on."""

import numpy as np
from numpy.typing import NDArray

from etcloud.kernels.support.compiled import kernel


@kernel
def join_four_planes(
    planes: NDArray, starts: NDArray, words: NDArray, places: NDArray, length: int
) -> None:
    """Runs of `length` values, from `starts` in the four `planes` to `places` in uint32 `words`."""
    for run in range(starts.size):
        first, stop = starts[run], starts[run] + length
        a, b = planes[0, first:stop], planes[1, first:stop]
        c, d = planes[2, first:stop], planes[3, first:stop]
        joined = words[places[run] : places[run] + length]
        for i in range(joined.size):
            low = np.uint32(a[i]) | np.uint32(b[i]) << np.uint32(8)
            joined[i] = low | np.uint32(c[i]) << np.uint32(16) | np.uint32(d[i]) << np.uint32(24)
