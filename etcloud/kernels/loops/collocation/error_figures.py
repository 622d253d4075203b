"""From signal and error variances to the figures that users see."""

import numpy as np
from numpy.typing import NDArray

from etcloud.kernels.equations import collocation as equations
from etcloud.kernels.equations.collocation import DECIBELS, Status
from etcloud.kernels.support.compiled import kernel
from etcloud.kernels.support.intrinsics import wide_vectors
from etcloud.kernels.support.scalars import NAN, ONE, ZERO, or_else, present


@kernel
def report(
    signal: NDArray,
    error: NDArray,
    status: NDArray,
    error_std: NDArray,
    correlation: NDArray,
    snr: NDArray,
) -> None:
    """Fill the last three, as (product, window, cell), with NaN where the estimate is invalid."""
    (windows, products, cells), decibels = signal.shape, signal.dtype.type(DECIBELS)
    for w in range(windows):
        for i in range(products):
            for c in range(cells):
                s, e = signal[w, i, c], error[w, i, c]
                e = e if status[w, c] == Status.VALID else NAN
                error_std[i, w, c] = np.sqrt(e)
                correlation[i, w, c] = np.sqrt(equations.squared_correlation(s, e))
                snr[i, w, c] = e
            for c in range(cells):
                snr[i, w, c] = equations.signal_to_noise(signal[w, i, c], snr[i, w, c], decibels)


@kernel
def into_scales(scale: NDArray, status: NDArray, reference: int) -> None:
    """Turn S into g: each product's √S over the reference's, or over the mean if that is −1."""
    wide_vectors()
    windows, products, cells = scale.shape
    total, count, usable = np.empty((3, cells), scale.dtype)
    for w in range(windows):
        for c in range(cells):
            some = (status[w, c] == Status.VALID) | (status[w, c] == Status.SOME_PRODUCTS_INVALID)
            total[c], count[c], usable[c] = ZERO, ZERO, ONE if some else NAN
        for i in range(products):
            for c in range(cells):
                scale[w, i, c] = np.sqrt(scale[w, i, c]) * usable[c]
            if reference < 0 or reference == i:
                for c in range(cells):
                    total[c] += or_else(scale[w, i, c], ZERO)
                    count[c] += ONE if present(scale[w, i, c]) else ZERO
        for c in range(cells):
            total[c] /= count[c]
        for i in range(products):
            for c in range(cells):
                scale[w, i, c] /= total[c]
