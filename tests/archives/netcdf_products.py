"""Replicas of the archives of NetCDF files. Each writes a few cells, in the archive's folders."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from tests.archives import world
from tests.archives.products import ERA5_RATES, ERA5_STATES, ERA5_TOTALS, cut, hours_of
from tests.archives.world import DAY_SECONDS

BOX = (-100, 40, -99, 41)


def _stamp(hour):
    return pd.Timestamp(np.datetime64(int(hour), "h"))


def _write(path, fields, time, cells, attrs, fill=-9999.0, names=("lat", "lon")):
    """`time` has the coordinates of time, and `fields` the values and units by name."""
    coords = {dim: (dim, values, own) for dim, (values, own) in time.items()}
    for name, axis, units in zip(names, cells, ("degrees_north", "degrees_east"), strict=True):
        coords[name] = name, axis, {"units": units}
    variables = {
        name: (tuple(coords), np.asarray(values, "f4"), {"units": units})
        for name, (values, units) in fields.items()
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    encoding = {name: {"_FillValue": fill} for name in fields}
    xr.Dataset(variables, coords, attrs).to_netcdf(path, encoding=encoding)


def _minutes(hours, since):
    minutes = np.rint(60 * (hours - world.hour_number(since[:13]))) - int(since[-2:])
    return {"time": (minutes.astype("i4"), {"units": f"minutes since {since}:00"})}


def _formulas(hours, cells):
    at = hours[..., None, None], cells[0][:, None], cells[1]
    return (lambda name: world.hourly(name, *at)), (lambda name: world.instant(name, *at))


def _no_error(day):
    return 1


def ncar_era5(folder, month="2020-06", groups=("an.sfc", "fc.sfc.accumu")):
    """That month's analyses, and its forecasts with the half month before."""
    cells = cut(np.linspace(90, -90, 721), np.arange(1440) / 4, (260, 40, 261, 41))
    first, after = (world.hour_number(np.datetime64(month) + n) for n in (0, 1))
    before = world.hour_number(np.datetime64(month) - 1) + 15 * 24
    since = {"units": "hours since 1900-01-01 00:00:00", "calendar": "gregorian"}
    zero = world.hour_number("1900-01-01")

    def write(group, short, name, values, units, time, start, stop):
        span = f"{_stamp(start):%Y%m%d%H}_{_stamp(stop):%Y%m%d%H}"
        file = f"{_stamp(start):%Y%m}/e5.oper.{group}.128_000_{short}.ll025sc.{span}.nc"
        if group in groups:
            attrs = {"DATA_SOURCE": "ECMWF", "NETCDF_CONVERSION": "from ECMWF GRIB 1 data"}
            path, names = folder / f"e5.oper.{group}" / file, ("latitude", "longitude")
            _write(path, {name: (values, units)}, time, cells, attrs, 9.999e20, names)

    hours = np.arange(first, after)
    renamed = {"t2m": "VAR_2T", "d2m": "VAR_2D", "u10": "VAR_10U", "v10": "VAR_10V"}
    for short, _, name, units, _ in ERA5_STATES:
        values, time = _formulas(hours, cells)[1](name), {"time": (hours - zero, since)}
        field = renamed.get(short, short.upper())
        write("an.sfc", short, field, values, units, time, first, after - 1)
    totals = [row for row in ERA5_TOTALS if row[0] != "tp"]
    totals += [("lsp", "", "precipitation", "m", 7e-4), ("cp", "", "precipitation", "m", 3e-4)]
    rates = [*ERA5_RATES, ("mer", "", "et", "kg m**-2 s**-1", -1 / DAY_SECONDS)]
    for start, stop in ((before, first), (first, first + 15 * 24), (first + 15 * 24, after)):
        starts, leads = np.arange(start + 6, stop + 6, 12), np.arange(1, 13)
        time = {"forecast_initial_time": (starts - zero, since)}
        time["forecast_hour"] = leads, {"units": "hours"}
        hourly = _formulas(starts[:, None] + leads, cells)[0]
        for group, table, per in (("fc.sfc.accumu", totals, 24), ("fc.sfc.meanflux", rates, 1)):
            for short, _, name, units, factor in table:
                values, units = hourly(name) * factor / per, units.replace("J m**-2", "W m**-2 s")
                write(group, short, short.upper(), values, units, time, start + 6, stop + 6)
    return folder


