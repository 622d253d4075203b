"""What every merge of ET takes from the products' own values: its floor and total uncertainty."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from etcloud.collocation.inputs.quantity import Quantity
from etcloud.kernels.equations.total_error import TotalError
from etcloud.kernels.loops.collocation.total_error import product_spread, total_uncertainty
from etcloud.variables.blocks import Field
from etcloud.variables.uncertainty.propagation import KIND

TOTAL = "et_total_uncertainty"
SHIPPED_FILE = files(__package__).joinpath("total_error.json")
SHIPPED = TotalError(**json.loads(SHIPPED_FILE.read_text("utf-8")))
"""In mm/day. `python -m tests.benchmarks.skill.real --write` fits it to towers and basins."""


def total_field(quantity: Quantity) -> dict[str, Field]:
    """The output, if the quantity is ET. No other has been compared with references."""
    long_name = "standard deviation of the total error, as towers and water balances show it"
    attrs = {"long_name": long_name, "units": quantity.units, KIND: "total"}
    return {TOTAL: Field(("time",), attrs)} if quantity.is_et else {}


@dataclass(frozen=True)
class Finish:
    """Made from a block before its baselines are removed, and applied to its merge."""

    floor: NDArray | None
    spread: NDArray | None
    model: TotalError

    @classmethod
    def of(
        cls,
        quantity: Quantity,
        raw: NDArray,
        members: Sequence[int] | None = None,
        wanted: Collection[str] = (TOTAL,),
    ) -> "Finish":
        members = range(raw.shape[1]) if members is None else members
        spread = None
        if quantity.is_et and TOTAL in wanted:
            spread = product_spread(np.ascontiguousarray(raw), np.array(members))
        model = SHIPPED.in_units(quantity.millimetres_per_day or 1)
        return cls(quantity.floor_in(raw, members), spread, model)

    def __call__(self, merged: dict[str, NDArray]) -> dict[str, NDArray]:
        if self.floor is not None:
            np.maximum(merged["et"], self.floor, out=merged["et"])
        if self.spread is not None:
            total = merged[TOTAL] = total_uncertainty(self.model, merged["et"], self.spread)
            if "et_uncertainty" in merged:  # The whole cannot be smaller than its random part.
                np.fmax(total, merged["et_uncertainty"], out=total)
        return merged
