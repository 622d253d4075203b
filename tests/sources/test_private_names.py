"""The names of other libraries that etcloud needs, though they are private or unofficial."""

import importlib
import inspect
import io

import pytest
import s3fs
from botocore.client import BaseClient
from scipy.io import netcdf_file


def gone(name, user):
    return f"{name} is gone or has changed. Adapt etcloud/{user}, or limit the library's version."


@pytest.mark.parametrize(
    "name", ["explicit_indexing_adapter", "IndexingSupport", "LazilyIndexedArray"]
)
def test_xarray_has_its_lazy_indexing(name):
    """Its guide for backends recommends them, but it exports them nowhere else."""
    message = gone(f"xarray.core.indexing.{name}", "sources/formats/netcdf4.py")
    try:
        module = importlib.import_module("xarray.core.indexing")
    except ImportError:
        pytest.fail(message)
    assert hasattr(module, name), message


def test_scipy_reads_attributes_through_one_method_into_one_dict():
    class Marking(netcdf_file):
        def _read_att_array(self):
            return super()._read_att_array() | {"mark": 1}

    with netcdf_file(stream := io.BytesIO(), "w") as file:
        file.createDimension("x", 1)
        file.createVariable("v", "f", ("x",))[:] = 0
        file.flush()
        content = stream.getvalue()
    with Marking(io.BytesIO(content)) as file:
        for owner in file, file.variables["v"]:
            assert getattr(owner, "_attributes", None) == {"mark": 1}, gone(
                "SciPy's netcdf_file._read_att_array or _attributes", "sources/formats/netcdf3.py"
            )
        assert hasattr(file, "fp"), gone("SciPy's netcdf_file.fp", "sources/formats/netcdf3.py")


def test_s3fs_has_a_coroutine_for_any_request():
    method = getattr(s3fs.S3FileSystem, "_call_s3", None)
    assert inspect.iscoroutinefunction(method), gone("S3FileSystem._call_s3", "remote/s3")


def test_s3fs_counts_its_retries_in_an_attribute():
    retries = getattr(s3fs.S3FileSystem, "retries", None)
    assert isinstance(retries, int), gone("S3FileSystem.retries", "remote/s3")


def test_botocore_clients_give_their_credentials():
    assert hasattr(BaseClient, "_get_credentials"), gone("_get_credentials", "remote/s3/route.py")
