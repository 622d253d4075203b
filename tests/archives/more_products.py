"""Replicas of the other Zarr archives: the Planetary Computer's, AORC, the USGS's and Pangeo's."""

from functools import partial

import numpy as np
import pyproj

from tests.archives import world
from tests.archives.products import clock, constant, cut, degrees, hours_of, sampled
from tests.archives.replica import Array, Replica, coordinate
from tests.archives.world import DAY_SECONDS

MAP = ("time", "lat", "lon")


def _fitted(chunks, *axes):
    return tuple(map(min, chunks, map(len, axes)))


def _raised(by, name, day, lat, lon):
    return world.daily(name, day, lat, lon) + np.float32(by)


def gridmet(box=None, period=("1979-01-01", "2020-12-31")):
    """The Planetary Computer's. Its temperature and relative humidity are the daily minima."""
    hours = hours_of(*period, 24)
    lats, lons = cut(49.4 - np.arange(585) / 24, -124.76666663333334 + np.arange(1386) / 24, box)
    arrays = {"time": clock("time", hours, "1900-01-01", "days"), **degrees(lats, lons, MAP[1:])}
    axes = hours // 24, lats, lons
    of_day = partial(sampled, world.daily)
    for field, short, units, description, values in [
        ("air_temperature", "tmmn", "K", "Daily Minimum Temperature",
         sampled(partial(_raised, -6), "air_temperature", 1, *axes)),
        ("relative_humidity", "rmin", "%", "Daily Minimum Relative Humidity", constant(30)),
        ("specific_humidity", "sph", "kg/kg", "Daily mean specific humidity",
         of_day("specific_humidity", 1, *axes)),
        ("mean_vapor_pressure_deficit", "vpd", "kPa", "mean vapor presure deficit", constant(1.2)),
        ("wind_speed", "vs", "m/s", "Daily Mean Wind Speed", constant(4.5)),
        ("precipitation_amount", "pr", "mm", "Daily Accumulated Precipitation",
         of_day("precipitation", 1, *axes)),
        ("surface_downwelling_shortwave_flux_in_air", "srad", "W m-2", "Daily Mean shortwave",
         of_day("shortwave_down", 1, *axes)),
        ("potential_evapotranspiration", "pet", "mm", "Daily reference ET", constant(6)),
    ]:  # fmt: skip
        attrs = {"units": units, "long_name": short, "standard_name": short}
        attrs |= {"description": description, "dimensions": "lon lat time", "grid_mapping": "crs"}
        arrays[field] = Array(MAP, values, attrs, _fitted((30, 585, 1386), *axes))
    return Replica(arrays)


def monthly_mean(name, month, lat, lon):
    """`month` is a date in it, or its number since 1970."""
    month = np.asarray(month).astype("M8[M]")
    first, count = world.day_number(month), world.day_number(month + 1) - world.day_number(month)
    return (
        sum(world.daily(name, first + day, lat, lon) * (day < count) for day in range(31)) / count
    )


def terraclimate(box=None, period=("1958-01", "2021-12")):
    months = np.arange(np.datetime64(period[0]), np.datetime64(period[1]) + 1)
    lats, lons = cut(90 - (np.arange(4320) + 0.5) / 24, (np.arange(8640) + 0.5) / 24 - 180, box)
    time = clock("time", 24 * world.day_number(months), "1900-01-01", "days")
    arrays, axes = {"time": time, **degrees(lats, lons, MAP[1:])}, (months, lats, lons)

    def total(name, month, lat, lon):
        days = world.day_number(month + 1) - world.day_number(month)
        return monthly_mean(name, month, lat, lon) * days

    def celsius(by):
        return sampled(lambda *at: monthly_mean(*at) - 273.15 + by, "air_temperature", 1, *axes)

    for field, standard_name, units, values in [
        ("aet", "water_evaporation_amount", "mm", sampled(total, "et", 1, *axes)),
        ("pet", "water_potential_evaporation_amount", "mm", sampled(total, "et", 2, *axes)),
        ("ppt", "precipitation_amount", "mm", sampled(total, "precipitation", 1, *axes)),
        ("q", "runoff_amount", "mm", sampled(total, "runoff", 1, *axes)),
        ("soil", "soil_moisture_content", "mm", constant(80)),
        ("tmax", "air_temperature", "degC", celsius(6)),
        ("tmin", "air_temperature", "degC", celsius(-6)),
        ("vap", "water_vapor_partial_pressure_in_air", "kPa", constant(1.1)),
        ("vpd", "vapor_pressure_deficit", "kPa", constant(0.9)),
        ("ws", "wind_speed", "m/s", constant(4.5)),
        ("srad", "downwelling_shortwave_flux_in_air", "W/m^2",
         sampled(monthly_mean, "shortwave_down", 1, *axes)),
    ]:  # fmt: skip
        attrs = {"units": units, "long_name": standard_name, "standard_name": standard_name}
        arrays[field] = Array(MAP, values, attrs, _fitted((12, 1024, 1024), *axes))
    return Replica(arrays)


