"""Keeping a merge from trusting an error estimate further than its samples allow."""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from etcloud.kernels.equations import sampling_error as equations
from etcloud.kernels.equations.collocation import Status
from etcloud.kernels.loops.collocation.any_estimator import Estimate
from etcloud.kernels.support.compiled import inlined, kernel
from etcloud.kernels.support.intrinsics import wide_vectors


@kernel
def allow_for_sampling(
    found: Estimate,
    pairs: NDArray,
    independent: NDArray,
    memory: NDArray,
    prior_samples: float,
) -> None:
    """Alter the valid errors in `found`, so that no weight rests on a chance result.

    Variances cannot be negative, and products that share inputs have no reason to cancel each
    other's errors. So no variance, no covariance, and no part of a variance that a correlated
    partner leaves unexplained is taken to be nearer to 0 than its samples can show. Other
    estimates stay as they are. `memory` (cell) is empty unless the method uses lags.
    """
    wide_vectors()
    signal, error, n, status = found.signal, found.error, found.n, found.status
    windows, products, cells = signal.shape
    ratio, least = np.empty((products, cells), signal.dtype), np.empty((products, cells))
    ratios, total, squares = np.empty(cells, signal.dtype), np.empty(cells), np.empty(cells)
    plain = len(pairs) + len(memory) == 0
    for w in range(windows):
        for c in range(cells):
            ratios[c] = 0
        for i in range(products):
            for c in range(cells):
                ratio[i, c] = error[w, i, c] / signal[w, i, c]
                ratios[c] += ratio[i, c]
        for i in range(products):
            if plain and not _any_in_doubt(found, w, ratio, ratios, i, prior_samples):
                continue
            partners = 0
            for c in range(cells):
                total[c] = squares[c] = 0.0
            for j in range(products):
                if independent[i, j]:
                    partners += 1
                    for c in range(cells):
                        total[c] += ratio[j, c]
                        squares[c] += np.float64(ratio[j, c]) ** 2
            each, each_pair = 1 / partners, 1 / max(partners * (partners - 1), 1)
            for c in range(cells):
                own, other = np.float64(ratio[i, c]), total[c] * each
                product = (total[c] ** 2 - squares[c]) * each_pair
                if len(memory):
                    variance = equations.instrument_variance(own, other, memory[c])
                else:
                    variance = equations.collocation_variance(own, other, product)
                samples = n[w, c] + prior_samples
                least[i, c] = equations.least_error_variance(signal[w, i, c], variance, samples)
            for c in range(cells):
                low = (status[w, c] == Status.VALID) & (error[w, i, c] < least[i, c])
                error[w, i, c] = least[i, c] if low else error[w, i, c]
        for p in range(len(pairs)):
            one, two = pairs[p, 0], pairs[p, 1]
            for c in range(cells):
                if status[w, c] == Status.VALID:
                    smallest = np.sqrt(least[one, c] * least[two, c])
                    covariance = max(error[w, products + p, c], smallest)
                    error[w, products + p, c] = covariance
                    for i, j in ((one, two), (two, one)):
                        floor = equations.least_error_beside(
                            covariance, error[w, j, c], least[i, c]
                        )
                        error[w, i, c] = max(error[w, i, c], floor)


@inlined
def _any_in_doubt(
    found: Estimate, w: int, ratio: NDArray, ratios: NDArray, i: int, prior_samples: float
) -> bool:
    """Whether product i may need its floor in any cell. `ratios` is the sum of `ratio`, E / S."""
    wide_vectors()
    doubt, each, prior = False, f32(1 / (len(ratio) - 1)), f32(prior_samples)
    for c in range(len(ratios)):
        own, samples = ratio[i, c], f32(found.n[w, c]) + prior
        low = equations.may_be_below_least(own, (ratios[c] - own) * each, samples)
        doubt |= low & (found.status[w, c] == Status.VALID)
    return doubt
