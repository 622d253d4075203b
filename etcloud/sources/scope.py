"""What a request needs of a source. It is known before any file is opened."""

import calendar
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

Box = tuple[float, float, float, float]
"""West, south, east and north, in degrees. Across the date line, west is the larger."""

_EPOCH = date(1970, 1, 1)


def width_of(box: Box) -> float:
    return (box[2] - box[0]) % 360 or 360


@dataclass(frozen=True)
class Scope:
    period: tuple[date, date] | None = None
    box: Box | None = None
    purpose: Literal["read", "run", "inspect"] = "read"
    """A run reads and checks all its values at once, and `inspect` never reads them."""
    every_file: bool = False
    """Open also the files whose names put them outside the period."""

    def by(self, frequency: str | None) -> "Scope":
        """At monthly frequency, each month that the period touches is needed whole."""
        if frequency != "monthly" or self.period is None:
            return self
        first, last = self.period
        days = calendar.monthrange(last.year, last.month)[1]
        return replace(self, period=(first.replace(day=1), last.replace(day=days)))

    @property
    def span(self) -> tuple[float, float]:
        """The start and the end of the period, in seconds since 1970."""
        if self.period is None:
            return float("-inf"), float("inf")
        first, last = (day - _EPOCH for day in self.period)
        return first.total_seconds(), (last + timedelta(days=1)).total_seconds()
