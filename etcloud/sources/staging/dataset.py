"""The Dataset of a view: its values with their coordinates and attributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from etcloud.sources.options import ReadOptions
from etcloud.sources.presets import preset_of
from etcloud.sources.scanning.series import Series
from etcloud.sources.space.grid import Grid
from etcloud.sources.staging.regridding import Regridding, space_of
from etcloud.sources.staging.time_coordinate import time_coords
from etcloud.sources.staging.time_steps import Retiming
from etcloud.sources.time.calendars import DAY_SECONDS
from etcloud.sources.time.intervals import MONTH_SECONDS
from etcloud.sources.time.local_days import zone_name
from etcloud.variables.derived import derive, ingredients
from etcloud.variables.gaps import MISSING_WHERE
from etcloud.variables.vocabulary import lookup


def as_dataset(
    values: Mapping[Series, Any],
    steps: Retiming,
    regridding: Regridding,
    options: ReadOptions,
    *,
    adds_et: bool,
) -> xr.Dataset:
    target, space = regridding.target, regridding.space(space_of(list(values)))
    variables = {}
    for series, array in values.items():
        dims = (*steps.sizes(series), *regridding.sizes(series))
        variables[series.name] = xr.Variable(dims, array, _attrs(series, steps, target))
    if adds_et and "et" not in variables and ingredients("et", variables):
        et = derive("et", variables).transpose(..., *space.sizes, missing_dims="ignore")
        et.attrs = lookup("et").attrs | inherited(variables["latent_heat_flux"].attrs)
        variables["et"] = et
    coords = time_coords(steps.edges) | space.coords
    dataset = xr.Dataset(variables, coords, {"Conventions": "CF-1.11"})
    clock = steps.frequency != "native" and options.local_days
    zone = zone_name(clock) if clock else preset_of(options).time_zone
    if zone and "time" in dataset.coords:
        dataset.attrs["time_zone"] = dataset["time"].attrs["time_zone"] = zone
    return dataset


def _attrs(series: Series, steps: Retiming, target: Grid | None) -> dict[str, Any]:
    attrs: dict[str, Any] = lookup(series.name).attrs | series.attrs
    if series.is_flux and steps.is_spread(series):
        is_monthly = MONTH_SECONDS <= series.step <= 31 * DAY_SECONDS
        days = 30.4 if is_monthly else round(series.step / DAY_SECONDS, 3)
        attrs["source_step_days"] = max(days, attrs.get("source_step_days", 0))
    if steps.frequency == "monthly" and attrs.get("source_step_days", np.inf) <= 31:
        del attrs["source_step_days"]
    if series.space.grid_mapping and not target:
        attrs["grid_mapping"] = series.space.grid_mapping
    return attrs


def inherited(attrs: dict[Any, Any]) -> dict[str, Any]:
    """The attributes that pass from a variable to one that is derived from it."""
    kept = ("source_step_days", "grid_mapping", "height", MISSING_WHERE)
    return {k: attrs[k] for k in kept if k in attrs}
