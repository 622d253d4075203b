"""How much each product counts towards the mean value of a merge, and what aligns the products.

A product counts by the share of the record that it covers. So a product and its successor count
as one, and a product of one year hardly moves the mean of twenty.
"""

import numpy as np
from numpy.typing import NDArray

from etcloud.kernels.loops.collocation.baselines import pair_differences, weighted_means
from etcloud.kernels.loops.collocation.coverage import times_covered
from etcloud.kernels.support.compiled import read_only
from etcloud.variables.time_axis import TimeAxis

STRETCH_DAYS = 30
"""A product covers such a stretch if it has any value in it. So cloudy days do not matter."""


def coverage(block: NDArray, axis: TimeAxis) -> NDArray:
    """The number of times (product, cell) in the stretches that each product covers."""
    stretch = axis.positions * axis.step_days // STRETCH_DAYS
    starts = np.concatenate([[0], np.flatnonzero(stretch[1:] != stretch[:-1]) + 1, [len(stretch)]])
    if len(starts) > 2 and axis.step_days < STRETCH_DAYS:
        starts = np.delete(starts, -2)  # The last stretch may be a single day.
    return times_covered(block, starts)


def shares(covered: NDArray) -> NDArray:
    """`coverage` over that of the longest product."""
    return covered / np.maximum(covered.max(axis=0), 1)


def mean_of_products(values: NDArray, weights: NDArray | None = None) -> NDArray:
    """The mean (row, cell) of the `values` (row, product, cell) that are not NaN."""
    every = np.broadcast_to(1.0 if weights is None else weights, values.shape[1:])
    return weighted_means(read_only(values, float), read_only(every, float))


def offsets(block: NDArray, share: NDArray) -> NDArray:
    """The constants (product, cell) that best align products where they overlap.

    A product that covers only wet years has anomalies from a wet baseline. Left so, the merge
    would step when it ends. The constants' mean, weighted by `share`, is 0.
    """
    totals, counts = (np.moveaxis(sums, -1, 0) for sums in pair_differences(block))
    counts = counts + counts.swapaxes(1, 2)
    # Least squares on all pairwise differences. The ridge picks the solution that sums to 0.
    laplacian = np.eye(block.shape[1]) * (counts.sum(axis=2, keepdims=True) + 1e-6) - counts
    excess = totals.sum(axis=2) - totals.sum(axis=1)
    solved = np.ascontiguousarray(np.linalg.solve(laplacian, excess[..., None])[..., 0].T)
    linked = counts.any(axis=2).T
    drift = mean_of_products(solved[None], share * linked)
    return solved - np.nan_to_num(drift) * linked
