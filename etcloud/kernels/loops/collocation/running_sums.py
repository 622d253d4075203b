"""Sums of products of series, moved from window to window by adding and removing times."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64
from numpy.typing import NDArray

from etcloud.kernels.support.compiled import inlined, inner, kernel
from etcloud.kernels.support.intrinsics import multiply_add, prefetch, wide_vectors
from etcloud.kernels.support.scalars import ONE, ZERO, present

_AT_ONCE = 5
"""Times that are added to a sum for each time that it is loaded and stored."""


class Schedule(NamedTuple):
    """How sums move from window to window: events starts[w] to starts[w + 1] − 1 lead to w."""

    starts: NDArray
    rows: NDArray
    partners: NDArray
    """The row that each event's row is multiplied with: itself, or the one a step earlier."""
    weights: NDArray
    """1 as a row enters and −1 as it leaves, times how often a bootstrap drew it."""


@kernel
def complete_cases(anomalies: NDArray, members: NDArray, series: NDArray) -> None:
    """Series 0 is 1 where all `members` have a value. Elsewhere every series is 0."""
    marks = np.empty(anomalies.shape[2], anomalies.dtype)
    for t in range(len(anomalies)):
        _complete_case(anomalies, t, members, marks, series, t)


@inlined
def _complete_case(
    anomalies: NDArray, t: int, members: NDArray, marks: NDArray, series: NDArray, row: int
) -> None:
    """Time t, into this `row` of `series`. `marks` is room to work in."""
    wide_vectors()
    cells = len(marks)
    for c in range(cells):
        marks[c] = ONE
    for i in members:
        for c in range(cells):
            marks[c] += ZERO * anomalies[t, i, c]
    for c in range(cells):
        series[row, 0, c] = ONE if marks[c] == ONE else ZERO
    for k in range(members.size):
        i = members[k]
        for c in range(cells):
            value = anomalies[t, i, c]
            series[row, k + 1, c] = value if marks[c] == ONE else ZERO


@inner
def advance(
    series: NDArray, schedule: Schedule, window: int, factors: NDArray, sums: NDArray
) -> None:
    """Two events at a time, which halves the traffic to the sums. A last one has no second."""
    rows, partners, stop = schedule.rows, schedule.partners, schedule.starts[window + 1]
    for event in range(schedule.starts[window], stop, 2):
        other = min(event + 1, stop - 1)
        t, u, weight = rows[event], partners[event], schedule.weights[event]
        t2, u2, weight2 = rows[other], partners[other], schedule.weights[other] * (other - event)
        for k in range(factors.shape[0]):
            a, b = factors[k, 0], factors[k, 1]
            for c in range(sums.shape[1]):
                total = multiply_add(weight * series[t, a, c], series[u, b, c], sums[k, c])
                sums[k, c] = multiply_add(weight2 * series[t2, a, c], series[u2, b, c], total)


@kernel
def sum_groups(
    anomalies: NDArray, members: NDArray, groups: Schedule, factors: NDArray, sums: NDArray
) -> None:
    """Fill `sums` (group, sum, cell) from the `complete_cases` of each group's times.

    Those are made as they are needed, and so never leave the cache. All weights must be 1.
    """
    wide_vectors()
    rows, partners, cells = groups.rows, groups.partners, anomalies.shape[2]
    marks = np.empty(cells, anomalies.dtype)
    series = np.empty((2 * _AT_ONCE, members.size + 1, cells), anomalies.dtype)
    flat = anomalies.reshape(len(anomalies), anomalies.shape[1] * cells)
    other = _AT_ONCE if (rows != partners).any() else 0
    for group in range(len(sums)):
        stop = groups.starts[group + 1]
        for k in range(len(factors)):
            for c in range(cells):
                sums[group, k, c] = 0.0
        for first in range(groups.starts[group], stop, _AT_ONCE):
            for e in range(_AT_ONCE):
                if first + e < stop:
                    soon = rows[min(first + e + _AT_ONCE, rows.size - 1)]
                    prefetch(flat, soon, 0, flat.shape[1])
                    _complete_case(anomalies, rows[first + e], members, marks, series, e)
                    if other:
                        _complete_case(
                            anomalies, partners[first + e], members, marks, series, other + e
                        )
                else:
                    series[e].fill(0.0)
                    series[other + e].fill(0.0)
            for k in range(len(factors)):
                a, b = factors[k, 0], factors[k, 1]
                for c in range(cells):
                    total = sums[group, k, c]
                    for e in range(_AT_ONCE):
                        total = multiply_add(series[e, a, c], series[other + e, b, c], total)
                    sums[group, k, c] = total


@kernel
def lag_sums(x: NDArray, y: NDArray, now: NDArray, before: NDArray) -> tuple[int, float, float]:
    """Over the pairs of rows at which x and y (time, cell) have values: their number, the sum of
    x y across the two rows, and that within them."""
    count, across, within = 0, 0.0, 0.0
    for k in range(len(now)):
        t, u = u64(now[k]), u64(before[k])
        for c in range(u64(x.shape[1])):
            later = x[t, c] * y[u, c] + y[t, c] * x[u, c]
            if present(later):
                count += 1
                across += later
                within += x[t, c] * y[t, c] + x[u, c] * y[u, c]
    return count, across, within


@inner
def add_groups(groups: NDArray, schedule: Schedule, window: int, sums: NDArray) -> None:
    wide_vectors()
    for event in range(schedule.starts[window], schedule.starts[window + 1]):
        group, weight = schedule.rows[event], schedule.weights[event]
        for k in range(sums.shape[0]):
            for c in range(sums.shape[1]):
                sums[k, c] = multiply_add(weight, groups[group, k, c], sums[k, c])
