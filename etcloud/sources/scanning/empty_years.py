"""Stores whose time axis is laid out far beyond the years that have been filled."""

import bisect
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etcloud.errors import warn
from etcloud.sources.files.opening import Files
from etcloud.sources.scanning.pieces import Piece
from etcloud.sources.scope import Scope
from etcloud.sources.time.calendars import DAY_SECONDS, REAL, show
from etcloud.sources.time.intervals import YEAR_SECONDS
from etcloud.sources.time.stamps import Times

Found = dict[str, tuple[Piece, Times | None]]

_TRIES = (0.5, 0.25, 0.75, 0.125, 0.875)
"""Where along the axis a filled step is looked for."""


def without_empty_years(
    found: Found, attrs: Mapping[Any, Any], files: Files, scope: Scope
) -> Found:
    """The variables of one file, each with its filled steps alone. `attrs` are the file's."""
    timed = [
        (p, t) for p, t in found.values() if t and t.dim and t.calendar == REAL and not p.leads
    ]
    if not timed:
        return found
    span = _stated(attrs, timed[0][1].stamps, timed[0][0].file.url, scope)
    if span is None and scope.period is None:
        span = _probed(timed, files)
    if span is None:
        return found
    return between_times(found, {times for _, times in timed}, *span)


def between_times(found: Found, axes: set[Times], start: float, end: float) -> Found:
    """The variables on these time axes, without their stamps before `start` and from `end` on."""
    cuts = {times: _cut(times, start, end) for times in axes}
    return found | {
        key: (replace(piece, skipped=piece.skipped + cuts[times][0]), cuts[times][1])
        for key, (piece, times) in found.items()
        if times in cuts
    }


def _cut(times: Times, start: float, end: float) -> tuple[int, Times]:
    kept = np.flatnonzero((times.stamps >= start) & (times.stamps < end))
    if not kept.size:
        return 0, times
    steps = slice(kept[0], kept[-1] + 1)
    bounds = None if times.bounds is None else times.bounds[steps]
    return int(kept[0]), replace(times, stamps=times.stamps[steps].copy(), bounds=bounds)


def _stated(
    attrs: Mapping[Any, Any], stamps: NDArray, url: str, scope: Scope
) -> tuple[int, int] | None:
    """By the attributes of ARCO-ERA5, which name the first and the last day that are filled."""
    days = {}
    for key in ("valid_time_start", "valid_time_stop", "valid_time_stop_era5t"):
        with suppress(KeyError, ValueError):
            days[key] = int(np.datetime64(str(attrs[key])[:10], "s").astype(np.int64))
    if not {"valid_time_start", "valid_time_stop"} <= days.keys():
        return None
    first, final, last = days["valid_time_start"], days["valid_time_stop"], max(days.values())
    # A user's copy keeps these attributes, also when later days are added to it.
    if stamps.min() >= first and stamps.max() < time.time():
        return None
    if final < last and scope.span[1] > final + DAY_SECONDS and scope.span[0] <= last:
        warn(
            f"{url} is preliminary (ERA5T) after {show(final)}, and those values may be revised. "
            "For final values alone, end the period there."
        )
    return first, last + DAY_SECONDS


def _probed(timed: list[tuple[Piece, Times]], files: Files) -> tuple[int, int] | None:
    """By asking a server which chunks it has. Only a chunk of the whole map proves anything."""
    (head, times), others = timed[0], [piece for piece, _ in timed[1:]]
    stamps = times.stamps
    if not (
        all(own is times and piece.has_maps_as_objects for piece, own in timed)
        and stamps[-1] - stamps[0] > 2 * YEAR_SECONDS
        and (np.diff(stamps) > 0).all()
    ):
        return None

    def is_filled(step: int, piece: Piece = head) -> bool:
        return files.has_object(piece.file, piece.object_at(step))

    first, stop = _filled_run(is_filled, len(stamps))
    # A few steps that are missing at either end are an ordinary gap.
    first = first if stamps[first] - stamps[0] >= YEAR_SECONDS else 0
    stop = stop if stamps[-1] - stamps[stop - 1] >= YEAR_SECONDS else len(stamps)
    beyond = [step for step in (first - 1, stop) if 0 <= step < len(stamps)]
    if not beyond or any(is_filled(step, piece) for piece in others for step in beyond):
        return None
    tries = (int(share * len(stamps)) for share in _TRIES)
    if any(is_filled(step) for step in tries if not first <= step < stop):
        return None
    days = [show(stamps[step])[:10] for step in (0, -1, first, stop - 1)]
    warn(
        f"the time axis of {head.file.url} runs from {days[0]} to {days[1]}, but a search found "
        f"values only from {days[2]} to {days[3]}, and the rest is left out. If it has values too, "
        "give a period."
    )
    return int(stamps[first]), int(stamps[stop - 1]) + 1


def _filled_run(is_filled: Callable[[int], bool], count: int) -> tuple[int, int]:
    """The ends of a run of filled steps, by bisection. All the steps if none is found."""
    starts_filled, ends_filled = is_filled(0), is_filled(count - 1)
    tries = (int(share * count) for share in _TRIES)
    known = 0 if starts_filled else count - 1 if ends_filled else next(filter(is_filled, tries), -1)
    if known < 0 or (starts_filled and ends_filled):
        return 0, count
    steps = range(count)
    first = 0 if starts_filled else bisect.bisect_left(steps, True, 0, known, key=is_filled)
    if ends_filled:
        return first, count
    return first, bisect.bisect_left(steps, True, known, key=lambda step: not is_filled(step))
