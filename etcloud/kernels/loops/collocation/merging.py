"""The weighted sum of a block of anomalies."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64
from numpy.typing import NDArray

from etcloud.kernels.equations import merging as equations
from etcloud.kernels.equations.merging import LEAST_SCALE, Status
from etcloud.kernels.support.columns import put, take
from etcloud.kernels.support.compiled import LANES, inlined, inner, kernel
from etcloud.kernels.support.intrinsics import wide_vectors
from etcloud.kernels.support.scalars import NAN, ONE, ZERO, choose, either, missing, present


class Merged(NamedTuple):
    """Each is (time, cell)."""

    et: NDArray
    et_uncertainty: NDArray
    status: NDArray
    contributors: NDArray


class _Sums(NamedTuple):
    """Over the products that contribute."""

    x_anomaly: Any
    precision: Any
    bits: Any
    strongest_scale: Any


_SUMS = len(_Sums._fields)


@kernel
def fall_back(valid: NDArray, windows: NDArray, whole: NDArray) -> None:
    """Give the windows that are not `valid` the whole record's values."""
    for w in range(len(windows)):
        faults = 0
        for c in range(windows.shape[2]):
            faults += not valid[w, c]
        if faults:
            for k in range(windows.shape[1]):
                for c in range(windows.shape[2]):
                    windows[w, k, c] = choose(valid[w, c], windows[w, k, c], whole[0, k, c])


@kernel
def combine(
    anomalies: NDArray,
    offsets: NDArray,
    level: NDArray,
    level_rows: NDArray,
    model: tuple[NDArray, NDArray, NDArray],
    windows: NDArray,
    joint: NDArray,
    partners: NDArray,
    merged: Merged,
) -> None:
    """Merge each value from the products present. A block has at most LANES cells.

    `model` holds each window's errors, scales and status. While a product's partner is present,
    its raw weight x is that in `joint` (product, window, cell). −1 is no partner.
    """
    (times, size, cells), (error, scale, window_status) = anomalies.shape, model
    if cells > LANES:
        raise ValueError("the block has too many cells")
    wide_vectors()
    sums = np.empty((_SUMS, LANES), anomalies.dtype)
    for t in range(times):
        w, row, unweighed = u64(windows[t]), u64(level_rows[t]), 0
        _clear(sums, cells)
        for i in range(size):
            bit, partner = f32(1 << i), u64(max(partners[i], 0))
            if partners[i] < 0:
                for c in range(cells):
                    anomaly, g = anomalies[t, i, c] - offsets[i, c], scale[w, i, c]
                    x = equations.raw_weight(g, error[w, i, c])
                    _count(sums, c, present(anomaly) & present(g), x, g, anomaly, bit)
            else:
                for c in range(cells):
                    anomaly, g = anomalies[t, i, c] - offsets[i, c], scale[w, i, c]
                    alone = equations.raw_weight(g, error[w, i, c])
                    x = either(present(anomalies[t, partner, c]), joint[i, w, c], alone)
                    _count(sums, c, present(anomaly) & present(g) & (x != 0), x, g, anomaly, bit)
        for c in range(cells):
            s = take(_Sums, sums, c)
            sound = (s.precision < f32(np.inf)) & (s.strongest_scale >= f32(LEAST_SCALE))
            variance = equations.merged_variance(s.precision if sound else NAN)
            merged.et[t, c] = equations.merged_value(level[row, c], s.x_anomaly, variance)
            merged.et_uncertainty[t, c] = np.sqrt(variance)
            unweighed += missing(variance)
        for c in range(cells):
            merged.status[t, c] = window_status[w, c]
        for c in range(cells):
            merged.contributors[t, c] = np.int32(take(_Sums, sums, c).bits)
        if unweighed:
            _weigh_equally(anomalies, offsets, level[row], t, merged)


@inner
def _weigh_equally(
    anomalies: NDArray, offsets: NDArray, level: NDArray, t: int, merged: Merged
) -> None:
    """For the cells that have no uncertainty at time t."""
    (et, uncertainty, status, contributors), (_, size, cells) = merged, anomalies.shape
    sums = np.zeros((_SUMS, LANES), anomalies.dtype)
    for i in range(size):
        for c in range(cells):
            anomaly = anomalies[t, i, c] - offsets[i, c]
            _count(sums, c, present(anomaly), ONE, ONE, anomaly, f32(1 << i))
    for c in range(cells):
        s = take(_Sums, sums, c)
        et[t, c] = choose(
            present(uncertainty[t, c]), et[t, c], level[c] + s.x_anomaly / s.precision
        )
    for c in range(cells):
        bits, weighed = np.int32(take(_Sums, sums, c).bits), present(uncertainty[t, c])
        otherwise = Status.EQUAL_WEIGHTS if bits else Status.NO_DATA
        contributors[t, c] = contributors[t, c] * weighed + bits * (not weighed)
        status[t, c] = status[t, c] * weighed + otherwise.value * (not weighed)


@inlined
def _count(sums: NDArray, c: int, counts: bool, x: Any, g: Any, anomaly: Any, bit: Any) -> None:
    s = take(_Sums, sums, c)
    more = _Sums(
        s.x_anomaly + (x * anomaly if counts else ZERO),
        s.precision + (x * g if counts else ZERO),
        s.bits + (bit if counts else ZERO),
        choose(present(anomaly) & (g > s.strongest_scale), g, s.strongest_scale),
    )
    put(sums, c, more)


@inlined
def _clear(sums: NDArray, cells: int) -> None:
    for c in range(cells):
        put(sums, c, _Sums(ZERO, ZERO, ZERO, ZERO))
