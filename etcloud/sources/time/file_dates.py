"""The dates of files that hold no time, from their names."""

import re
from datetime import datetime, timedelta

import numpy as np

from etcloud.errors import EtcloudError, warn
from etcloud.sources.time.calendars import DAY_SECONDS, REAL, enclosing, month_of, month_start
from etcloud.sources.time.stamps import Times
from etcloud.variables.vocabulary import lookup

_FIELDS = {"Y": r"(?:19|20|21)\d\d", "j": r"\d{3}", "b": "[A-Za-z]{3}", "B": "[A-Za-z]+"}
_FORMS = (
    ("%Y%m%d", "%Y-%m-%d", "%Y_%m_%d", "%Y.%m.%d", "A%Y%j", "doy%Y%j"),
    ("%Y-%m", "%Y_%m", "%Y.%m"),
    ("%Y",),
)
# 201907 may be 19 July 2020, and 04-07-2019 April or July.
_AMBIGUOUS = re.compile(
    r"(?<![\dv.])\d\d?[-_.]\d\d?[-_.](19|20)\d\d(?!\d)|(?<!\d)(\d{4}(19|20)\d\d|(19|20)\d{4,10})(?!\d)"
)
_REST_OF_A_DATE = re.compile(
    r"(?i)\d{4}[-_.]?[a-z]?\d{1,3}(?![\da-z])|(?<![\da-z.])\d\d?[-_.](19|20)\d\d"
    r"|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?![a-z])"
    r"|january|february|march|april|june|july|august|september|october|november|december"
)
_ADVICE = 'Say which part is the date, as in date_format: "%d-%m-%Y" or "_%Y%m%d_".'


def times_from_names(
    variable: str, urls: list[str], date_format: str | None, per: str | None
) -> list[Times] | None:
    """One step for each file; None if the variable is static."""
    lone = len(urls) == 1
    if lone and is_map(variable):
        return None
    try:
        dates = [date_of_name(url, date_format) for url in urls]
    except EtcloudError as error:
        if date_format or not lone:
            raise
        warn(f"{error} Until then, {variable} is read as a map without time.")
        return None
    if not any(dates) or (is_map(variable) and len(set(dates)) == 1):
        return None
    if len({date and date[1] for date in dates}) > 1:
        raise EtcloudError(
            f"{urls[0]} and the other files of {variable} do not all have the same kind of date "
            "in their names. Rename them, or read them as separate sources."
        )
    stamps, months = np.array(dates).T
    bounds = None
    if months[0]:
        bounds = enclosing(stamps, int(months[0]))
    elif not ((stamps % DAY_SECONDS).any() or per in ("month", "year") or _open_periods(stamps)):
        # Scenes may come every 16 days, but each shows one day.
        bounds = np.stack([stamps, stamps + DAY_SECONDS], -1)
    return [
        Times(None, stamps[i : i + 1], None if bounds is None else bounds[i : i + 1], REAL)
        for i in range(len(urls))
    ]


def is_map(variable: str) -> bool:
    """Whether one map of it serves for any time."""
    return lookup(variable).kind == "class" or variable == "aridity_index"


def _open_periods(stamps: np.ndarray) -> bool:
    """Whether all are first days of months, half months, dekads or 8-day composites."""
    of_month = (stamps - month_start(month_of(stamps))) // DAY_SECONDS
    of_year = (stamps - enclosing(stamps, 12)[:, 0]) // DAY_SECONDS
    return bool(np.isin(of_month, (0, 10, 15, 20)).all() or not (of_year % 8).any())


def date_of_name(url: str, date_format: str | None) -> tuple[int, int] | None:
    """Its start in seconds, and the months that it names: 12, 1, or 0 for a day or less."""
    name = (url.partition("?")[0] if url.startswith("http") else url).rpartition("/")[2]
    if date_format:
        if stated := _matches(name, date_format, ""):
            return stated[0]
        raise EtcloudError(f"{url} has no date of the form {date_format!r} in its name. {_ADVICE}")
    days, months, years = (
        {date for form in forms for date in _matches(name, form, guard)}
        for forms, guard in zip(_FORMS, ("", r"(?![-_.]\d|[a-z])", "(?![a-z])"), strict=True)
    )
    ambiguous = not days and (
        _AMBIGUOUS.search(name)
        or len(years) > 1
        or (not months and years and _REST_OF_A_DATE.search(name))
    )
    found = days or months or years
    if ambiguous or len(found) > 1:
        raise EtcloudError(f"The date in the name of {url} is ambiguous. {_ADVICE}")
    return next(iter(found), None)


def _matches(name: str, form: str, guard: str) -> list[tuple[int, int]]:
    pattern = re.sub("%(.)", lambda field: _FIELDS.get(field[1], r"\d\d"), re.escape(form))
    # Not part of a longer number, nor a version. AppEEARS adds the time to the day of the year.
    before = r"(?<![\dvV])" * form.startswith("%")
    after = r"(?!\d)" * (form[-2:-1] == "%" and not form.startswith("doy"))
    months = 0 if re.search("%[dj]", form) else 1 if re.search("%[mbB]", form) else 12
    dates = []
    for text in re.findall(f"(?=({before}{pattern}{after}{guard}))", name):
        try:
            moment = datetime.strptime(text, form)
        except (ValueError, re.error):
            continue
        # Day 366 of a common year would pass as New Year's Day.
        if re.search("%[Yy]", form) and moment.strftime(form).lower() == text.lower():
            dates.append(((moment - datetime(1970, 1, 1)) // timedelta(seconds=1), months))
    return dates
