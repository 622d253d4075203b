"""P-LSH over flat arrays, a block of values at a time.

The loops are short, so that the processor can overlap one vector's long waits with the next one's
work. They pass their values on through one record, whose fields the compiler knows not to overlap.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64
from numpy.typing import NDArray

from etcloud.kernels.equations import air
from etcloud.kernels.equations.plsh import wiring as model
from etcloud.kernels.equations.plsh.status import (
    Status,
    day_status,
    final_status,
    has_no_value,
    soil_status,
)
from etcloud.kernels.equations.plsh.wiring import Forcing, Parameters, SoilWater, Surface, Terms
from etcloud.kernels.support.columns import put, take
from etcloud.kernels.support.compiled import inlined, kernel
from etcloud.kernels.support.intrinsics import RUN, fill_run, wide_vectors
from etcloud.kernels.support.scalars import NAN, ONE

_BLOCK = 256
_ROW = _BLOCK + RUN  # Room for a last run. Rows a power of two apart would also crowd the cache.


class Moisture(NamedTuple):
    """In m3 m-3. The arrays are empty for version 1."""

    now: Any
    lowest: Any
    highest: Any
    critical: Any


class OpenWater(NamedTuple):
    storage: Any  # W m-2
    wind: Any  # m s-1, at 2 m


class Fluxes(NamedTuple):
    canopy: Any
    soil: Any
    water: Any


class Results(NamedTuple):
    et: Any  # mm d-1, as are the last three
    latent_heat_flux: Any  # W m-2
    transpiration: Any
    soil_evaporation: Any
    water_evaporation: Any


def workspace(dtype: np.dtype) -> NDArray:
    kinds: dict[str, Any] = {"parameters": Parameters, "terms": Terms}
    kinds |= {"soil_water": SoilWater, "fluxes": Fluxes}
    fields: list[Any] = [(name, dtype, (len(kind._fields), _ROW)) for name, kind in kinds.items()]
    return np.zeros(1, [*fields, ("status", np.int32, _ROW)])


@kernel
def plsh(
    table: NDArray,
    rows: NDArray,
    cell_status: NDArray,
    forcing: Forcing,
    moisture: Moisture,
    water: OpenWater,
    results: Results,
    status: NDArray,
    space: NDArray,
) -> None:
    """`table` is (row, parameter). `rows` and `cell_status` come of choosing each value's row."""
    wide_vectors()
    work, last_rows = space[0], np.full(_BLOCK, 255, np.uint8)
    for first in range(0, status.size, _BLOCK):
        start, count = u64(first), u64(min(_BLOCK, status.size - first))
        _look_up(work.parameters, table, rows[first : first + _BLOCK], last_rows)
        _terms(work, forcing, start, count)
        if len(moisture.now):
            _soil_water(work, moisture, start, count)
        else:
            _soil_water_from_air(work, forcing, start, count)
        _land(work, count)
        _water_and_status(work, forcing, water, cell_status, start, count)
        _deliver(work, forcing, results, start, count)
        for i in range(count):
            status[start + i] = work.status[i]


@inlined
def _look_up(parameters: NDArray, table: NDArray, rows: NDArray, last_rows: NDArray) -> None:
    """Neighbours mostly share their parameters, so each is written to a run of places at once."""
    changes, first = 0, 0
    for i in range(rows.size):
        changes += rows[i] != last_rows[i]
        last_rows[i] = rows[i]
    while changes and first < rows.size:
        row = rows[u64(first)]
        for column in range(len(parameters)):
            fill_run(parameters, column * _ROW + first, table[row, column])
        stop, first = min(first + RUN, rows.size), first + 1
        while first < stop and rows[u64(first)] == row:
            first += 1


@inlined
def _terms(work: Any, forcing: Forcing, start: Any, count: Any) -> None:
    wide_vectors()
    for i in range(count):
        vegetated = model.is_a(take(Parameters, work.parameters, i).surface, Surface.VEGETATED)
        put(work.terms, i, model.terms_of(take(Forcing, forcing, start + i), vegetated))


@inlined
def _soil_water_from_air(work: Any, forcing: Forcing, start: Any, count: Any) -> None:
    wide_vectors()
    for i in range(count):
        x, p = take(Forcing, forcing, start + i), take(Parameters, work.parameters, i)
        put(work.soil_water, i, model.soil_water_from_air(x.temperature, x.deficit, p.k))
        work.status[i] = Status.VALID


@inlined
def _soil_water(work: Any, moisture: Moisture, start: Any, count: Any) -> None:
    wide_vectors()
    for i in range(count):
        now, lowest, highest, critical = take(Moisture, moisture, start + i)
        found = model.soil_water(now, lowest, highest, critical)
        status = work.status[i] = soil_status(now, lowest, highest, critical)
        # Without limits there is no ET. Stand-ins keep that apart from a missing input.
        lacking = status == Status.NO_SOIL_MOISTURE_LIMITS
        wetness, stress = f32(0.5) if lacking else found.wetness, ONE if lacking else found.stress
        put(work.soil_water, i, SoilWater(wetness, stress))


@inlined
def _land(work: Any, count: Any) -> None:
    wide_vectors()
    for i in range(count):
        terms, parameters = take(Terms, work.terms, i), take(Parameters, work.parameters, i)
        put(
            work.fluxes,
            i,
            model.land_fluxes(terms, parameters, take(SoilWater, work.soil_water, i)),
        )


@inlined
def _water_and_status(
    work: Any, forcing: Forcing, water: OpenWater, cell_status: NDArray, start: Any, count: Any
) -> None:
    wide_vectors()
    for i in range(count):
        terms, surface = take(Terms, work.terms, i), take(Parameters, work.parameters, i).surface
        rn, (storage, wind) = forcing.net_radiation[start + i], take(OpenWater, water, start + i)
        canopy, soil, _ = take(Fluxes, work.fluxes, i)
        flux = model.open_water_flux(terms, surface, rn, storage, wind)
        put(work.fluxes, i, Fluxes(canopy, soil, flux))
        of_day = day_status(surface, rn + terms.demand, flux, canopy + soil + flux, work.status[i])
        work.status[i] = final_status(np.int32(of_day), np.int32(cell_status[start + i]))


@inlined
def _deliver(work: Any, forcing: Forcing, results: Results, start: Any, count: Any) -> None:
    wide_vectors()
    for i in range(count):
        flux, blank = take(Fluxes, work.fluxes, i), has_no_value(work.status[i])
        depth = air.evaporated_depth(ONE, air.latent_heat(forcing.temperature[start + i]))
        depth = NAN if blank else depth
        canopy, soil, water = depth * flux.canopy, depth * flux.soil, depth * flux.water
        total = NAN if blank else flux.canopy + flux.soil + flux.water
        put(results, start + i, Results(canopy + soil + water, total, canopy, soil, water))
