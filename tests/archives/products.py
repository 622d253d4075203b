"""Replicas of public archives, with synthetic values from `world`. By default at full size."""

from functools import cache, partial

import numpy as np
import pyproj

from tests.archives import world
from tests.archives.replica import Array, Replica, coordinate
from tests.archives.world import DAY_SECONDS, daily_et, hour_number

__all__ = [
    "arco",
    "daily_et",
    "daymet",
    "earth_data_hub_daily",
    "earth_data_hub_hourly",
    "weatherbench2",
]

WATER = "m of water equivalent"

# The short name, the long name, the world's name, the units, and the factor from a day's mean.
ERA5_TOTALS = [
    ("e", "evaporation", "et", WATER, -1e-3),
    ("tp", "total_precipitation", "precipitation", "m", 1e-3),
    ("ro", "runoff", "runoff", "m", 1e-3),
    ("slhf", "surface_latent_heat_flux", "latent_heat_flux", "J m**-2", -DAY_SECONDS),
    ("sshf", "surface_sensible_heat_flux", "sensible_heat_flux", "J m**-2", -DAY_SECONDS),
    ("ssr", "surface_net_solar_radiation", "net_shortwave", "J m**-2", DAY_SECONDS),
    ("str", "surface_net_thermal_radiation", "net_longwave", "J m**-2", DAY_SECONDS),
    ("ssrd", "surface_solar_radiation_downwards", "shortwave_down", "J m**-2", DAY_SECONDS),
    ("strd", "surface_thermal_radiation_downwards", "longwave_down", "J m**-2", DAY_SECONDS),
]
ERA5_RATES = [
    ("mslhf", "mean_surface_latent_heat_flux", "latent_heat_flux", "W m**-2", -1),
    ("msshf", "mean_surface_sensible_heat_flux", "sensible_heat_flux", "W m**-2", -1),
    ("msnswrf", "mean_surface_net_short_wave_radiation_flux", "net_shortwave", "W m**-2", 1),
    ("msnlwrf", "mean_surface_net_long_wave_radiation_flux", "net_longwave", "W m**-2", 1),
    ("mtpr", "mean_total_precipitation_rate", "precipitation", "kg m**-2 s**-1", 1 / DAY_SECONDS),
]
ERA5_STATES = [
    ("t2m", "2m_temperature", "air_temperature", "K", 1),
    ("d2m", "2m_dewpoint_temperature", "dewpoint_temperature", "K", 1),
    ("skt", "skin_temperature", "surface_temperature", "K", 1),
    ("sp", "surface_pressure", "air_pressure", "Pa", 1),
    ("u10", "10m_u_component_of_wind", "eastward_wind", "m s**-1", 1),
    ("v10", "10m_v_component_of_wind", "northward_wind", "m s**-1", 1),
    ("swvl1", "volumetric_soil_water_layer_1", "soil_moisture", "m**3 m**-3", 1),
]
LEVELS = [1, 2, 3, 5, 7, 10, 20, 30, 50, 70, *range(100, 250, 25), *range(250, 750, 50)]
LEVELS += range(750, 1001, 25)
UPPER_AIR = {
    "temperature": ("K", "air_temperature", 250),
    "specific_humidity": ("kg kg**-1", "specific_humidity", 0.002),
    "geopotential": ("m**2 s**-2", "geopotential", 50_000),
    "u_component_of_wind": ("m s**-1", "eastward_wind", 10),
    "v_component_of_wind": ("m s**-1", "northward_wind", 1),
    "vertical_velocity": ("Pa s**-1", "lagrangian_tendency_of_air_pressure", 0.1),
}


def sampled(formula, name, factor, times, lats, lons, filled=None):
    """The values of an `Array` on these axes. It has no chunks outside the times `filled`."""

    def values(t, y, x):
        time = times[t]
        if filled and (time.max() < filled[0] or time.min() > filled[1]):
            return None
        return formula(name, time, lats[y], lons[x]) * np.float32(factor)

    return values


def constant(value, times=None, filled=None):
    def values(t, *_):
        is_empty = filled and (times[t].max() < filled[0] or times[t].min() > filled[1])
        return None if is_empty else value

    return values


def within(axis, low, high):
    return axis[(axis >= low - 1e-6) & (axis <= high + 1e-6)]


def cut(lats, lons, box):
    """The cells in `box`: west, south, east and north, in the longitudes of the archive."""
    return (within(lats, box[1], box[3]), within(lons, box[0], box[2])) if box else (lats, lons)


