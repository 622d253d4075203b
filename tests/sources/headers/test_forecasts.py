"""Forecasts as NCAR lays out ERA5's, and a mean over daylight as Daymet's. All is synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from etcloud import EtcloudError, read
from etcloud.sources import ReadOptions, open_source

ET = {"et": {"name": "E", "accumulated": 1, "scale": -1}}


def forecasts(first, count, hours=range(1, 13)):
    """Each hour's ET in mm/day is the day of the month in which it begins, less its hour / 100."""
    starts = pd.date_range(first, periods=count, freq="12h")
    begins = pd.DatetimeIndex(
        (starts.values[:, None] + (np.array(hours) - 1).astype("m8[h]")).ravel()
    )
    rate = (begins.day - begins.hour / 100).values.reshape(count, -1, 1, 1) * np.ones((2, 3))
    coords = {
        "forecast_initial_time": starts,
        "forecast_hour": ("forecast_hour", [*hours], {"units": "hours"}),
        "latitude": [11.0, 10.0],
        "longitude": [20.0, 21.0, 22.0],
    }
    return xr.Dataset({"E": ([*coords], (-rate / 24e3).astype("f4"), {"units": "m"})}, coords)


@pytest.mark.parametrize("chunks", [(1, 12, 2, 3), (3, 5, 1, 2)])
def test_every_hour_of_every_forecast_lands_at_its_valid_time(save, chunks):
    parts = forecasts("2001-01-01T06", 6), forecasts("2001-01-04T06", 6)
    for part in parts:
        part.E.encoding["chunksizes"] = chunks
    path = save(*parts)
    hourly = read(path, variables=ET).et.load()
    time = hourly.indexes["time"]
    assert (len(time), str(time[0])) == (144, "2001-01-01 06:00:00")
    np.testing.assert_allclose(hourly[:, 0, 0], time.day - time.hour / 100, rtol=1e-5)
    daily = read(path, variables=ET, frequency="daily", period=("2001-01-02", "2001-01-06"))
    np.testing.assert_allclose(daily.et[:, 1, 2], np.arange(2, 7) - 0.115, rtol=1e-5)
    source = open_source(ReadOptions(path=path, variables=ET))
    for steps in slice(5, 6), slice(11, 26), slice(70, 75):
        np.testing.assert_array_equal(source.part(steps).load().et, hourly[steps])


def test_one_lead_time_counts_too(save):
    data = forecasts("2001-01-01T06", 4, hours=[9])
    found = read(save(data), variables={"et": {"name": "E", "scale": -24, "stamp": "end"}})
    assert str(found.time_bnds.values[0, 1])[:13] == "2001-01-01T15"


def test_a_mean_over_daylight_becomes_that_of_the_day(field, save):
    srad = field(name="srad", units="W/m2")
    srad.srad.values *= 100
    dayl = field(name="dayl", units="s", seed=1)
    dayl.dayl.values *= 10_000
    variables = {"shortwave_down": {"name": "srad", "daylight": "dayl"}}
    for path in save(srad, dayl), save(xr.merge([srad, dayl])):
        found = read(path, variables=variables).shortwave_down
        np.testing.assert_allclose(found, srad.srad * dayl.dayl / 86400, rtol=1e-6)
    with pytest.raises(EtcloudError, match="no file has their length, 'dayl'"):
        read(save(srad), variables=variables)
