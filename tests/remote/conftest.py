import shutil
import uuid
import warnings

import pytest

from tests.remote.servers import Azurite, Gated, GoogleEmulator, contents, product


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """One synthetic product, as NetCDF, as Zarr 2 and 3, and sharded."""
    folder, chunks = tmp_path_factory.mktemp("products"), {"chunks": (1, 4, 6)}
    product().to_netcdf(folder / "et.nc", engine="h5netcdf")
    with warnings.catch_warnings(action="ignore"):
        product().to_zarr(folder / "two.zarr", zarr_format=2, encoding={"et": chunks})
        product().to_zarr(folder / "three", zarr_format=3, encoding={"et": chunks})
        product().to_zarr(folder / "shards.zarr", encoding={"et": chunks | {"shards": (4, 4, 6)}})
    return folder


@pytest.fixture
def server(folder):
    with Gated(contents(folder)) as server:
        yield server


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr("etcloud.remote.retry._FIRST_PAUSE", 0.005)


def _running(emulator):
    with emulator, pytest.MonkeyPatch.context() as patch:
        for name, value in emulator.environment.items():
            patch.setenv(name, value)
        yield emulator
        emulator.stop(graceful=False)


@pytest.fixture(scope="session")
def google(tmp_path_factory):
    yield from _running(GoogleEmulator(tmp_path_factory.mktemp("google")))


@pytest.fixture(scope="session")
def azure(tmp_path_factory):
    if not shutil.which("azurite-blob"):
        pytest.skip("Azure's emulator is not on PATH: npm install azurite")
    yield from _running(Azurite(tmp_path_factory.mktemp("azure")))


@pytest.fixture(params=["s3", "google", "azure"])
def bucket(request):
    """The URL of an empty folder on each kind of server."""
    server = request.getfixturevalue(request.param)
    return f"{getattr(server, 'output', 's3://results')}/{uuid.uuid4().hex}"