CONUS404_TOTALS = {  # the world's name, the units, and the factor from a day's mean to its total
    "ACETLSM": ("et", "mm", 1),
    "ACETRAN": ("et", "mm", 0.6),
    "ACEDIR": ("et", "mm", 0.3),
    "ACECAN": ("et", "mm", 0.1),
    "PREC_ACC_NC": ("precipitation", "mm", 1),
    "ACRUNSF": ("runoff", "mm", 0.25),
    "ACRUNSB": ("runoff", "mm", 0.75),
    "ACLHFLSM": ("latent_heat_flux", "kJ/m2", 86.4),
    "ACSHFLSM": ("sensible_heat_flux", "kJ/m2", 86.4),
    "ACGHFLSM": ("sensible_heat_flux", "kJ/m2", 8.64),
    "ACSWDNLSM": ("shortwave_down", "kJ/m2", 86.4),
    "ACSWUPLSM": ("shortwave_down", "kJ/m2", 86.4 * 40 / 210),
    "ACLWDNLSM": ("longwave_down", "kJ/m2", 86.4),
    "ACLWUPLSM": ("longwave_down", "kJ/m2", 86.4 * 370 / 320),
}
CONUS404_STATES = {
    "T2": ("air_temperature", "K", 1),
    "TD2": ("dewpoint_temperature", "K", 1),
    "TSK": ("surface_temperature", "K", 1),
    "PSFC": ("air_pressure", "Pa", 1),
    "Q2": ("specific_humidity", "kg kg-1", 1.007),
    "U10": ("eastward_wind", "m s-1", 1),
    "V10": ("northward_wind", "m s-1", 1),
}
CONUS404_MAPPING = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [30.0, 50.0],
    "latitude_of_projection_origin": 39.1,
    "longitude_of_central_meridian": -97.9,
    "semi_major_axis": 6370000.0,
    "semi_minor_axis": 6370000.0,
}


