"""What `inspect` found, and how it prints."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from etcloud.sources.time.calendars import DAY_SECONDS, REAL, real_intervals, show_span
from etcloud.sources.time.intervals import HOUR_SECONDS, MONTH_SECONDS, YEAR_SECONDS, lengths

_MOST_UNKNOWN = 24


@dataclass
class Finding:
    """Files that make one source."""

    name: str
    files: list[str]
    format: str
    product: str = "none that a preset describes"
    variables: dict[str, tuple[str | None, list[str]]] = field(default_factory=dict)
    """By name in the files: the units that they state, and what it would be read as."""
    grid: str = ""
    period: str = ""
    step: str = ""
    gaps: str = ""
    notes: list[str] = field(default_factory=list)
    entry: dict[str, Any] = field(default_factory=dict)

    def set_time(self, intervals: NDArray, calendar: str) -> None:
        own = intervals if (np.diff(intervals[:, 0]) > 0).all() else np.unique(intervals, axis=0)
        real = real_intervals(own, calendar)
        self.period = show_span(real[0, 0], real[-1, 1])
        self.period += f", on a {calendar} calendar" * (calendar != REAL)
        self.step = f"{_duration(float(np.median(lengths(own))))}, {len(own):,} in all"
        self.gaps = "none"
        if (after := np.flatnonzero(own[1:, 0] > own[:-1, 1])).size:
            spans = [show_span(real[at, 1], real[at + 1, 0]) for at in after[:3]]
            self.gaps = f"{after.size:,}: {'; '.join(spans)}{'; ...' * (after.size > 3)}"

    def lines(self) -> list[str]:
        more = f" and {len(self.files) - 1:,} more" * (len(self.files) > 1)
        lines = [f"{self.name}: {self.files[0]}{more}"]
        for key in ("format", "product", "grid", "period", "step", "gaps"):
            lines += _wrapped(key, getattr(self, key))
        known = {name: entry for name, entry in self.variables.items() if entry[1]}
        labels = {name: f"{name} [{u}]" if u else name for name, (u, _) in self.variables.items()}
        width = max((len(labels[name]) for name in known), default=0)
        for at, (name, (_, meanings)) in enumerate(known.items()):
            text = f"{labels[name]:{width}}  as {', '.join(meanings)}"
            lines += _wrapped("" if at else "read", text)
        others = [label for name, label in labels.items() if name not in known]
        if len(others) > _MOST_UNKNOWN:
            others[_MOST_UNKNOWN:] = [f"and {len(others) - _MOST_UNKNOWN:,} more"]
        lines += _wrapped("not read", ", ".join(others))
        return lines + [line for note in self.notes for line in _wrapped("note", note)]


@dataclass(repr=False)
class Inspection:
    """Prints as YAML: what was found in comments, and then the `sources` of a job."""

    findings: list[Finding]
    unreadable: dict[str, str]
    """The reason, for each file that cannot be opened."""

    @property
    def sources(self) -> dict[str, dict[str, Any]]:
        return {finding.name: finding.entry for finding in self.findings}

    def __repr__(self) -> str:
        blocks = [finding.lines() for finding in self.findings]
        blocks += [[f"Left out: {reason}" for reason in self.unreadable.values()]]
        parts = ["\n".join(f"# {_printable(line)}" for line in block) for block in blocks if block]
        if self.findings:
            parts.append(yaml.safe_dump({"sources": self.sources}, sort_keys=False, width=10**6))
        return "\n\n".join(parts).rstrip()


def _wrapped(key: str, text: str) -> list[str]:
    return textwrap.wrap(
        text,
        98,
        initial_indent=f"  {key:10}",
        subsequent_indent=" " * 12,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _printable(line: str) -> str:
    """A line break in a name would end the comment, and an escape code would reach the terminal."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in line)


def _duration(seconds: float) -> str:
    if seconds >= YEAR_SECONDS:
        return "a year"
    if MONTH_SECONDS <= seconds <= 31 * DAY_SECONDS:
        return "a month"
    size, unit = next(
        u for u in ((DAY_SECONDS, "day"), (HOUR_SECONDS, "hour"), (0, "minute")) if seconds >= u[0]
    )
    count = seconds / (size or 60)
    return f"{count:g} {unit}{'s' * (count != 1)}"
