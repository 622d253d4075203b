"""A judgement of a variable from a small sample, before any heavy work."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from etcloud.errors import warn
from etcloud.sources.files.opening import Files
from etcloud.sources.scanning.series import Series
from etcloud.sources.time.calendars import DAY_SECONDS
from etcloud.variables.ranges import Tally, judge, mask_outside

_LOOKS = 8
_VALUES_PER_LOOK = 20_000
_WIDEST = 2048  # cells along an axis; of a larger map only the middle is looked at
# Multiples of the golden ratio fall in step with neither the hours of a day nor the seasons.
_SPREAD = np.arange(_LOOKS) * (np.sqrt(5) - 1) / 2 % 1


def check_values(series: Series, files: Files) -> None:
    window = series.middle(_WIDEST)
    run = max(1, _VALUES_PER_LOOK // int(np.prod([len(cells) for cells in window])))
    duplicates = series.places[1:, 0][np.diff(series.places[:, 0]) == 0]
    steps = np.append(_SPREAD * len(series), len(series) - 1).astype(int) // run * run
    tallies: dict[str, Tally] = defaultdict(Tally)
    for first in np.unique(np.r_[steps, duplicates[:1], duplicates[-1:]]).tolist():
        # Small fields may come one to a file, and a sample must not open them all.
        stop = min(first + run, series.end_of_file(first))
        values = series.read(files, first, stop, window)
        tallies[series.url_of(first)] += mask_outside(values, series.name)[1]

    for url, tally in tallies.items():
        judge(series.name, tally, url, whole=False)
    total = sum(tallies.values(), Tally())
    place = max(tallies, key=lambda url: tallies[url].outside)
    if 2 * total.outside > total.present:
        judge(series.name, total, place)
    # The mean of one field, or of a few hours, proves nothing: it may be all night.
    if len(series) > 1 and len(series) * series.step >= DAY_SECONDS:
        # Stray values are counted and reported when they are read.
        inside = replace(total, present=total.present - total.outside, outside=0)
        for warning in judge(series.name, inside, place):
            warn(warning)
