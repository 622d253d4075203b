"""Which of a source's files need opening, by what their names say.

A name is only a hint: a date in it may be that of a download. So the files that are opened must
bear their names out, and reach beyond the period on both sides. Otherwise all are opened.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from etcloud.errors import EtcloudError, collecting_warnings
from etcloud.sources.files.names import NamedDate, base_name, date_in_name, may_lie_in
from etcloud.sources.formats.known import TABLE
from etcloud.sources.options import ReadOptions
from etcloud.sources.presets import preset_of, wanted_variables
from etcloud.sources.scanning.scan import Scan
from etcloud.sources.scope import Scope
from etcloud.sources.time.calendars import DAY_SECONDS, real_intervals
from etcloud.sources.time.file_dates import times_from_names
from etcloud.sources.time.interpolate import MAX_GAP_DAYS, SLOW
from etcloud.sources.time.local_days import REACH

Scans = Mapping[str, list[Scan]]
"""By URL. An archive has one for each file in it."""

_FEWEST_STAMPS = 8
"""Fewer may not show whether they are days, dekads or composites."""


def scan_needed(
    urls: list[str], options: ReadOptions, scope: Scope, scan: Callable[[list[str]], Scans]
) -> list[Scan]:
    """The scans of the files that the request may need, in the order of `urls`."""
    urls = [url for url in urls if scope.box is None or may_lie_in(url, scope.box)] or urls
    wanted, scans = wanted_variables(options), dict[str, list[Scan]]()

    def open_too(more: list[str]) -> None:
        scans.update(scan([url for url in dict.fromkeys(more) if url not in scans]))

    families = [] if preset_of(options).towers else _families(urls, options, scope)
    if wanted and len(families) > 1:
        open_too([url for family in families for url in family.examples])
    passed_over = {url for family in families for url in family.urls}
    families = [family for family in families if not family.is_of_another_variable(scans)]
    open_too([url for url in urls if url not in passed_over])
    while more := [url for family in families for url in family.lacking(scans)]:
        open_too(more)
    found = {key.partition("+")[0] for own in scans.values() for one in own for key in one.found}
    if not found or any(entry.required and name not in found for name, entry in wanted.items()):
        open_too(urls)
    return [one for url in urls for one in scans.get(url, ())]


@dataclass
class _Family:
    """Files whose names differ only in their dates, and in the numbers after those."""

    options: ReadOptions
    span: tuple[float, float]
    dates: dict[str, NamedDate] = field(default_factory=dict)

    @property
    def urls(self) -> list[str]:
        return list(self.dates)

    @property
    def examples(self) -> list[str]:
        """The files whose dates are nearest to the start of the period, and to its end."""
        starts = [date.start for date in self.dates.values()]
        ends = np.clip(self.span, min(starts), max(starts))
        return [self.urls[np.abs(np.array(starts) - end).argmin()] for end in ends]

    def is_of_another_variable(self, scans: Scans) -> bool:
        """Whether its examples hold nothing that is wanted, and are named after what they hold."""

        def is_other(url: str) -> bool:
            words = f"_{re.sub('[^a-z0-9]+', '_', base_name(url).lower())}_"
            fields = (name.lower() for one in scans.get(url, ()) for name in one.offered)
            is_named = any(f"_{name.removeprefix('var_')}_" in words for name in fields)
            return is_named and not any(one.found for one in scans[url])

        return all(map(is_other, self.examples))

    def lacking(self, scans: Scans) -> list[str]:
        """The files to open next; none once those that are open will do."""
        closed = [url for url in self.dates if url not in scans]
        start = self.span[0]
        if inside := [url for url in closed if self._touches(self.dates[url])]:
            return inside
        if len(closed) == len(self.dates):
            return self.examples
        in_period = [scans[url] for url, date in self.dates.items() if self._touches(date)]
        if in_period and not any(
            one.found or one.file.format is TABLE for own in in_period for one in own
        ):
            return []  # They are of no use, as another collection of the same product may be.
        if not closed or (stamps := self._stamps(scans)) is None:
            return closed
        earlier = {self.dates[url].start for url in closed if self.dates[url].start < start}
        later = {self.dates[url].start for url in closed} - earlier
        ends = [self._lacking_ends(name, own) for name, own in stamps.items()]
        # More each round, so that a variable which has ended does not take a round for each file.
        count = max(1, sum(not self._touches(self.dates[u]) for u in self.dates if u in scans) // 2)
        chosen = sorted(earlier)[-count:] if any(before for before, _ in ends) else []
        chosen += sorted(later)[:count] if any(after for _, after in ends) else []
        if not any(own[0] <= start and own[-1] >= start for own in stamps.values()):
            # The record seems to miss the period's start. Its ends show whether that is so.
            every = [date.start for date in self.dates.values()]
            chosen += [min(every), max(every)]
        more = [url for url in closed if self.dates[url].start in chosen]
        return more or ([] if self._is_spaced_alike(scans) else closed)

    def _is_spaced_alike(self, scans: Scans) -> bool:
        """Every fifth day is a composite in a record of such days, and a gap in a daily one."""
        opened = (date for url, date in self.dates.items() if url in scans)
        here, everywhere = (
            np.diff(np.unique([date.start for date in dates]))
            for dates in (opened, self.dates.values())
        )
        # The last composite of a year may last five days in place of eight.
        return not here.size or bool(
            here.min() < 1.7 * everywhere.min() and here.min() < 1.25 * np.median(everywhere)
        )

    def _touches(self, date: NamedDate) -> bool:
        return date.end > self.span[0] and date.start <= self.span[1]

    def _lacking_ends(self, name: str, stamps: NDArray) -> tuple[bool, bool]:
        """Whether a variable needs earlier stamps, and whether it needs later ones."""
        reach, beyond = REACH if self.options.local_days else 0.0, 1
        if name in SLOW:
            entry = wanted_variables(self.options).get(name)
            days = entry.max_gap_days if entry and entry.max_gap_days is not None else MAX_GAP_DAYS
            reach, beyond = days * DAY_SECONDS, 2
        before = np.count_nonzero(stamps <= self.span[0] - reach)
        after = np.count_nonzero(stamps >= self.span[1] + reach)
        few = stamps.size < _FEWEST_STAMPS
        return bool(few or before < beyond), bool(few or after < beyond)

    def _stamps(self, scans: Scans) -> dict[str, NDArray] | None:
        """Of each variable in the open files. None if any of them belies its name."""
        starts = np.unique([date.start for date in self.dates.values()])
        found = defaultdict(list)
        for url, date in self.dates.items():
            following = starts[np.searchsorted(starts, date.start) + 1 :][:1]
            latest = following[0] + date.end - date.start if following.size else np.inf
            for one in scans.get(url, ()):
                if (own := self._stamps_in(one)) is None:
                    return None
                for name, stamps in own.items():
                    begins = date.start - DAY_SECONDS <= stamps.min() <= date.end + DAY_SECONDS
                    if not begins or stamps.max() > latest + DAY_SECONDS:
                        return None
                    found[name].append(stamps)
        return {name: np.unique(np.concatenate(own)) for name, own in found.items()} or None

    def _stamps_in(self, scan: Scan) -> dict[str, NDArray] | None:
        if scan.file.format is TABLE:
            return None
        found = {}
        for name, (piece, times) in scan.found.items():
            if piece.may_be_named:
                try:
                    with collecting_warnings():
                        form = self.options.date_format
                        named = times_from_names("et", [piece.file.url], form, None)
                except EtcloudError:
                    named = None
                if not named:
                    return None
                times = named[0]
            if times is not None:
                moments = times.stamps[:, None] + np.array([0, 1])
                found[name] = real_intervals(moments, times.calendar)[:, 0]
        return found


def _families(urls: list[str], options: ReadOptions, scope: Scope) -> list[_Family]:
    span = Scope().span if scope.every_file else scope.span
    families: dict[str, _Family] = defaultdict(lambda: _Family(options, span))
    for url in urls:
        if date := date_in_name(url, options.date_format):
            families[date.family].dates[url] = date
    return [family for family in families.values() if len(family.dates) > 1]
