"""What the name of a file suggests about its time and place. It is a hint, and may be wrong."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from etcloud.errors import EtcloudError
from etcloud.sources.scope import Box, width_of
from etcloud.sources.time.calendars import DAY_SECONDS, enclosing
from etcloud.sources.time.file_dates import date_of_name

_YEAR, _MONTH, _DAY = r"(?<![\dvV])((?:18|19|20|21)\d\d)", "(0[1-9]|1[0-2])", r"([0-3]\d)"
_CLOCK = r"(?:[-_.T]?([01]\d|2[0-3])([0-5]\d)?(?:00)?)?"
# Each with the months that it names, or 0 for a day or less. The first that fits wins.
_FORMS = (
    (re.compile(rf"(?:(?<=A)|(?<=doy)){_YEAR}(\d\d\d)(?:0{{6}})?(?!\d)"), 0),
    (re.compile(rf"{_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY}{_CLOCK}(?!\d)"), 0),
    (re.compile(rf"{_YEAR}[-_.]?{_MONTH}(?!\d)"), 1),
    (re.compile(rf"{_YEAR}(?!\d)"), 12),
)
_MODIS_TILE = re.compile(r"M[OYC]D\d\d\w*\..*\.h(\d\d)v(\d\d)\.")
_TILE_DEGREES = 10
_MARGIN = 0.5  # degrees


class NamedDate(NamedTuple):
    start: int
    end: int
    """Of the year, month, day or minute that is named, in seconds since 1970."""
    family: str
    """The URL without the date, and without the numbers that may change with it."""


def base_name(url: str) -> str:
    return (url.partition("?")[0] if "://" in url else url).rpartition("/")[2]


def date_in_name(url: str, date_format: str | None) -> NamedDate | None:
    name = base_name(url)
    folder = re.sub(r"\d+", "0", url[: url.rfind(name)])
    if date_format:
        with suppress(EtcloudError):
            if stated := date_of_name(url, date_format):
                return _dated(*stated, folder + re.sub(r"\d+", "0", name))
        return None
    for form, months in _FORMS:
        if found := form.search(name):
            family = folder + name[: found.start()] + re.sub(r"\d+", "0", name[found.start() :])
            family += f" by {months}"  # A day among years is another kind of name.
            numbers = [int(part) for part in found.groups() if part]
            with suppress(ValueError):
                start = (_moment(numbers, months) - datetime(1970, 1, 1)) // timedelta(seconds=1)
                date = _dated(start, months, family)
                return date._replace(end=start + 60) if len(numbers) > 3 else date
    return None


def _moment(numbers: list[int], months: int) -> datetime:
    year, second, day, hour, minute = [*numbers, *(0, 1, 1, 0, 0)[len(numbers) :]]
    if not months and len(numbers) == 2:
        return datetime(year, 1, 1) + timedelta(days=second - 1)
    return datetime(year, second, day, hour, minute)


def _dated(start: int, months: int, family: str) -> NamedDate:
    end = int(enclosing(start, months)[1]) if months else start + DAY_SECONDS
    return NamedDate(start, end, family)


def may_lie_in(url: str, box: Box) -> bool:
    """False for a tile of MODIS's sinusoidal grid that is far from the box."""
    if not (tile := _MODIS_TILE.match(base_name(url))):
        return True
    left, top = _TILE_DEGREES * int(tile[1]) - 180, 90 - _TILE_DEGREES * int(tile[2])
    south, north = max(box[1] - _MARGIN, top - _TILE_DEGREES), min(box[3] + _MARGIN, top)
    if south > north:
        return False
    lon = np.linspace(box[0] - _MARGIN, box[0] + width_of(box) + _MARGIN, 1000)
    x = np.outer(np.cos(np.radians(np.linspace(south, north, 50))), (lon + 180) % 360 - 180)
    return bool(((x > left - _MARGIN) & (x < left + _TILE_DEGREES + _MARGIN)).any())