def hours_of(first, last, step=1):
    return np.arange(hour_number(first), hour_number(last) + 1, step)


def clock(dim, hours, since, unit="hours", calendar="proleptic_gregorian", **attrs):
    values = (hours - hour_number(since)) * {"seconds": 3600, "minutes": 60}.get(unit, 1)
    values = values // 24 if unit == "days" else values
    return coordinate(dim, values, units=f"{unit} since {since}", calendar=calendar, **attrs)


def degrees(lats, lons, names=("latitude", "longitude")):
    return {
        names[0]: coordinate(names[0], lats, units="degrees_north", long_name="latitude"),
        names[1]: coordinate(names[1], lons, units="degrees_east", long_name="longitude"),
    }


def arco(
    box=None,
    period=("1900-01-01", "2050-12-31T23"),
    filled=("1940-01-01", "2025-12-31", "2026-03-24"),
    hours_a_chunk=1,
):
    """`filled` has the first day, ERA5's last, and the last of the preliminary ERA5T."""
    hours = hours_of(*period)
    lats, lons = cut(np.linspace(90, -90, 721, dtype="f4"), np.arange(1440, dtype="f4") / 4, box)
    span = hour_number(filled[0]), hour_number(filled[2]) + 23
    dims, chunks = ("time", "latitude", "longitude"), (hours_a_chunk, len(lats), len(lons))
    arrays = {"time": clock("time", hours, "1900-01-01"), **degrees(lats, lons)}
    arrays["level"] = coordinate("level", LEVELS, units="Hectopascal(hPa)")
    for table, formula, per in (
        (ERA5_TOTALS, world.hourly, 24),
        (ERA5_RATES, world.hourly, 1),
        (ERA5_STATES, world.instant, 1),
    ):
        for short, long, name, units, factor in table:
            attrs = {"long_name": long.replace("_", " "), "short_name": short, "units": units}
            values = sampled(formula, name, factor / per, hours, lats, lons, span)
            arrays[long] = Array(dims, values, attrs, chunks)
    for name, (units, standard_name, value) in UPPER_AIR.items():
        arrays[name] = Array(
            ("time", "level", *dims[1:]),
            constant(value, hours, span),
            {"units": units, "standard_name": standard_name},
            (1, len(LEVELS), *chunks[1:]),
        )
    for number in range(273 + 4 - len(arrays)):
        arrays[f"other_field_{number}"] = Array(dims, constant(1, hours, span), {}, chunks)
    keys = ("valid_time_start", "valid_time_stop", "valid_time_stop_era5t")
    updated = f"{np.datetime64(filled[2]) + 6} 01:52:14.528217+00:00"
    return Replica(arrays, dict(zip(keys, filled, strict=True)) | {"last_updated": updated})


def era5_land_cells(box):
    return cut(np.round(90 - np.arange(1472) / 10, 1), np.arange(3600) / 10, box)


def from_grib(short, long, units, step_type):
    """The attributes that cfgrib gives a field."""
    grib = {"shortName": short, "cfVarName": short, "units": units, "stepType": step_type}
    grib |= {"dataType": "fc", "gridType": "regular_ll", "typeOfLevel": "surface", "stepUnits": 1}
    attrs = {f"GRIB_{key}": value for key, value in grib.items()}
    return attrs | {"long_name": long.replace("_", " "), "standard_name": "unknown", "units": units}


GRIB_ROOT = {
    "Conventions": "CF-1.7",
    "GRIB_centre": "ecmf",
    "GRIB_centreDescription": "European Centre for Medium-Range Weather Forecasts",
    "GRIB_edition": 1,
    "GRIB_subCentre": 0,
    "history": "2024-10-29T12:11 GRIB to CDM+CF via cfgrib-0.9.14.1/ecCodes-2.36.0",
    "institution": "European Centre for Medium-Range Weather Forecasts",
}
SCALARS = {"number": "<i8", "surface": "<f8", "depthBelowLandLayer": "<f8"}


