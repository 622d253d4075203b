"""Fields that lie along the start of a forecast and its lead time, as one run of valid times."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from etcloud.sources.time.stamps import Times
from etcloud.variables.units import ratio


@dataclass(frozen=True)
class Leads:
    """Position `p` of the valid times is lead `p % count` of forecast `p // count`."""

    dim: Hashable
    count: int


def unfolded(
    header: xr.Dataset, dims: tuple[Hashable, ...], times: Times | None
) -> tuple[Times | None, Leads | None]:
    """The valid times, if `times` are the starts of forecasts and one of `dims` is their lead."""

    def has_role(dim: Hashable, name: str, standard_name: str) -> bool:
        return dim == name or header[dim].attrs.get("standard_name") == standard_name

    if times is None or times.dim is None or "valid_time" in header.variables:
        return times, None
    if has_role(times.dim, "forecast_initial_time", "forecast_reference_time"):
        for dim in (dim for dim in dims if has_role(dim, "forecast_hour", "forecast_period")):
            seconds = ratio(str(header[dim].attrs.get("units", "hours")), "s")
            if seconds and dim in header.variables:
                leads = np.rint(header[dim].values.astype(float) * seconds).astype(np.int64)
                stamps = (times.stamps[:, None] + leads).ravel()
                return replace(times, stamps=stamps, bounds=None), Leads(dim, leads.size)
    return times, None
