"""Triple collocation in sliding windows, with all of a window's work in two fused loops.

It gives what `any_estimator` would give for three products, several times as fast.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64
from numpy.typing import NDArray

from etcloud.kernels.equations import collocation as equations
from etcloud.kernels.equations.collocation import Checks, covariance, has_error, shrunk
from etcloud.kernels.loops.collocation.any_estimator import Estimate
from etcloud.kernels.loops.collocation.running_sums import Schedule
from etcloud.kernels.support.columns import put, take
from etcloud.kernels.support.compiled import LANES, inlined, kernel
from etcloud.kernels.support.intrinsics import AHEAD, multiply_add, prefetch, wide_vectors
from etcloud.kernels.support.scalars import choose, higher


class Three(NamedTuple):
    x: Any
    y: Any
    z: Any


class Sums(NamedTuple):
    n: Any
    x: Any
    y: Any
    z: Any
    xx: Any
    yy: Any
    zz: Any
    xy: Any
    xz: Any
    yz: Any


class Moments(NamedTuple):
    xx: Any
    yy: Any
    zz: Any
    xy: Any
    xz: Any
    yz: Any


# In a record, the compiler sees that the rows do not overlap. Padding keeps any two from lying 4096
# bytes apart, which a processor takes for an overlap.
_ROW = LANES + 16
_WORK = np.dtype(
    [
        ("sums", float, (len(Sums._fields), _ROW)),
        ("prior", float, (len(Moments._fields), _ROW)),
        *((name, float, (3, _ROW)) for name in ("centres", "peaks", "signal", "error")),
        ("status", np.int64, _ROW),
    ]
)


@kernel
def estimate(
    series: tuple[NDArray, ...],
    starts: tuple[int, ...],
    schedule: Schedule,
    min_samples: int,
    prior_samples: float,
    found: Estimate,
) -> None:
    """As `any_estimator.estimate`. Each product's cells lie in its array from its start on.

    Cells are taken LANES at a time, within each row: memory is quickest when read in order.
    """
    wide_vectors()
    width, (rows, weights) = found.n.shape[1], (schedule.rows, schedule.weights)
    works = np.zeros(-(-width // LANES), _WORK)
    for first in range(0, width, LANES):
        work, cells = works[first // LANES], min(width - first, LANES)
        for i in range(3):
            _centre(work.centres, i, series[i], starts[i] + first, cells)
        for k in range(len(found.moments)):
            for c in range(cells):
                work.prior[k, c] = found.moments[k, first + c]

    for w in range(len(found.n)):
        stop = schedule.starts[w + 1]
        for event in range(schedule.starts[w], stop, 2):
            other = min(event + 1, stop - 1)  # A last event has no second.
            t, u = u64(rows[event]), u64(rows[other])
            a, b = weights[event], weights[other] * (other - event)
            for soon in range(event + AHEAD, min(other + AHEAD + 1, rows.size)):
                if width <= LANES and weights[soon] > 0:
                    for i in range(3):
                        prefetch(series[i], rows[soon], starts[i], width)
            for first in range(0, width, LANES):
                work, cells = works[first // LANES], min(width - first, LANES)
                at = starts[0] + first, starts[1] + first, starts[2] + first
                if a == 1 and b == -1:  # Twice, so that the usual case has no multiplications.
                    _add(work, series, at, cells, t, u, 1.0, -1.0)
                else:
                    _add(work, series, at, cells, t, u, a, b)
        for first in range(0, width, LANES):
            work, cells = works[first // LANES], min(width - first, LANES)
            if prior_samples > 0:  # Twice, so that each loop is compiled without the branch.
                _solve(work, cells, min_samples, prior_samples)
            else:
                _solve(work, cells, min_samples, 0.0)
            _deliver(work, cells, found, w, first)
    for c in range(width):
        put(found.moments, c, _moments(works[c // LANES], c % LANES))


@inlined
def _centre(centres: NDArray, product: int, values: NDArray, start: int, cells: int) -> None:
    """Sums are taken about one of a product's own values, so that no large offset cancels."""
    for t in range(0, len(values), len(values) // 32 + 1):
        for c in range(cells):
            value = values[t, u64(start + c)]
            centres[product, c] = choose(abs(value) < np.inf, value, centres[product, c])


@inlined
def _sample(work: Any, series: Any, starts: Any, t: Any, c: int) -> tuple[Any, ...]:
    """1 and the centred values, or zeros where any is missing."""
    centre = take(Three, work.centres, c)
    x = series[0][t, u64(starts[0] + c)] - centre.x
    y = series[1][t, u64(starts[1] + c)] - centre.y
    z = series[2][t, u64(starts[2] + c)] - centre.z
    there = abs(x + y + z) < np.inf
    return 1.0 if there else 0.0, x if there else 0.0, y if there else 0.0, z if there else 0.0


@inlined
def _with(sums: Sums, weight: float, sample: tuple[Any, ...]) -> Sums:
    n, x, y, z = sample
    wx, wy, wz = weight * x, weight * y, weight * z
    return Sums(
        sums.n + weight * n,
        sums.x + wx,
        sums.y + wy,
        sums.z + wz,
        multiply_add(wx, x, sums.xx),
        multiply_add(wy, y, sums.yy),
        multiply_add(wz, z, sums.zz),
        multiply_add(wx, y, sums.xy),
        multiply_add(wx, z, sums.xz),
        multiply_add(wy, z, sums.yz),
    )


@inlined
def _add(
    work: Any, series: Any, starts: Any, cells: int, t: Any, u: Any, a: float, b: float
) -> None:
    """Rows t and u, with weights a and b. Two at once halve the traffic to the sums."""
    wide_vectors()
    for c in range(cells):
        sums = _with(take(Sums, work.sums, c), a, _sample(work, series, starts, t, c))
        put(work.sums, c, _with(sums, b, _sample(work, series, starts, u, c)))


@inlined
def _moments(work: Any, c: int) -> Moments:
    s, peak = take(Sums, work.sums, c), take(Three, work.peaks, c)
    peak = Three(higher(s.xx, peak.x), higher(s.yy, peak.y), higher(s.zz, peak.z))
    put(work.peaks, c, peak)
    return Moments(
        equations.resolved(covariance(s.n, s.xx, s.x, s.x), s.n, peak.x),
        equations.resolved(covariance(s.n, s.yy, s.y, s.y), s.n, peak.y),
        equations.resolved(covariance(s.n, s.zz, s.z, s.z), s.n, peak.z),
        covariance(s.n, s.xy, s.x, s.y),
        covariance(s.n, s.xz, s.x, s.z),
        covariance(s.n, s.yz, s.y, s.z),
    )


@inlined
def _shrunk(q: Moments, n: float, prior: Moments, samples: float) -> Moments:
    return Moments(
        shrunk(q.xx, n, prior.xx, samples),
        shrunk(q.yy, n, prior.yy, samples),
        shrunk(q.zz, n, prior.zz, samples),
        shrunk(q.xy, n, prior.xy, samples),
        shrunk(q.xz, n, prior.xz, samples),
        shrunk(q.yz, n, prior.yz, samples),
    )


@inlined
def _solve(work: Any, cells: int, min_samples: float, prior_samples: float) -> None:
    wide_vectors()
    for c in range(cells):
        n, q = take(Sums, work.sums, c).n, _moments(work, c)
        if prior_samples > 0:
            q = _shrunk(q, n, take(Moments, work.prior, c), prior_samples)
        signal = Three(
            equations.signal_by_collocation(q.xy, q.xz, q.yz),
            equations.signal_by_collocation(q.xy, q.yz, q.xz),
            equations.signal_by_collocation(q.xz, q.yz, q.xy),
        )
        e = Three(
            equations.error_variance(q.xx, signal.x),
            equations.error_variance(q.yy, signal.y),
            equations.error_variance(q.zz, signal.z),
        )
        passed = Checks(
            enough_samples=n >= min_samples,
            variances_positive=(q.xx > 0) & (q.yy > 0) & (q.zz > 0),
            covariances_positive=(q.xy > 0) & (q.xz > 0) & (q.yz > 0),
            autocovariances_positive=True,
            errors_positive=has_error(e.x, q.xx) & has_error(e.y, q.yy) & has_error(e.z, q.zz),
            no_copies=True,
        )
        put(work.signal, c, signal)
        solvable = q.xy * q.xz * q.yz != 0
        put(work.error, c, e if solvable else Three(np.nan, np.nan, np.nan))
        work.status[c] = equations.status_of(n, passed)


@inlined
def _deliver(work: Any, cells: int, found: Estimate, w: int, first: int) -> None:
    wide_vectors()
    for i in range(3):
        for c in range(cells):
            found.signal[w, i, u64(first + c)] = work.signal[i, c]
        for c in range(cells):
            found.error[w, i, u64(first + c)] = work.error[i, c]
    for c in range(cells):
        found.n[w, u64(first + c)] = np.int32(take(Sums, work.sums, c).n)
    for c in range(cells):
        found.status[w, u64(first + c)] = work.status[c]
