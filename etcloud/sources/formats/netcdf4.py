"""NetCDF 4. An ordinary file is read through h5py, which is much quicker than h5netcdf."""

from typing import IO, Any

import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from etcloud.remote.stream import collection_paused
from etcloud.sources.formats.handle import Handle
from etcloud.sources.formats.hdf5_chunks import Datasets

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHUNKED = h5py.h5d.CHUNKED
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"
_UNREAD = {b"REFERENCE_LIST", b"_Netcdf4Dimid", b"_Netcdf4Coordinates", b"_NCProperties"}
_UNREAD |= {b"_nc3_strict"}


def is_hdf5(start: bytes) -> bool:
    """HDF5 may follow a user block of 512 bytes, or 1024, and so on."""
    after_block = (start.startswith(_SIGNATURE, 2**power) for power in range(9, 14))
    return start.startswith(_SIGNATURE[:4]) or any(after_block)


def has_long_user_block(stream: IO[bytes], size: int) -> bool:
    for power in range(14, max(0, size - len(_SIGNATURE)).bit_length()):
        stream.seek(2**power)
        if stream.read(len(_SIGNATURE)) == _SIGNATURE:
            return True
    return False


def open_header(handle: Handle) -> xr.Dataset:
    if (header := plain_header(_opened(handle))) is not None:
        return header
    found: Any = handle.path_or_stream()
    return handle.stack.enter_context(
        xr.open_dataset(found, engine="h5netcdf", decode_cf=False, cache=False, chunks=None)
    )


def open_arrays(handle: Handle) -> Datasets:
    return Datasets(_opened(handle))


def _opened(handle: Handle) -> h5py.File:
    if handle.is_remote:
        handle.stack.enter_context(collection_paused())
    return handle.stack.enter_context(h5py.File(handle.path_or_stream(), "r"))


class _Values(BackendArray):
    def __init__(self, stored: Any) -> None:
        self._stored, self.shape, self.dtype = stored, stored.shape, stored.dtype

    def __getitem__(self, key: Any) -> NDArray:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, index: tuple[Any, ...]) -> NDArray:
        dataset = h5py.Dataset(self._stored)
        text = self.dtype.kind == "O" and h5py.check_string_dtype(self.dtype)
        return np.asarray((dataset.asstr(errors="replace") if text else dataset)[index], self.dtype)


def plain_header(file: h5py.File) -> xr.Dataset | None:
    """The root group, undecoded and lazy. None if its dimensions take more than a look."""
    stored = {name.decode(): h5py.h5o.open(file.id, name) for name in file.id}
    stored = {name: one for name, one in stored.items() if isinstance(one, h5py.h5d.DatasetID)}
    attributes = {name: _attrs(one) for name, one in stored.items()}
    scales = {
        stored[name]: name
        for name, attrs in attributes.items()
        if attrs.pop("CLASS", None) == "DIMENSION_SCALE"
    }
    variables, sizes = {}, dict[str, int]()
    for name, attrs in attributes.items():
        if str(attrs.pop("NAME", "")).startswith(_NO_VARIABLE):
            continue
        values, listed = _Values(stored[name]), np.ravel(attrs.pop("DIMENSION_LIST", []))
        found = (h5py.h5r.dereference(refs[0], file.id) for refs in listed if len(refs))
        dims = [name] if stored[name] in scales else [scales[s] for s in found if s in scales]
        if len(dims) != len(values.shape) or name.startswith("_nc4_non_coord_"):
            return None
        # Along an unlimited dimension, some variables may have been written further than others.
        if any(sizes.setdefault(dim, n) != n for dim, n in zip(dims, values.shape, strict=True)):
            return None
        variables[name] = xr.Variable(dims, indexing.LazilyIndexedArray(values), attrs)
        if len(dims) > 1 and (made := stored[name].get_create_plist()).get_layout() == _CHUNKED:
            variables[name].encoding["chunksizes"] = made.get_chunk()
    coords = {name: variables.pop(name) for name in sizes if name in variables}
    return xr.Dataset(variables, xr.Coordinates(coords, indexes={}), _attrs(file["/"].id))


def _attrs(owner: Any) -> dict[str, Any]:
    names: list[bytes] = []
    h5py.h5a.iterate(owner, names.append)
    attrs: dict[str, Any] = {}
    for name in names:
        if name in _UNREAD:
            continue
        attribute = h5py.h5a.open(owner, name)
        shape, kind = attribute.shape, attribute.get_type()
        values = np.empty(0 if shape is None else shape, kind.dtype)
        if values.size:
            attribute.read(values, None if values.dtype.kind == "O" else kind)
        key, items = name.decode(errors="replace"), list(values.flat)
        if h5py.check_string_dtype(values.dtype):
            texts = [item.partition(b"\0")[0].decode(errors="replace") for item in items]
            attrs[key] = texts if len(texts) > 1 else "".join(texts)
        else:
            attrs[key] = items[0] if len(items) == 1 and values.dtype.kind != "O" else values
    return attrs
