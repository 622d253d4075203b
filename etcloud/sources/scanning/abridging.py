"""Of a million hours in even steps, `inspect` needs only the first and the last few weeks."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from etcloud.sources.scanning.empty_years import Found
from etcloud.sources.scanning.series import Series
from etcloud.sources.time.calendars import DAY_SECONDS
from etcloud.sources.time.stamps import Times

_KEPT = 1000
"""Stamps at either end."""


def abridged(found: Found) -> Found:
    shorter = {
        times: replace(times, stamps=np.r_[times.stamps[:_KEPT], times.stamps[-_KEPT:]])
        for times in {times for _, times in found.values()}
        if times and _is_long_and_even(times)
    }
    return found | {
        key: (replace(piece, abridged=len(times.stamps) - 2 * _KEPT), shorter[times])
        for key, (piece, times) in found.items()
        if times in shorter
    }


def _is_long_and_even(times: Times) -> bool:
    if len(times.stamps) < 20 * _KEPT or times.bounds is not None:
        return False
    steps = np.diff(times.stamps)
    return bool(0 < steps[0] < DAY_SECONDS and (steps == steps[0]).all())


def all_intervals(series: Series) -> NDArray:
    """Its intervals, with those that were left out."""
    intervals, parts = series.intervals, [series.intervals]
    for step in np.flatnonzero(intervals[1:, 0] > intervals[:-1, 1]) if _has_hole(series) else ():
        (_, piece, position), (_, other, following) = series.places[
            np.searchsorted(series.places[:, 0], [step, step + 1])
        ]
        if piece == other and following - position == series.pieces[piece].abridged + 1 > 1:
            stride = (intervals[step + 1, 0] - intervals[step, 0]) // (following - position)
            parts.append(intervals[step] + stride * np.arange(1, following - position)[:, None])
    every = np.concatenate(parts)
    return every[np.argsort(every[:, 0], kind="stable")]


def _has_hole(series: Series) -> bool:
    return any(piece.abridged for piece in series.pieces)
