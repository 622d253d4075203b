"""Copying a narrow strip of cells out of wide arrays and back, which NumPy does slowly."""

import numpy as np
from numpy.typing import NDArray

from etcloud.kernels.support.compiled import kernel
from etcloud.kernels.support.intrinsics import AHEAD, prefetch
from etcloud.kernels.support.scalars import NAN


@kernel
def gather(series: NDArray, start: int, block: NDArray, product: int) -> bool:
    """Copy some cells of `series` (time, cell) into `block`; true if any value is finite."""
    found, cells = False, block.shape[2]
    rows = block.reshape(len(block), block.shape[1] * cells)
    for t in range(block.shape[0]):
        prefetch(series, t + 2 * AHEAD, start, cells)
        prefetch(rows, t + AHEAD, product * cells, cells)
        for c in range(cells):
            value = series[t, np.uint64(start + c)]
            finite = abs(value) < np.float32(np.inf)
            block[t, product, c] = value if finite else NAN
            found |= finite
    return found


@kernel
def scatter(block: NDArray, start: int, series: NDArray) -> None:
    """The reverse of `gather`, for bytes: from (row, plane, cell) into (plane, row, cell)."""
    (rows, planes, width), every = block.shape, series.reshape(-1, series.shape[2])
    for plane in range(planes):
        for t in range(rows):
            row = plane * rows + t
            for line in range(0, width + 63, 64):
                prefetch(every, row + 2 * AHEAD, start + line, 1)
            for byte in range(width):
                every[row, np.uint64(start + byte)] = block[t, plane, byte]