def conus404(shrink=1, period=("1979-10-01", "2022-09-30T23"), usgs=False, daily=False):
    """The Planetary Computer's, or the USGS's, which is taken to have a grid mapping."""
    hours = hours_of(*period, 24 if daily else 1)
    y, x = (4000.0 * (np.arange(n // shrink) - n // shrink // 2) for n in (1015, 1367))
    projection = pyproj.Proj("+proj=lcc +lat_1=30 +lat_2=50 +lat_0=39.1 +lon_0=-97.9 +R=6370000")
    lon, lat = projection(*np.meshgrid(x, y), inverse=True)
    space = ("y", "x") if usgs else ("south_north", "west_east")
    dims, chunks = ("time", *space), (1 if shrink == 1 else len(hours), len(y), len(x))
    arrays = {
        "time": clock("time", hours, "1979-10-01"),
        "lat": Array(space, lat, {"units": "degree_north"}),
        "lon": Array(space, lon, {"units": "degree_east"}),
    }
    common = {"coordinates": "lat lon"}
    if usgs:
        arrays["y"] = coordinate("y", y, units="m", standard_name="projection_y_coordinate")
        arrays["x"] = coordinate("x", x, units="m", standard_name="projection_x_coordinate")
        arrays["crs"] = Array((), np.zeros((), "i8"), CONUS404_MAPPING, dtype="<i8")
        common["grid_mapping"] = "crs"

    def values(formula, name, factor, t, row, column):
        place = lat[row, column], lon[row, column]
        if daily:
            return factor * world.daily(name, hours[t] // 24, *place)
        return factor * formula(name, hours[t], *place) / (24 if name in world.DAILY else 1)

    for table, formula in ((CONUS404_TOTALS, world.hourly), (CONUS404_STATES, world.instant)):
        for field, (name, units, factor) in table.items():
            made = partial(values, formula, name, factor)
            arrays[field] = Array(dims, made, common | {"units": units}, chunks)

    def soil(t, layer, *cell):
        return values(world.instant, "soil_moisture", 1, t, *cell) + 0.05 * layer

    def bucket(t, *_):
        return (hours[t] - world.hour_number("1979-10-01")) * 3600 * 190.0 % 1e9

    layered = ("time", "soil_layers_stag", *space)
    arrays["SMOIS"] = Array(
        layered, soil, common | {"units": "m3 m-3"}, (chunks[0], 1, *chunks[1:])
    )
    arrays["ACSWDNB"] = Array(dims, bucket, common | {"units": "J m-2"}, chunks)
    arrays["I_ACSWDNB"] = Array(dims, constant(240), common | {"units": "J m-2"}, chunks)
    sizes = {"soil_layers_stag": 4, "south_north": len(y), "west_east": len(x)}
    return Replica(arrays, {"TITLE": " OUTPUT FROM WRF V3.9.1.1 MODEL"}, sizes=sizes)


def aorc(year, box=None, period=None):
    """One year's store."""
    hours = hours_of(*(period or (f"{year}-01-01", f"{year}-12-31T23")))
    lats, lons = cut(20 + np.arange(4201) / 120, -130 + np.arange(8401) / 120, box)
    time = clock("time", hours, "1970-01-01", "seconds")
    arrays, axes = {"time": time, **degrees(lats, lons)}, (hours, lats, lons)

    def radiation(name, hour, *place):
        return (world.hourly(name, hour, *place) + world.hourly(name, hour + 1, *place)) / 2

    for field, formula, name, units, factor in [
        ("APCP_surface", world.hourly, "precipitation", "kg/m^2", 1 / 24),
        ("TMP_2maboveground", world.instant, "air_temperature", "K", 1),
        ("SPFH_2maboveground", world.instant, "specific_humidity", "kg/kg", 1),
        ("PRES_surface", world.instant, "air_pressure", "Pa", 1),
        ("DSWRF_surface", radiation, "shortwave_down", "W/m^2", 1),
        ("DLWRF_surface", radiation, "longwave_down", "W/m^2", 1),
        ("UGRD_10maboveground", world.instant, "eastward_wind", "m/s", 1),
        ("VGRD_10maboveground", world.instant, "northward_wind", "m/s", 1),
    ]:
        arrays[field] = Array(
            ("time", "latitude", "longitude"),
            sampled(formula, name, factor, *axes),
            {"units": units, "short_name": field},
            _fitted((144, 128, 256), *axes),
        )
    return Replica(arrays)


def pangeo_cmip6(box=None, years=(1850, 2014)):
    """Monthly `evspsbl`, on a calendar without leap years. A month holds its real dates' mean."""
    months = np.arange(np.datetime64(f"{years[0]}-01"), np.datetime64(f"{years[1] + 1}-01"))
    lats, lons = cut(np.linspace(-90, 90, 192), np.arange(288) * 1.25, box)
    lengths = np.tile([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], len(months) // 12)
    bounds = 24 * np.stack([lengths.cumsum() - lengths, lengths.cumsum()], -1)
    time = {"units": f"hours since {years[0]}-01-01 00:00:00", "calendar": "noleap"}
    attrs = {"units": "kg m-2 s-1", "standard_name": "water_evapotranspiration_flux"}
    attrs["cell_methods"] = "area: time: mean"
    values = sampled(monthly_mean, "et", 1 / DAY_SECONDS, months, lats, lons)
    arrays = {
        "time": coordinate("time", bounds.sum(1) // 2, **time, bounds="time_bnds"),
        "time_bnds": Array(("time", "bnds"), bounds, time, dtype="<i8"),
        **degrees(lats, lons, MAP[1:]),
        "evspsbl": Array(MAP, values, attrs, _fitted((600, 192, 288), months, lats, lons)),
    }
    root = {"Conventions": "CF-1.7 CMIP-6.2", "mip_era": "CMIP6", "coordinates": "time_bnds"}
    return Replica(arrays, root | {"table_id": "Amon"}, sizes={"bnds": 2})
