"""The synthetic weather that the replicas hold, as formulas that know nothing of etcloud.

Arguments are broadcast. A `day` is a date, or its number since 1970. An `hour` is counted from
1970-01-01 00:00 UTC. Fluxes follow the sun, and differ from day to day and from cell to cell.
"""

import numpy as np

DAY_SECONDS = 86400
LATENT_HEAT = 2.45e6  # J kg-1


def day_number(day):
    day = np.asarray(day)
    return day if day.dtype.kind in "iuf" else day.astype("datetime64[D]").astype(int)


def hour_number(time):
    return int(np.datetime64(time, "h").astype(int))


def _place(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return (0.6 + 0.3 * np.cos(lat) + 0.05 * np.sin(40 * lat) + 0.05 * np.sin(30 * lon)).astype(
        "f4"
    )


def _weather(day):
    day = day_number(day)
    return (1 + 0.3 * np.sin(0.9 * day) + 0.2 * np.sin(day / 58.13)).astype("f4")


DAILY = {
    "et": 3.0,  # mm/day, upward
    "precipitation": 4.0,  # mm/day
    "runoff": 0.8,  # mm/day
    "latent_heat_flux": 3.0 * LATENT_HEAT / DAY_SECONDS,  # W m-2, upward
    "sensible_heat_flux": 40.0,  # W m-2, upward
    "net_shortwave": 170.0,
    "net_longwave": -50.0,
    "shortwave_down": 210.0,
    "longwave_down": 320.0,
}
"""The scale of each flux's daily mean."""

STATES = {  # the middle, and the swing from day to day
    "air_temperature": (290.0, 10.0),  # K
    "dewpoint_temperature": (280.0, 6.0),  # K
    "surface_temperature": (292.0, 12.0),  # K
    "air_pressure": (95_000.0, 1500.0),  # Pa
    "specific_humidity": (0.007, 0.003),  # kg kg-1
    "eastward_wind": (3.0, 2.0),  # m s-1
    "northward_wind": (-2.0, 1.5),  # m s-1
    "soil_moisture": (0.25, 0.1),  # m3 m-3
}


def daily(name, day, lat, lon):
    """The mean of a flux over a UTC day; of a state, the mean of its hours from 00:00 to 23:00."""
    if name in DAILY:
        return np.float32(DAILY[name]) * _weather(day) * _place(lat, lon)
    middle, swing = np.float32(STATES[name])
    return middle + swing * (_weather(day) * _place(lat, lon) - 1)


def daily_et(day, lat, lon):
    """In mm/day."""
    return daily("et", day, lat, lon)


def _shares(name, lon):
    """(24, ...): the share of the day's total that falls in each hour from 00 UTC."""
    solar = np.arange(24).reshape(-1, *[1] * np.ndim(lon)) + 0.5 + np.asarray(lon) / 15
    sun = np.maximum(0, np.cos((solar - 12) * np.pi / 12))
    if name in ("precipitation", "runoff", "net_longwave", "longwave_down"):
        sun = 2 + sun
    return (sun / sun.sum(0)).astype("f4")


def _of_hour(table, hour):
    hour = np.asarray(hour)
    rank = max(hour.ndim, table.ndim - 1)
    table = table.reshape(24, *[1] * (rank + 1 - table.ndim), *table.shape[1:])
    return np.take_along_axis(table, hour.reshape([1] * (rank + 1 - hour.ndim) + [*hour.shape]), 0)[
        0
    ]


def hourly(name, hour, lat, lon):
    """The mean of a flux over the hour that ends at `hour`, in the units of its daily mean."""
    day, within = np.divmod(np.asarray(hour) - 1, 24)
    share = _of_hour(_shares(name, lon), within)
    return np.float32(24 * DAILY[name]) * _weather(day) * share * _place(lat, lon)


def running(name, hour, lat, lon):
    """The part of the daily mean that has come since 00 UTC. At 00:00, all of the day before."""
    day, within = np.divmod(np.asarray(hour) - 1, 24)
    share = _of_hour(_shares(name, lon).cumsum(0), within)
    return np.float32(DAILY[name]) * _weather(day) * share * _place(lat, lon)


def instant(name, hour, lat, lon):
    """A state. Its daily cycle has a mean of 0, also if it is sampled every 3 or 6 hours."""
    hour = np.asarray(hour)
    cycle = 0.4 * STATES[name][1] * np.cos((hour % 24 + np.asarray(lon) / 15 - 14) * np.pi / 12)
    return daily(name, hour // 24, lat, lon) + cycle.astype("f4")
