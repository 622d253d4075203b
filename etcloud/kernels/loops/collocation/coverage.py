"""Where and how the products of a block (time, product, cell) have values."""

import numpy as np
from numpy.typing import NDArray

from etcloud.kernels.support.compiled import kernel
from etcloud.kernels.support.intrinsics import prefetch
from etcloud.kernels.support.scalars import ZERO, choose, missing, present


@kernel
def has_values(block: NDArray) -> NDArray:
    """Whether each product has any value in each cell."""
    found = np.zeros(block.shape[1:], np.bool_)
    for t in range(len(block)):
        lacking = False
        for i in range(block.shape[1]):
            for c in range(block.shape[2]):
                found[i, c] |= present(block[t, i, c])
                lacking |= not found[i, c]
        if not lacking:
            break
    return found


@kernel
def times_covered(block: NDArray, starts: NDArray) -> NDArray:
    """For each product and cell, the length of the stretches in which it has any value.

    Stretch k runs from row starts[k] to starts[k + 1] − 1.
    """
    covered = np.zeros(block.shape[1:])
    for k in range(len(starts) - 1):
        found = has_values(block[starts[k] : starts[k + 1]])
        for i in range(block.shape[1]):
            for c in range(block.shape[2]):
                covered[i, c] += found[i, c] * (starts[k + 1] - starts[k])
    return covered


@kernel
def count_missing(block: NDArray, product: int) -> NDArray:
    """The number of times at which this product has no value, in each cell."""
    times, products, cells = block.shape
    rows, counts = block.reshape(times, products * cells), np.zeros(cells, np.int32)
    for t in range(times):
        prefetch(rows, t + 8, product * cells, cells)
        for c in range(cells):
            counts[c] += missing(block[t, product, c])
    return counts


@kernel
def lowest_or_zero(block: NDArray, members: NDArray, lowest: NDArray) -> None:
    """Fill `lowest` (time, cell) with the least of 0 and the values of the `members`."""
    for t in range(len(block)):
        for c in range(block.shape[2]):
            lowest[t, c] = ZERO
        for i in members:
            for c in range(block.shape[2]):
                value, so_far = block[t, i, c], lowest[t, c]
                lowest[t, c] = choose(value < so_far, value, so_far)


@kernel
def look_held(series: NDArray) -> NDArray:
    """Whether each cell of `series` (time, cell) often repeats its value, in a sample of times.

    Zeros do not count, since they repeat under snow and in drought.
    """
    times, cells = series.shape
    repeats, changes = np.zeros(cells, np.int32), np.zeros(cells, np.int32)
    for first in range(1, times, times // 32 + 4):
        for t in range(first, min(first + 4, times)):
            for c in range(cells):
                change, least = abs(series[t, c] - series[t - 1, c]), 1e-6 * abs(series[t, c])
                repeats[c] += change < least
                changes[c] += change > least
    return 3 * repeats > 2 * changes
