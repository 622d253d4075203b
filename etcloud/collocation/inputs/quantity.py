"""What the products measure. That decides their unit, the merge's label and its lower limit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from etcloud.errors import EtcloudError, warn
from etcloud.kernels.loops.collocation.coverage import lowest_or_zero
from etcloud.kernels.support.compiled import aligned
from etcloud.variables import units
from etcloud.variables.vocabulary import VARIABLES

COMPONENTS = ("transpiration", "soil_evaporation", "interception", "water_evaporation")
EVAPORATION = ("et", *COMPONENTS)

_BY_LONG_NAME = {variable.long_name: name for name, variable in VARIABLES.items()}
_BY_STANDARD_NAME = {v.standard_name: name for name, v in VARIABLES.items() if v.standard_name}
_WIND = re.compile(r"(?i)wind|^([uv]|si|ws)_?\d*m?$|^[uv]as$|^wspd$")
_TRANSPIRATION = re.compile(r"(?i)(?<!evapo)(?<!evapo[- ])transpiration")


@dataclass(frozen=True)
class Quantity:
    name: str | None = None
    """In the vocabulary, or None where the products do not say."""
    units: str | None = None

    @property
    def millimetres_per_day(self) -> float | None:
        """The evaporation in one unit, or None if this is no evaporation.

        A rate of water that bears no known name is taken for ET.
        """
        how = as_et(self.units) if self.units else None
        if how is None or how.per:
            return None
        named = self.name in (*EVAPORATION, "latent_heat_flux")
        return float(how.apply(1.0, 1)) if named or not (self.name or how.energy) else None

    @property
    def is_et(self) -> bool:
        """Whether it is the whole of ET, and not one of its components."""
        return self.millimetres_per_day is not None and self.name not in COMPONENTS

    @property
    def long_name(self) -> str:
        name = "et" if self.is_et and self.units == VARIABLES["et"].units else self.name
        if name is None or (name == "et" and not self.is_et):
            return "merged quantity"
        return f"merged {VARIABLES[name].long_name}"

    def floor(self, series: Sequence[NDArray]) -> NDArray | None:
        """The lowest value (time, cell) that a merge of the products' `series` may take.

        That is 0, or the lowest product where one reports dew. It is None for other quantities.
        """
        return self.floor_in(np.stack(series, axis=1), range(len(series)))

    def floor_in(self, block: NDArray, members: Sequence[int]) -> NDArray | None:
        """The same for some `members` of a block (time, product, cell)."""
        if self.millimetres_per_day is None:
            return None
        floor = aligned((len(block), block.shape[2]), block.dtype)
        lowest_or_zero(np.ascontiguousarray(block), np.array(members), floor)
        if self.name is None:  # It may as well be a change of storage, which has both signs.
            floor[:, (floor < 0).any(axis=0)] = -np.inf
        return floor


def name_of(array: xr.DataArray) -> str | None:
    """The array's variable in the vocabulary, as far as its name and attributes tell."""
    long_name, standard_name = (str(array.attrs.get(k, "")) for k in ("long_name", "standard_name"))
    if long_name.startswith("merged "):  # Every merge is called `et`, whatever it holds.
        return _BY_LONG_NAME.get(long_name.removeprefix("merged ").partition(":")[0])
    if standard_name in _BY_STANDARD_NAME:
        return _BY_STANDARD_NAME[standard_name]
    if array.name in VARIABLES:
        return str(array.name)
    if long_name in _BY_LONG_NAME:
        return _BY_LONG_NAME[long_name]
    words = (str(array.name), long_name, standard_name)
    if any(map(_WIND.search, words)):
        return "wind_speed"
    if any(_TRANSPIRATION.search(word) and "evaporation" not in word.lower() for word in words):
        return "transpiration"
    return None


def in_one_unit(arrays: Mapping[str, xr.DataArray]) -> tuple[dict[str, xr.DataArray], Quantity]:
    """Rates of water become mm d-1. Any other quantity stays in the first product's unit."""
    arrays, names = dict(arrays), [name for name in map(name_of, arrays.values()) if name]
    quantity = names[0] if names else None
    given = {name: str(array.attrs.get("units") or "") for name, array in arrays.items()}
    first = next(iter(given.values()))
    if not any(given.values()):
        return arrays, Quantity(quantity)
    if not all(given.values()):
        lacking = next(name for name, unit in given.items() if not unit)
        raise EtcloudError(f"{lacking} has no units, and others do. Give it a `units` attribute.")
    ways = [as_et(unit) for unit in given.values()]
    # A wind in m s-1 has the dimension of a rate of water.
    water = all(VARIABLES[name].kind in ("water_flux", "energy_flux") for name in names)
    rates = all(how and how.per != "step" for how in ways)
    if water and rates and not all(how and how.energy for how in ways):
        converted = {
            name: units.to_stored_units(array, "et").assign_attrs(
                array.attrs | _label(array), units="mm d-1"
            )
            for name, array in arrays.items()
        }
        return converted, Quantity(quantity, "mm d-1")
    for name, unit in given.items():
        if unit != first:
            if (factor := units.ratio(unit, first)) is None:
                raise EtcloudError(
                    f"{name} is in {unit!r}, which cannot be converted to {first!r}. "
                    "Bring all products to one unit."
                )
            arrays[name] = (arrays[name] * factor).assign_attrs(arrays[name].attrs, units=first)
    return arrays, Quantity(quantity, first)


def _label(array: xr.DataArray) -> dict[str, str]:
    """The conversion calls every rate of water ET. This keeps what the array's name said."""
    name = name_of(array)
    if "long_name" in array.attrs or name is None or VARIABLES[name].kind != "water_flux":
        return {}
    return {"long_name": VARIABLES[name].long_name}


def warn_of_unlike_quantities(arrays: Mapping[str, xr.DataArray]) -> None:
    named = {product: name for product, array in arrays.items() if (name := name_of(array))}
    kinds = {"et" if name == "latent_heat_flux" else name for name in named.values()}
    if len(kinds) > 1 and kinds & {*EVAPORATION}:
        listed = ", ".join(f"{product} is {name}" for product, name in named.items())
        warn(f"the products are not one quantity: {listed}. Take the same variable from each.")


def as_et(unit: str) -> units.Conversion | None:
    try:
        return units.conversion("et", unit)
    except EtcloudError:
        return None
