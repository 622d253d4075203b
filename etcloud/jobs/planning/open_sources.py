"""Opening a job's sources, each only as far as the job's period and grid need it."""

from collections.abc import Callable
from typing import Any, Literal

from etcloud.errors import EtcloudError
from etcloud.jobs.planning.targets import naming_entry
from etcloud.jobs.spec.job import Job
from etcloud.sources import Grid, Scope, Source, common_frequency, make_grid, open_source
from etcloud.sources.options import Frequency


def open_sources(
    job: Job, map_files: Callable[..., Any], purpose: Literal["read", "run"]
) -> tuple[dict[str, Source], dict[str, list[str]], Grid | None, Frequency]:
    """The sources, their warnings, and the job's grid and frequency."""
    sources, warnings, scopes = {}, {}, dict[str, Scope]()
    grid, like, mask = None, job.grid and job.grid.like, job.land_mask
    if job.grid and job.grid.resolution:
        with naming_entry("grid"):
            grid = make_grid(job.grid.resolution, job.grid.bbox)

    def open_one(name: str, frequency: Frequency | None) -> None:
        options = job.sources[name]
        # A mask from a variable's gaps is the same whatever the period.
        is_mask = bool(mask and mask.source == name and not mask.variable.endswith("_fraction"))
        box = grid.box if grid and name != like else None
        scope = Scope(job.period, box, purpose, is_mask).by(options.frequency or frequency)
        if scopes.get(name) != scope:
            with naming_entry(f"sources.{name}") as warnings[name]:
                sources[name], scopes[name] = open_source(options, map_files, scope), scope

    if like:
        open_one(like, job.frequency)
        if (grid := sources[like].grid) is None:
            raise EtcloudError(f"grid: {like} has no grid. Name a gridded source.")
    for name in job.sources:
        open_one(name, job.frequency)
    frequency = job.frequency or common_frequency(sources.values())
    for name in job.sources:  # Again, if it now needs whole months.
        open_one(name, frequency)
    return sources, warnings, grid, frequency
