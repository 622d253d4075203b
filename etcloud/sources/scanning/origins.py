"""Whether a weather model's field is as it was downloaded, or already a statistic over time."""

import re
from typing import Literal

import xarray as xr

from etcloud.sources.files.access import File
from etcloud.sources.presets.lookalikes import is_named_as_daily_copy
from etcloud.sources.time.calendars import DAY_SECONDS
from etcloud.sources.time.intervals import lengths
from etcloud.sources.time.stamps import Times

Origin = Literal["download", "daily", "total", "sum", "mean", "statistic", "untold"]
"""A `total` is surely that of its own step. A `sum` may have added up the wrong things. A `daily`
field lies in a known daily copy, and is the total or the mean of its own date."""

STATISTICS = {"daily", "total", "sum", "mean", "statistic"}

# CF's cell_methods, CDO's operators, and earthkit's entry in the history and in file names.
_STATISTIC = re.compile(
    r"(?:time: *|\b(?:day|mon|timsel)|_reduce\(.*?how=|_daily-)(sum|mean|avg|max|min)"
)
_RETIMED = re.compile(r"shifttime|set(taxis|time|date|day)|\bncap2?\b|\bncra\b")
# The Climate Data Store's, new and old. xarray picks others for times that it has changed.
_DOWNLOADED_CLOCKS = ("seconds since 1970-01-01", "hours since 1900-01-01")


def origin_of(file: File, header: xr.Dataset, name: str, times: Times | None) -> Origin:
    if file.format.is_model_output:
        return "download"
    if name.endswith("_sum"):  # Earth Engine's daily and monthly aggregates
        return "total"
    attrs, history = header.variables[name].attrs, str(header.attrs.get("history", ""))
    clocks = [v.attrs for key, v in header.variables.items() if key in ("time", "valid_time")]
    told = f"{attrs.get('cell_methods')} {history} {file.url.rpartition('/')[2]}"
    found = {kind.replace("avg", "mean") for kind in _STATISTIC.findall(told)}
    if found or any("time_shift" in clock for clock in clocks):
        return "sum" if found == {"sum"} else "mean" if found == {"mean"} else "statistic"
    if times and times.bounds is not None and lengths(times.bounds).min() >= 0.75 * DAY_SECONDS:
        return "total"
    is_signed = "expver" in header.variables or "grib_to_netcdf" in history
    # The Climate Data Store gives no Zarr: whoever built the store may have moved its stamps.
    is_store = bool(file.format.root_files)
    if is_named_as_daily_copy(file.url) and (is_store or not is_signed):
        return "daily"
    # GRIB_ attributes alone prove nothing, since they outlive a resampling. So may the units of
    # time. cfgrib's coordinate `surface`, without its `step`, shows what was saved from a store.
    is_saved = "surface" in header.variables and "step" not in header.variables
    is_rebuilt = is_store or ((is_saved or file.format.is_given) and not is_signed)
    converted = ("GRIB_centre" in header.attrs or "grib_to_netcdf" in history) and not is_rebuilt
    kept = any(str(clock.get("units")).startswith(_DOWNLOADED_CLOCKS) for clock in clocks)
    return "download" if converted and kept and not _RETIMED.search(history) else "untold"
