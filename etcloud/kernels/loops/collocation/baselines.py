"""Baselines and anomalies for a block of cells.

A block is (time, product, cell). Cells are innermost, so that each loop runs on vectors.
"""

import numpy as np
from numpy.typing import NDArray

from etcloud.kernels.support.compiled import kernel
from etcloud.kernels.support.intrinsics import wide_vectors
from etcloud.kernels.support.scalars import or_else, present


@kernel
def bin_means(block: NDArray, bins: NDArray, count: int) -> NDArray:
    """The mean of the times in each bin; NaN for an empty bin."""
    wide_vectors()
    times, width = block.shape[0], block.shape[1] * block.shape[2]
    rows = block.reshape(times, width)
    totals, counts = np.zeros((count, width)), np.zeros((count, width), np.int32)
    for t in range(times):
        b = bins[t]
        for c in range(width):
            there = present(rows[t, c])
            totals[b, c] += rows[t, c] if there else 0.0
            counts[b, c] += there
    for b in range(count):
        for c in range(width):
            totals[b, c] /= counts[b, c]
    return totals.reshape(count, block.shape[1], block.shape[2])


@kernel
def moving_means(block: NDArray, first: NDArray, stop: NDArray, least: int) -> NDArray:
    """The mean of rows first[t] to stop[t] − 1.

    It is NaN where a product has no value at t and fewer than `least` around it, so that a
    baseline ends when its product does.
    """
    times, width = block.shape[0], block.shape[1] * block.shape[2]
    rows = block.reshape(times, width)
    total, count, means = np.zeros(width), np.zeros(width), np.empty((times, width))
    left = entered = 0
    for t in range(times):
        for sign, begin, end in ((1.0, entered, stop[t]), (-1.0, left, first[t])):
            for row in range(begin, end):
                for c in range(width):
                    there = present(rows[row, c])
                    total[c] += sign * rows[row, c] if there else 0.0
                    count[c] += sign if there else 0.0
        left, entered = first[t], stop[t]
        for c in range(width):
            known = present(rows[t, c]) | (count[c] >= least)
            means[t, c] = total[c] / count[c] if known else np.nan
    return means.reshape(block.shape)


@kernel
def subtract(block: NDArray, baselines: NDArray, rows: NDArray) -> None:
    """Turn `block` into anomalies; time t has the baseline in row rows[t]."""
    wide_vectors()
    for t in range(block.shape[0]):
        row = rows[t]
        for i in range(block.shape[1]):
            for c in range(block.shape[2]):
                anomaly = block[t, i, c] - baselines[row, i, c]
                # What rounding leaves of a constant product must not pass for a signal.
                block[t, i, c] = (
                    0.0 if abs(anomaly) < 1e-14 * abs(baselines[row, i, c]) else anomaly
                )


@kernel
def pair_differences(block: NDArray) -> tuple[NDArray, NDArray]:
    """For products i > j, over the times that they share: Σ (x_i − x_j), and the count."""
    wide_vectors()
    times, products, cells = block.shape
    totals = np.zeros((products, products, cells))
    counts = np.zeros((products, products, cells), np.int32)
    for t in range(times):
        for i in range(products):
            for j in range(i):
                for c in range(cells):
                    difference = block[t, i, c] - block[t, j, c]
                    shared = present(difference)
                    totals[i, j, c] += difference if shared else 0.0
                    counts[i, j, c] += shared
    return totals, counts


@kernel
def weighted_means(values: NDArray, weights: NDArray) -> NDArray:
    """The mean (row, cell) over the products that have a value. `weights` is (product, cell)."""
    rows, products, cells = values.shape
    means, total_weight = np.zeros((rows, cells)), np.zeros(cells)
    for t in range(rows):
        for i in range(products):
            for c in range(cells):
                value, weight = values[t, i, c], weights[i, c]
                means[t, c] += weight * value if present(value) else 0.0
                total_weight[c] += weight if present(value) else 0.0
        for c in range(cells):
            means[t, c] /= total_weight[c]
            total_weight[c] = 0.0
    return means


@kernel
def bridge(baselines: NDArray, offsets: NDArray, weights: NDArray, decay: float) -> NDArray:
    """The baselines' weighted mean, carried smoothly over times at which some products lack one.

    Those that remain stand in, less their usual `offsets` from the mean. What step is left when
    the set changes is cancelled, and the correction fades by the factor `decay` in each row.
    """
    rows, products, cells = baselines.shape
    level = np.empty((rows, cells))
    correction, work = np.zeros(cells), np.empty((5, cells))
    total, count, kept_now, kept_before, kept = work[0], work[1], work[2], work[3], work[4]
    for t in range(rows):
        work.fill(0.0)
        before = max(t - 1, 0)
        for i in range(products):
            for c in range(cells):
                now, then = (
                    baselines[t, i, c] - offsets[i, c],
                    baselines[before, i, c] - offsets[i, c],
                )
                both, weight = present(now) & present(then), weights[i, c]
                total[c] += weight * or_else(now, 0.0)
                count[c] += weight if present(now) else 0.0
                kept_now[c] += weight * now if both else 0.0
                kept_before[c] += weight * then if both else 0.0
                kept[c] += weight if both else 0.0
        for c in range(cells):
            mean = total[c] / count[c]
            if t > 0 and kept[c] > 0:
                chained = level[before, c] + (kept_now[c] - kept_before[c]) / kept[c]
                correction[c] = (chained - mean) * decay
            else:
                correction[c] = 0.0
            level[t, c] = mean + correction[c]
    return level
