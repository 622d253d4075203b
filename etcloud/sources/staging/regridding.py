"""From a series' own cells to those of the grid that is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from etcloud.sources.scanning.series import Series
from etcloud.sources.scope import Box
from etcloud.sources.space.boxes import cells_in
from etcloud.sources.space.dimensions import Space, Window
from etcloud.sources.space.grid import Grid
from etcloud.sources.space.regrid import Regridder
from etcloud.sources.space.regrid_methods import Regridders, regridders_for
from etcloud.sources.space.reproject import Warp
from etcloud.sources.time.resample import Stream


@dataclass(frozen=True, eq=False)
class Regridding:
    """The cells of a view, and how each map is brought onto them."""

    target: Grid | None = None
    """None if the source keeps its own cells."""
    regridders: Regridders | None = None
    cells: Window | None = None
    """Without a target: which of its own cells the source keeps, if not all."""

    @classmethod
    def onto(cls, grid: Grid | None, everything: Sequence[Series], method: str) -> "Regridding":
        space = space_of(everything)
        if grid is None or len(space.sizes) < 2:
            return cls()
        return cls(grid, regridders_for(space, grid, method, [s.name for s in everything]))

    @classmethod
    def within(cls, box: Box, everything: Sequence[Series]) -> "Regridding":
        """The source's own cells in the box. One that has no place holds everywhere."""
        space = space_of(everything)
        if not (space.sizes or "lat" in space.coords):
            return cls()
        cells = cells_in(space, box)
        if not space.sizes:
            return cls()
        if space.grid is None:
            return cls(cells=cells)
        copy = Regridder((cells[0], cells[1]), None)
        return cls(space.grid.cut(*cells), (copy, copy))

    def part(self, cuts: Sequence[slice], space: Space) -> "Regridding":
        """For a block of the view's cells. `space` is the source's own."""
        if self.target and self.regridders:
            first, second = self.regridders
            part = first.part(*cuts)
            parts = part, part if second is first else second.part(*cuts)
            return Regridding(self.target.cut(*cuts), parts)
        cells = self.cells or space.all_cells
        return Regridding(cells=tuple(own[cut] for own, cut in zip(cells, cuts, strict=True)))

    def space(self, own: Space) -> Space:
        """The view's, from the source's own."""
        if self.target:
            return Space.of(self.target)
        return own.cut(self.cells) if self.cells and own.sizes else own

    def window(self, series: Series) -> Window:
        """The series' cells that must be read."""
        if regrid := self._regridder(series):
            return regrid.window
        if self.cells and series.space.sizes:
            return self.cells
        return series.space.all_cells

    def sizes(self, series: Series) -> dict[str, int]:
        if self.target and self._regridder(series):
            return dict(zip(self.target.coords, self.target.shape, strict=True))
        return dict(zip(series.space.sizes, map(len, self.window(series)), strict=True))

    def changes_values(self, series: Series) -> bool:
        regrid = self._regridder(series)
        return isinstance(regrid, Warp) or (regrid is not None and regrid.weights is not None)

    def regridded(self, series: Series, stream: Stream, min_coverage: float) -> Stream:
        regrid = self._regridder(series)
        if regrid is None or not self.changes_values(series):
            return stream
        apply = partial(regrid, min_coverage=min_coverage, classes=series.is_class)
        return stream.through(apply, tuple(self.sizes(series).values()))

    def _regridder(self, series: Series) -> Regridder | Warp | None:
        return self.regridders[series.is_class] if self.regridders and series.is_map else None


def space_of(everything: Sequence[Series]) -> Space:
    """A series without space, such as CO₂ for the globe, goes with that of the others."""
    return max((series.space for series in everything), key=lambda space: len(space.sizes))
