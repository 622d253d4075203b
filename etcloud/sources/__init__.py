"""Reading: from files as they come to the vocabulary, on one grid and one time axis."""

from etcloud.sources.options import ReadOptions
from etcloud.sources.read import read
from etcloud.sources.scope import Scope
from etcloud.sources.source import Source, common_frequency, open_source
from etcloud.sources.space.grid import Grid, make_grid

__all__ = [
    "Grid",
    "ReadOptions",
    "Scope",
    "Source",
    "common_frequency",
    "make_grid",
    "open_source",
    "read",
]
