"""Least-variance weights. The last axis holds many cases, which are solved side by side."""

import numpy as np
from numpy.typing import NDArray

from etcloud.kernels.equations import merging as equations
from etcloud.kernels.support.compiled import inner, kernel
from etcloud.kernels.support.intrinsics import wide_vectors
from etcloud.kernels.support.scalars import choose, present

NO_PRODUCT = 255


def links(pairs: NDArray, size: int) -> NDArray:
    """The entries above E's diagonal that are not 0, or that cease to be during elimination."""
    linked = np.zeros((size, size), bool)
    linked[pairs.min(axis=1), pairs.max(axis=1)] = True
    for i in np.unique(pairs):
        linked |= np.triu(np.outer(linked[i], linked[i]), 1)
    return linked


@inner
def _solve(
    error: NDArray,
    pairs: NDArray,
    linked: NDArray,
    scale: NDArray,
    used: NDArray,
    matrix: NDArray,
    x: NDArray,
) -> None:
    """x = E⁻¹g among the products that are `used`, and 0 for the rest.

    `error` holds the variances, and then the pairs' covariances. Where E is not positive definite,
    some of `x` is NaN. `matrix` is room to work in.
    """
    wide_vectors()
    size, cases = x.shape
    for i in range(size):
        for c in range(cases):
            variance, right = error[i, c], scale[i, c]
            matrix[i, i, c] = variance if used[i, c] > 0 else 1.0
            x[i, c] = right if used[i, c] > 0 else 0.0
        for j in range(i + 1, size):
            if linked[i, j]:
                for c in range(cases):
                    matrix[i, j, c] = 0.0
    for p in range(len(pairs)):
        i, j = min(pairs[p, 0], pairs[p, 1]), max(pairs[p, 0], pairs[p, 1])
        for c in range(cases):
            covariance = error[size + p, c]
            matrix[i, j, c] = covariance if used[i, c] * used[j, c] > 0 else 0.0
    for i in range(size):
        # E is positive definite exactly when all pivots are positive. Each gives way to 1 / itself.
        for c in range(cases):
            pivot = matrix[i, i, c]
            sound = (pivot > 1e-6 * abs(error[i, c])) | (used[i, c] == 0)
            matrix[i, i, c] = 1 / (pivot if sound else np.nan)
        for j in range(i + 1, size):
            if linked[i, j]:
                for c in range(cases):
                    x[j, c] -= matrix[i, j, c] * matrix[i, i, c] * x[i, c]
                for k in range(j, size):
                    if linked[i, k]:
                        for c in range(cases):
                            matrix[j, k, c] -= matrix[i, j, c] * matrix[i, i, c] * matrix[i, k, c]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            if linked[i, j]:
                for c in range(cases):
                    x[i, c] -= matrix[i, j, c] * x[j, c]
        for c in range(cases):
            x[i, c] *= matrix[i, i, c]


@inner
def _pivot(
    error: NDArray,
    pairs: NDArray,
    scale: NDArray,
    there: NDArray,
    x: NDArray,
    used: NDArray,
    done: NDArray,
    gains: NDArray,
) -> bool:
    """Murty's rule: drop the first product with a negative weight, or take back the first that
    would lower the variance. For a positive definite E it ends at the constrained optimum.

    Returns whether any case has changed. `done` and `gains` are room to work in.
    """
    (size, count), changes = scale.shape, 0
    for c in range(count):
        done[c] = 0.0
    for i in range(size):
        for c in range(count):
            gains[c] = scale[i, c] * (1 - 1e-9)
        for p in range(len(pairs)):
            j = pairs[p, 0] + pairs[p, 1] - i
            if pairs[p, 0] == i or pairs[p, 1] == i:
                for c in range(count):
                    gains[c] -= error[size + p, c] * x[j, c]
        for c in range(count):
            gain, weight, now = gains[c], x[i, c], used[i, c]
            change = there[i, c] & (done[c] == 0) & ((-weight if now > 0 else gain) > 0)
            used[i, c] = choose(change, 1 - now, now)
            done[c] = choose(change, 1.0, done[c])
            changes += change
    return changes > 0


@kernel
def weigh(
    errors: NDArray,
    scales: NDArray,
    presence: NDArray,
    pairs: NDArray,
    linked: NDArray,
    non_negative: bool,
    weight: NDArray,
    variance: NDArray,
    dominant: NDArray,
) -> None:
    """The weights (product, row, case), the variance that they give, and the leading product.

    The inputs are (row, product, case); `presence` may have one row for all. A product whose scale
    is NaN has no estimate. Where none that is present has one, or E is not positive definite,
    weights are equal and the variance is NaN.
    """
    wide_vectors()
    rows, size, count = scales.shape
    used, x, matrix = (
        np.empty((size, count)),
        np.empty((size, count)),
        np.empty((size, size, count)),
    )
    precision, number, largest, leader = np.empty((4, count))
    done, gains, merged, equal = np.empty((4, count))
    constrained = non_negative and len(pairs) > 0
    for row in range(rows):
        error, scale, there = errors[row], scales[row], presence[min(row, len(presence) - 1)]
        for i in range(size):
            for c in range(count):
                used[i, c] = there[i, c] & present(scale[i, c])
        for _ in range(1 << size):
            _solve(error, pairs, linked, scale, used, matrix, x)
            if not (constrained and _pivot(error, pairs, scale, there, x, used, done, gains)):
                break
        for c in range(count):
            precision[c], number[c], largest[c], leader[c] = 0.0, 0.0, -np.inf, NO_PRODUCT
        for i in range(size):
            for c in range(count):
                share, most = scale[i, c] * x[i, c], largest[c]
                precision[c] += share if used[i, c] > 0 else 0.0
                number[c] += there[i, c]
                largest[c] = choose(share > most, share, most)
                leader[c] = choose(share > most, float(i), leader[c])
        for c in range(count):
            variance[row, c] = merged[c] = equations.merged_variance(precision[c])
            equal[c] = 1 / number[c]
            dominant[row, c] = np.int32(leader[c]) if precision[c] > 0 else NO_PRODUCT
        for i in range(size):
            for c in range(count):
                best, same = equations.weight(x[i, c], merged[c]), there[i, c] * equal[c]
                weight[i, row, c] = best if present(merged[c]) else same
