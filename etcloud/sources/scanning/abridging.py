"""Of a million hours in even steps, a request needs its period, and `inspect` only the ends."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from etcloud.sources.scanning.empty_years import Found, between_times
from etcloud.sources.scanning.series import Series
from etcloud.sources.scope import Scope
from etcloud.sources.time.calendars import DAY_SECONDS, REAL
from etcloud.sources.time.stamps import Times

_KEPT = 1000
"""Stamps at either end."""
_MARGIN = 40 * DAY_SECONDS
"""Around a period: another variable's month that it touches is read whole."""


def abridged(found: Found, scope: Scope) -> Found:
    if scope.purpose != "inspect" and (scope.period is None or scope.every_file):
        return found
    long = {
        times
        for piece, times in found.values()
        if times and not piece.leads and _is_long_and_even(times)
    }
    if scope.purpose == "inspect":
        ends = {t: replace(t, stamps=np.r_[t.stamps[:_KEPT], t.stamps[-_KEPT:]]) for t in long}
        return found | {
            key: (replace(piece, abridged=len(times.stamps) - 2 * _KEPT), ends[times])
            for key, (piece, times) in found.items()
            if times in ends
        }
    start, end = scope.span
    # A period that lies outside the record is told what the whole record is.
    around = {t for t in long if t.calendar == REAL and t.stamps[0] < end and t.stamps[-1] > start}
    return between_times(found, around, start - _MARGIN, end + _MARGIN)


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
