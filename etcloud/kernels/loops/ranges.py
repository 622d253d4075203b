"""One pass over a field, to judge it against its valid range."""

import numpy as np
from numpy import int32 as i32
from numpy.typing import NDArray

from etcloud.kernels.support.compiled import kernel
from etcloud.kernels.support.intrinsics import wide_vectors
from etcloud.kernels.support.scalars import missing

_PIECE = 1024


@kernel
def summarise(
    values: NDArray, low: float, high: float, summed: bool
) -> tuple[int, int, float, float]:
    """Count what is present and what is outside. If `summed`, sum what is inside, and its
    magnitude, which takes longer than reading it."""
    wide_vectors()
    # Partial sums let the loop use vector instructions without reordering additions.
    totals, magnitudes = np.zeros(_PIECE), np.zeros(_PIECE)
    found = outside = 0
    for start in range(0, values.size, _PIECE):
        piece, gaps, strays = values[start : start + _PIECE], i32(0), i32(0)
        for i in range(piece.size):
            gaps = i32(gaps + i32(missing(piece[i])))
            strays = i32(strays + i32((piece[i] < low) | (piece[i] > high)))
        found, outside = found + piece.size - int(gaps), outside + int(strays)
        if summed:
            for i in range(piece.size):
                value = piece[i]
                kept = np.float64(value) if (value >= low) & (value <= high) else 0.0
                totals[i] += kept
                magnitudes[i] += abs(kept)
    total = magnitude = 0.0
    for i in range(_PIECE):
        total, magnitude = total + totals[i], magnitude + magnitudes[i]
    return found, outside, total, magnitude
