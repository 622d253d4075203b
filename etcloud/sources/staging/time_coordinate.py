"""The time axis of a view: steps that follow one another without a gap, on real dates."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from etcloud.errors import EtcloudError
from etcloud.sources.options import Frequency
from etcloud.sources.scanning.series import Series
from etcloud.sources.time.calendars import (
    DAY_SECONDS,
    month_of,
    month_start,
    real_intervals,
    show_span,
)
from etcloud.sources.time.intervals import MONTH_SECONDS, between, lengths, own_edges, regular_edges

_NANOSECOND_REACH = 2**63 // 10**9


def time_edges(
    everything: Sequence[Series], period: tuple[date, date] | None, frequency: Frequency
) -> NDArray | None:
    """The edges of the steps that touch both the record and `period`; None if all is static."""
    native = frequency == "native"
    by_step = sorted((series for series in everything if series.step), key=lambda s: s.step)
    covered = ((s.intervals[s.record(native=native)], s.calendar) for s in by_step)
    timed = [(intervals, calendar) for intervals, calendar in covered if len(intervals)]
    if not timed:
        return None
    if frequency == "monthly":
        months = [month_of(own[[0, -1]] - (0, 1), calendar) for own, calendar in timed]
        records = [month_start(month + np.array([0, 1])) for month in months]
    else:
        records = [real_intervals(own, calendar) for own, calendar in timed]
    start, end = min(r[0, 0] for r in records), max(r[-1, 1] for r in records)
    if native:
        edges = own_edges(records[0][lengths(records[0]) > 0], start, end)
    else:
        edges = regular_edges(start, end, DAY_SECONDS if frequency == "daily" else MONTH_SECONDS)
    if period is not None:
        first, last = (np.datetime64(day, "D").astype(np.int64) * DAY_SECONDS for day in period)
        kept = np.flatnonzero((edges[1:] > first) & (edges[:-1] < last + DAY_SECONDS))
        if not kept.size or first > last or first >= end or last + DAY_SECONDS <= start:
            raise EtcloudError(
                f"its record ({show_span(start, end)}) does not overlap the period "
                f"({show_span(first, last + DAY_SECONDS)}). Choose a period that the source covers."
            )
        edges = edges[kept[0] : kept[-1] + 2]
    return edges


def time_coords(edges: NDArray | None) -> dict[str, xr.Variable]:
    if edges is None:
        return {}
    if np.abs(edges).max() > _NANOSECOND_REACH:
        raise EtcloudError(
            f"the record covers {show_span(*edges[[0, -1]])}, but dates "
            "must lie between 1678 and 2261. Check the units of time, or give a period."
        )
    times = edges.astype("M8[s]").astype("M8[ns]")
    attrs = {"standard_name": "time", "axis": "T", "bounds": "time_bnds"}
    # CF wants a coordinate and its bounds in the same units.
    unit = "seconds" if (edges % DAY_SECONDS).any() else "days"
    encoding = {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
    return {
        "time": xr.Variable("time", times[:-1], attrs, encoding),
        "time_bnds": xr.Variable(("time", "bnds"), between(times), None, encoding),
    }