def earth_data_hub_hourly(zarr_format=2, box=None, period=("1950-01-01", "2026-05-31T23")):
    """ERA5-Land. Each format of Zarr has its own store there, with its own chunks."""
    hours, (lats, lons) = hours_of(*period), era5_land_cells(box)
    dims = ("valid_time", "latitude", "longitude")
    chunks = (2880, 64, 64) if zarr_format == 2 else (1440, 50, 100)
    chunks = tuple(map(min, chunks, map(len, (hours, lats, lons))))
    arrays = {"valid_time": clock("valid_time", hours, "1950-01-01"), **degrees(lats, lons)}
    arrays |= {name: Array((), np.zeros((), dtype), dtype=dtype) for name, dtype in SCALARS.items()}
    scalars = {"coordinates": " ".join(SCALARS)}
    for table, formula, step_type in (
        (ERA5_TOTALS, world.running, "accum"),
        (ERA5_STATES, world.instant, "instant"),
    ):
        for short, long, name, units, factor in table:
            attrs = from_grib(short, long, units, step_type) | scalars
            arrays[short] = Array(
                dims, sampled(formula, name, factor, hours, lats, lons), attrs, chunks
            )
    for number in range(50 - len(ERA5_TOTALS) - len(ERA5_STATES)):
        attrs = from_grib(f"other{number}", "other field", "~", "instant") | scalars
        arrays[f"other{number}"] = Array(dims, constant(1), attrs, chunks)
    return Replica(arrays, dict(GRIB_ROOT), zarr_format)


