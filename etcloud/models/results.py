"""A model's results as a labelled Dataset."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from etcloud.variables.derived import labelled
from etcloud.variables.vocabulary import VARIABLES


def as_result(
    variables: Mapping[str, xr.DataArray],
    forcing: xr.Dataset,
    attrs: Mapping[str, Mapping[str, Any]],
) -> xr.Dataset:
    """A model's Dataset. `attrs` describes the variables that the vocabulary does not."""
    described = {}
    for name, array in variables.items():
        if name in VARIABLES:
            described[name] = labelled(array, name)
        else:
            described[name] = array.copy(deep=False)
            described[name].attrs = dict(attrs[name])
    result = xr.Dataset().assign(described)
    if "time_bnds" in forcing.variables and "time" in result.dims:
        result.coords["time_bnds"] = forcing.variables["time_bnds"]
    return result
