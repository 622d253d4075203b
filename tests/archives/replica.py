"""A Zarr store of any size whose chunks are made when they are asked for, without Zarr's help."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numcodecs import Blosc

_BLOSC = {"cname": "lz4", "clevel": 1, "blocksize": 0}


@dataclass
class Array:
    dims: tuple
    values: Callable | np.ndarray
    """All of them; or a function of the positions along each dimension, as `np.ix_` gives them,
    whose result is broadcast. Where it returns None, the store has no chunk."""
    attrs: dict = field(default_factory=dict)
    chunks: tuple | None = None
    dtype: str = "<f4"


def coordinate(dim, values, **attrs):
    values = np.asarray(values)
    return Array((dim,), values, attrs, None, values.dtype.str)


@dataclass
class Replica:
    arrays: dict
    attrs: dict = field(default_factory=dict)
    zarr_format: int = 2
    sizes: dict = field(default_factory=dict)
    """Of the dimensions that have no coordinate."""

    def shape(self, array):
        return [self.sizes.get(dim) or len(self.arrays[dim].values) for dim in array.dims]

    def get(self, key):
        name, _, rest = key.partition("/")
        prefix = "c/?" if self.zarr_format == 3 else ""
        if name in self.arrays and (found := re.fullmatch(prefix + r"([\d./]*)", rest)):
            return self._chunk(self.arrays[name], [*map(int, re.findall(r"\d+", found[1]))])
        documents = self._format_3() if self.zarr_format == 3 else self._format_2()
        return json.dumps(documents[key]).encode() if key in documents else None

    def _chunk(self, array, place):
        shape = self.shape(array)
        chunks = array.chunks or shape
        axes = [
            np.arange(at * length, min((at + 1) * length, size))
            for at, length, size in zip(place, chunks, shape, strict=False)
        ]
        if len(axes) < len(shape) or not all(map(len, axes)):
            return None
        index = np.ix_(*axes)
        values = array.values(*index) if callable(array.values) else array.values[index]
        if values is None:
            return None
        whole = np.zeros(chunks, array.dtype)
        whole[tuple(slice(len(axis)) for axis in axes)] = values
        return Blosc(shuffle=1, **_BLOSC).encode(whole.ravel())

    def _format_2(self):
        documents = {".zgroup": {"zarr_format": 2}, ".zattrs": self.attrs}
        for name, array in self.arrays.items():
            documents[f"{name}/.zattrs"] = array.attrs | {"_ARRAY_DIMENSIONS": array.dims}
            documents[f"{name}/.zarray"] = {
                "zarr_format": 2,
                "shape": self.shape(array),
                "chunks": array.chunks or self.shape(array),
                "dtype": array.dtype,
                "fill_value": "NaN" if "f" in array.dtype else None,
                "compressor": {"id": "blosc", "shuffle": 1, **_BLOSC},
                "filters": None,
                "order": "C",
            }
        return documents | {".zmetadata": {"metadata": documents, "zarr_consolidated_format": 1}}

    def _format_3(self):
        arrays = {}
        for name, array in self.arrays.items():
            dtype, chunks = np.dtype(array.dtype), array.chunks or self.shape(array)
            blosc = {"shuffle": "shuffle", "typesize": dtype.itemsize, **_BLOSC}
            arrays[name] = {
                "zarr_format": 3,
                "node_type": "array",
                "shape": self.shape(array),
                "data_type": dtype.name,
                "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
                "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
                "fill_value": "NaN" if dtype.kind == "f" else 0,
                "codecs": [
                    {"name": "bytes", "configuration": {"endian": "little"}},
                    {"name": "blosc", "configuration": blosc},
                ],
                "attributes": array.attrs,
                "dimension_names": array.dims,
            }
        consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
        root = {"zarr_format": 3, "node_type": "group", "attributes": self.attrs}
        documents = {f"{name}/zarr.json": document for name, document in arrays.items()}
        return documents | {"zarr.json": root | {"consolidated_metadata": consolidated}}