def earth_data_hub_daily(box=None, period=("1950-01-01", "2026-05-31"), unit="seconds"):
    """Its units of time and root attributes are not known. These look the most like a download."""
    hours, (lats, lons) = hours_of(*period, 24), era5_land_cells(box)
    dims = ("valid_time", "latitude", "longitude")
    chunks = tuple(map(min, (75, 150, 300), map(len, (hours, lats, lons))))
    arrays = {"valid_time": clock("valid_time", hours, "1970-01-01", unit), **degrees(lats, lons)}
    arrays |= {name: Array((), np.zeros((), dtype), dtype=dtype) for name, dtype in SCALARS.items()}
    for table, step_type in ((ERA5_TOTALS, "accum"), (ERA5_STATES, "instant")):
        for short, long, name, units, factor in table:
            if short not in ("slhf", "sshf", "strd", "skt"):
                attrs = from_grib(short, long, units, step_type)
                values = sampled(world.daily, name, factor, hours // 24, lats, lons)
                arrays[short] = Array(
                    dims, values, attrs | {"coordinates": " ".join(SCALARS)}, chunks
                )
    for short, units, value in (("pev", "m", -0.005), ("swvl2", "m**3 m**-3", 0.3)):
        arrays[short] = Array(
            dims, constant(value), from_grib(short, short, units, "accum"), chunks
        )
    return Replica(arrays, dict(GRIB_ROOT), 3)


def weatherbench2(box=None, period=("1959-01-01", "2023-01-10T18")):
    hours = hours_of(*period, 6)
    lats, lons = cut(np.linspace(90, -90, 721, dtype="f4"), np.arange(1440, dtype="f4") / 4, box)
    dims, chunks = ("time", "latitude", "longitude"), (1, len(lats), len(lons))
    arrays = {"time": clock("time", hours, "1959-01-01"), **degrees(lats, lons)}
    for table, formula in ((ERA5_RATES[:4], world.hourly), (ERA5_STATES, world.instant)):
        for short, long, name, units, factor in table:
            values = sampled(formula, name, factor, hours, lats, lons)
            arrays[long] = Array(dims, values, {"short_name": short, "units": units}, chunks)

    def summed(count, name, hour, lat, lon):
        return sum(world.hourly(name, hour - back, lat, lon) for back in range(count))

    for count in (6, 12, 24):
        values = sampled(partial(summed, count), "precipitation", 1e-3 / 24, hours, lats, lons)
        attrs = {"long_name": "Total precipitation", "short_name": "tp", "units": "m"}
        arrays[f"total_precipitation_{count}hr"] = Array(dims, values, attrs, chunks)
    arrays["10m_wind_speed"] = Array(dims, constant(4.5), {}, chunks)
    arrays["level"] = coordinate(
        "level", [50, 100, 150, 200, 250, *range(300, 701, 100), 850, 925, 1000]
    )
    for name, (units, standard_name, value) in UPPER_AIR.items():
        attrs = {"units": units, "standard_name": standard_name}
        arrays[name] = Array(
            ("time", "level", *dims[1:]), constant(value), attrs, (1, 13, *chunks[1:])
        )
    return Replica(arrays)


DAYMET_MAPPING = {
    "grid_mapping_name": "lambert_conformal_conic",
    "longitude_of_central_meridian": -100.0,
    "latitude_of_projection_origin": 42.5,
    "standard_parallel": [25.0, 60.0],
    "false_easting": 0.0,
    "false_northing": 0.0,
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
}


@cache
def _daymet_projection():
    return pyproj.Proj("+proj=lcc +lon_0=-100 +lat_0=42.5 +lat_1=25 +lat_2=60 +ellps=WGS84")


def daylight_seconds(day, lat):
    season = np.sin((world.day_number(day) - 80) * 2 * np.pi / 365.25)
    return (43200 + 20000 * np.sin(np.radians(lat)) * season).astype("f4")


def _daymet_value(field, day, lat, lon):
    if field == "dayl":
        return daylight_seconds(day, lat)
    if field == "srad":
        return (
            world.daily("shortwave_down", day, lat, lon) * DAY_SECONDS / daylight_seconds(day, lat)
        )
    if field in ("tmax", "tmin"):
        return (
            world.daily("air_temperature", day, lat, lon) - 273.15 + (6 if field == "tmax" else -6)
        )
    if field == "vp":
        return world.daily("specific_humidity", day, lat, lon) * 150_000
    return world.daily("precipitation", day, lat, lon) * (field == "prcp")


def daymet(shrink=5, years=(1980, 2020)):
    """Cells of 1 km around 42.5° N, 100° W. Each side has a `shrink`th of its cells."""
    y = (4984000 - 1000 * np.arange(8075)).astype("f4")
    x = (-4560250 + 1000 * np.arange(7814)).astype("f4")
    y, x = (axis[np.sort(np.argsort(abs(axis))[: len(axis) // shrink])] for axis in (y, x))
    firsts = world.day_number([f"{year}-01-01" for year in range(years[0], years[1] + 1)])
    days = (firsts[:, None] + np.arange(365)).ravel()
    since = days - world.day_number("1980-01-01")
    chunks = tuple(map(min, (365, 284, 584), map(len, (days, y, x))))

    def place(row, column):
        return _daymet_projection()(*np.broadcast_arrays(x[column], y[row]), inverse=True)[::-1]

    def values(field, t, row, column):
        return _daymet_value(field, days[t], *place(row, column))

    time = {"units": "days since 1980-01-01 00:00:00", "calendar": "standard"}
    arrays = {
        "time": coordinate("time", since + 0.5, **time, bounds="time_bnds", standard_name="time"),
        "time_bnds": Array(("time", "nv"), since[:, None] + np.arange(2.0), time, dtype="<f8"),
        "yearday": Array(("time",), np.arange(len(days)) % 365 + 1, dtype="<i2"),
        "y": coordinate("y", y, units="m", standard_name="projection_y_coordinate"),
        "x": coordinate("x", x, units="m", standard_name="projection_x_coordinate"),
        "lambert_conformal_conic": Array((), np.zeros((), "i2"), DAYMET_MAPPING, dtype="<i2"),
    }
    for at, (name, standard_name, units) in enumerate(
        [("lat", "latitude", "degrees_north"), ("lon", "longitude", "degrees_east")]
    ):
        attrs = {"standard_name": standard_name, "units": units}
        arrays[name] = Array(("y", "x"), lambda *cell, at=at: place(*cell)[at], attrs, chunks[1:])
    for field, long_name, units, method in [
        ("dayl", "day length", "s", "area: mean"),
        ("prcp", "daily total precipitation", "mm/day", "area: mean time: sum"),
        ("srad", "daylight average incident shortwave radiation", "W/m2", "area: mean time: mean"),
        ("swe", "snow water equivalent", "kg/m2", "area: mean time: mean"),
        ("tmax", "daily maximum temperature", "degrees C", "area: mean time: maximum"),
        ("tmin", "daily minimum temperature", "degrees C", "area: mean time: minimum"),
        ("vp", "daily average vapor pressure", "Pa", "area: mean time: mean"),
    ]:
        attrs = {"long_name": long_name, "units": units, "cell_methods": method}
        attrs |= {"coordinates": "lat lon", "grid_mapping": "lambert_conformal_conic"}
        arrays[field] = Array(("time", "y", "x"), partial(values, field), attrs, chunks)
    root = {
        "Conventions": "CF-1.6",
        "source": "Daymet Software Version 4.0",
        "start_year": years[0],
    }
    return Replica(arrays, root | {"Version_data": "Daymet Data Version 4.0"}, sizes={"nv": 2})