def gldas(folder, period, steps_a_file=1, error=_no_error, box=BOX):
    """From the first day's 00:00 to the 00:00 that closes the last."""
    cells = cut(np.arange(600) / 4 - 59.875, np.arange(1440) / 4 - 179.875, box)
    every = hours_of(period[0], np.datetime64(period[1]) + 1, 3)
    for hours in np.split(every, range(steps_a_file, len(every), steps_a_file)):
        three = partial(
            lambda name, h: sum(_formulas(h - n, cells)[0](name) for n in range(3)), h=hours
        )
        wrong = np.reshape(error((hours - 1) // 24), (-1, 1, 1))
        fields = {
            "Evap_tavg": (three("et") / 3 * wrong / DAY_SECONDS, "kg m-2 s-1"),
            "Swnet_tavg": (three("net_shortwave") / 3, "W m-2"),
            "Tair_f_inst": (_formulas(hours, cells)[1]("air_temperature"), "K"),
        }
        name = f"{_stamp(hours[0]):%Y/%j/GLDAS_NOAH025_3H.A%Y%m%d.%H%M}.021.nc4"
        attrs = {"title": "GLDAS2.1 LIS land surface model output"}
        _write(folder / name, fields, _minutes(hours, "2000-01-01T03:00"), cells, attrs)
    return folder


def _radiation(hours, cells, name):
    """At the instant."""
    return (_formulas(hours, cells)[0](name) + _formulas(hours + 1, cells)[0](name)) / 2


_NLDAS_STATES = {
    "Tair": ("air_temperature", "K"),
    "Qair": ("specific_humidity", "kg kg-1"),
    "PSurf": ("air_pressure", "Pa"),
    "Wind_E": ("eastward_wind", "m s-1"),
    "Wind_N": ("northward_wind", "m s-1"),
}


def nldas2(folder, day, model):
    """`model` is FORA or NOAH. A file an hour, up to the 00:00 that closes the day."""
    cells = cut(25.0625 + np.arange(224) / 8, -124.9375 + np.arange(464) / 8, BOX)
    for hours in hours_of(day, np.datetime64(day) + 1)[:, None]:
        hourly, instant = _formulas(hours, cells)
        if model == "FORA":
            fields = {key: (instant(name), units) for key, (name, units) in _NLDAS_STATES.items()}
            fields["Rainf"] = hourly("precipitation") / 24, "kg m-2"
            for key, name in (("SWdown", "shortwave_down"), ("LWdown", "longwave_down")):
                fields[key] = _radiation(hours, cells, name), "W m-2"
        else:
            water = {"Evap": ("et", 1), "Qs": ("runoff", 0.25), "Qsb": ("runoff", 0.75)}
            water |= {"Rainf": ("precipitation", 0.8), "Snowf": ("precipitation", 0.2)}
            heat = {"Qle": ("latent_heat_flux", 1), "TVeg": ("latent_heat_flux", 0.6)}
            heat |= {"Qh": ("sensible_heat_flux", 1), "SWdown": ("shortwave_down", 1)}
            heat |= {"SWnet": ("net_shortwave", 1), "LWnet": ("net_longwave", 1)}
            fields = {key: (hourly(n) * share / 24, "kg m-2") for key, (n, share) in water.items()}
            fields |= {key: (hourly(n) * share, "W m-2") for key, (n, share) in heat.items()}
            fields["AvgSurfT"] = instant("surface_temperature"), "K"
            fields["SoilM_0_10cm"] = 100 * instant("soil_moisture"), "kg m-2"
        name = (
            f"{_stamp(hours[0]):%Y/%j}/NLDAS_{model}0125_H.A{_stamp(hours[0]):%Y%m%d.%H%M}.020.nc"
        )
        _write(folder / name, fields, _minutes(hours, "1979-01-01T00:00"), cells, {})
    return folder


def nldas3(folder, period):
    """The daily files."""
    cells = cut(
        7.005 + np.arange(6500) / 100, -168.995 + np.arange(11700) / 100, (-100, 40, -99.9, 40.1)
    )
    for hours in hours_of(*period, 24)[:, None]:
        daily = partial(
            world.daily, day=hours[:, None, None] // 24, lat=cells[0][:, None], lon=cells[1]
        )
        fields = {key: (daily(name), units) for key, (name, units) in _NLDAS_STATES.items()}
        fields |= {"Rainf": (daily("precipitation"), "kg m-2")}
        fields |= {"SWdown": (daily("shortwave_down"), "W m-2")}
        fields |= {"Tair_max": (daily("air_temperature") + 6, "K")}
        name = f"{_stamp(hours[0]):%Y%m/NLDAS_FOR0010_D.A%Y%m%d}.030.beta.nc"
        _write(folder / name, fields, _minutes(hours, "2001-01-01T00:00"), cells, {})
    return folder


_MERRA2 = {  # the world's name, the units, and a factor
    "lnd": {
        "EVLAND": ("et", "kg m-2 s-1", 1 / DAY_SECONDS),
        "EVPTRNS": ("latent_heat_flux", "W m-2", 0.6),
        "LHLAND": ("latent_heat_flux", "W m-2", 1),
        "SHLAND": ("sensible_heat_flux", "W m-2", 1),
        "SWLAND": ("net_shortwave", "W m-2", 1),
        "LWLAND": ("net_longwave", "W m-2", 1),
        "PRECTOTLAND": ("precipitation", "kg m-2 s-1", 1 / DAY_SECONDS),
        "RUNOFF": ("runoff", "kg m-2 s-1", 0.25 / DAY_SECONDS),
        "BASEFLOW": ("runoff", "kg m-2 s-1", 0.75 / DAY_SECONDS),
        "TSURF": ("surface_temperature", "K", 1),
        "SFMC": ("soil_moisture", "m-3 m-3", 1),
    },
    # These take in the cell's water, and so differ from the land's.
    "flx": {
        "EVAP": ("et", "kg m-2 s-1", 1.1 / DAY_SECONDS),
        "EFLUX": ("latent_heat_flux", "W m-2", 1.1),
    },
    "slv": {
        "TS": ("surface_temperature", "K", 0.99),
        "T2M": ("air_temperature", "K", 1),
        "QV2M": ("specific_humidity", "kg kg-1", 1),
        "PS": ("air_pressure", "Pa", 1),
        "U10M": ("eastward_wind", "m s-1", 1),
        "V10M": ("northward_wind", "m s-1", 1),
    },
}


def merra2(folder, period, collection="lnd", error=_no_error, box=(-101, 39, -98, 42), only=None):
    """A file a day. In `lnd` the south-western cell is sea."""
    cells = cut(np.arange(361) / 2 - 90, np.arange(576) * 0.625 - 180, box)
    for midnight in hours_of(*period, 24):
        hours, day, fields = midnight + np.arange(24), _stamp(midnight), {}
        for key, (name, units, factor) in _MERRA2[collection].items():
            is_flux = name in world.DAILY
            values = factor * _formulas(hours + is_flux, cells)[not is_flux](name)
            values *= error(midnight // 24) if name == "et" else 1
            if collection == "lnd":
                values[:, 0, 0] = 1e15
            if only is None or key in only:
                fields[key] = values, units
        name = f"{day:%Y/%m}/MERRA2_400.tavg1_2d_{collection}_Nx.{day:%Y%m%d}.nc4"
        time = _minutes(hours + 0.5, f"{day:%Y-%m-%d}T00:30")
        # A subsetter may drop _FillValue, and leave only the provider's own fmissing_value.
        _write(folder / name, fields, time, cells, {"Institution": "NASA GMAO"}, fill=None)
    return folder
