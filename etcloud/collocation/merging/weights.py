"""For a block of anomalies and their errors: the weights, and the merge that they give."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from etcloud.collocation.estimation import error_estimates
from etcloud.collocation.inputs.products import Products
from etcloud.collocation.merging.finishing import total_field
from etcloud.kernels.equations.merging import Status
from etcloud.kernels.loops.collocation.coverage import has_values
from etcloud.kernels.loops.collocation.merging import Merged, combine
from etcloud.kernels.loops.collocation.weights import NO_PRODUCT
from etcloud.kernels.support.compiled import aligned
from etcloud.variables.blocks import Field
from etcloud.variables.flags import flags

UNCERTAINTY = "standard deviation of the merged random error"


class ErrorModel(NamedTuple):
    error: NDArray
    """(window, each product's variance and then each pair's covariance, cell)"""
    pairs: NDArray
    scale: NDArray
    """(window, product, cell); NaN for a product without an estimate."""
    status: NDArray


def window_weights(model: ErrorModel, available: NDArray, non_negative: bool) -> dict[str, NDArray]:
    """Each window's weights when all products that are `available` (product, cell) are present."""
    weight, variance, dominant = error_estimates.weigh(
        model.error, model.scale, available[None], model.pairs, non_negative
    )
    scale = model.scale.swapaxes(0, 1)
    return {"weight": weight, "scale": scale, "variance": variance, "dominant_product": dominant}


def merge_block(
    anomalies: NDArray,
    offsets: NDArray,
    level: NDArray,
    level_rows: NDArray,
    model: ErrorModel,
    window_of_time: NDArray,
    non_negative: bool,
    weights: dict[str, NDArray] | None = None,
) -> dict[str, NDArray]:
    """Merge each value from the products present at its time.

    `weights` are the model's `window_weights`, if those are at hand.
    """
    (times, size, cells), dtype = anomalies.shape, anomalies.dtype
    partners, joint = np.full(size, -1), np.empty((0, 0, 0), dtype)
    chained = len(np.unique(model.pairs)) < model.pairs.size
    if chained:
        # A product's weight then depends on several others' presence, so each time is solved.
        error, scale, status = (
            part[window_of_time] for part in (model.error, model.scale, model.status)
        )
        model, window_of_time = ErrorModel(error, model.pairs, scale, status), np.arange(times)
        weight, variance, _ = error_estimates.weigh(
            error, scale, ~np.isnan(anomalies), model.pairs, non_negative
        )
        partners, joint = np.arange(size), weight / variance
    elif len(model.pairs):
        partners[model.pairs] = model.pairs[:, ::-1]
        weights = weights or window_weights(model, has_values(anomalies), non_negative)
        joint = weights["weight"] / weights["variance"]
    types = {"status": np.uint8, "contributors": np.uint16}
    result = {name: aligned((times, cells), types.get(name, dtype)) for name in Merged._fields}
    combine(
        anomalies, offsets.astype(dtype), level.astype(dtype), level_rows,
        (model.error, model.scale, model.status), window_of_time, joint, partners,
        Merged(**result),
    )  # fmt: skip
    return result


def merged_fields(given: Products, uncertainty: str = UNCERTAINTY) -> dict[str, Field]:
    """The outputs that every merge has at each time."""
    unit, name = given.unit_attrs, given.quantity.long_name
    total = total_field(given.quantity)
    companions = {"ancillary_variables": " ".join([*total, "et_uncertainty status contributors"])}
    contributors = flags("products that contributed", given.names, masks=True)
    return {
        "et": Field(("time",), {"long_name": name, **unit, **companions}),
        **total,
        "et_uncertainty": Field(("time",), {"long_name": uncertainty, **unit}),
        "status": Field(("time",), flags("status of the merge", Status), np.uint8),
        "contributors": Field(("time",), contributors, np.uint16),
    }


def weight_fields(names: Sequence[str], dims: tuple[str, ...]) -> dict[str, Field]:
    dominant = flags("product with the largest weight × scale", names)
    dominant["flag_values"].append(NO_PRODUCT)
    dominant["flag_meanings"] += " none"
    weight = {"long_name": "weight of the anomaly when no product is missing", "units": "1"}
    scale = {"long_name": "amplitude of the signal; weight × scale sums to 1", "units": "1"}
    return {
        "weight": Field(("product", *dims), weight),
        "scale": Field(("product", *dims), scale),
        "dominant_product": Field(dims, dominant, np.uint8),
    }
