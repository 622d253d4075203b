"""Servers that fail for a moment, or for good. The data are synthetic."""

import gc
import gzip
from collections import Counter
from itertools import count
from types import SimpleNamespace

import pytest
import xarray as xr
from h5py._objects import phil
from numpy.testing import assert_array_equal

from etcloud import EtcloudError, read
from etcloud.remote import retry
from etcloud.remote.retry import patiently, retried
from tests.remote.servers import Gated, contents, product
from tests.sources import replicas
from tests.sources.formats.hdf4_replicas import write_hdf4
from tests.sources.formats.test_grib import AIR, message

VARIABLES = {
    "et.nc": None,
    "classic.nc": None,
    "et.nc.gz": None,
    "two.zarr": None,
    "shards.zarr": None,
    "air.grib": AIR,
    "n_20190704.tif": {"ndvi": "band_data"},
    "n.A2019185.hdf": {"ndvi": "NDVI"},
    "et.csv": {"et": {"name": "et", "units": "mm/day"}},
}


@pytest.fixture(scope="module")
def folder(folder):
    ndvi = product(1, (20, 30)).et[0].values / 10
    product().to_netcdf(folder / "classic.nc", engine="scipy")
    (folder / "et.nc.gz").write_bytes(gzip.compress((folder / "et.nc").read_bytes()))
    (folder / "air.grib").write_bytes(message() + message(dataDate=20010102))
    replicas.geotiff(folder / "n_20190704.tif", {"": ndvi}, 0.5)
    write_hdf4(folder / "n.A2019185.hdf", {"NDVI": (ndvi, {})})
    (folder / "et.csv").write_text("date,et\n2020-01-01,1\n2020-01-02,2\n")
    return folder


@pytest.fixture
def clock(monkeypatch):
    """Its pauses take no time, and are noted."""
    pauses = []
    fake = SimpleNamespace(sleep=pauses.append, monotonic=lambda: 1 + sum(pauses))
    monkeypatch.setattr(retry, "time", fake)
    monkeypatch.setattr(retry, "_FIRST_PAUSE", 0.2)
    return pauses


@pytest.fixture(params=["http", "s3"])
def read_file(request, server):
    home = f"{server.url}/data" if request.param == "http" else "s3://data"
    return lambda: read(f"{home}/et.nc", anonymous=True, endpoint=server.url)


@pytest.mark.parametrize(
    ("name", "protocol"),
    [*((name, "http") for name in VARIABLES), ("et.nc", "s3"), ("n_20190704.tif", "s3")],
)
def test_every_request_may_fail_once(server, folder, monkeypatch, name, protocol):
    monkeypatch.setattr("etcloud.remote.stream.BLOCK_BYTES", 2048)
    faults, turn, asked = [500, 502, 429, 503, "drop", "cut"], count(), Counter()

    def every_other(request):
        asked[key := (request.path, request.headers["Range"])] += 1
        return faults[next(turn) % len(faults)] if asked[key] % 2 else None

    server.gate, home = every_other, f"{server.url}/data" if protocol == "http" else "s3://data"
    found = read(f"{home}/{name}", None, VARIABLES[name], anonymous=True, endpoint=server.url)
    xr.testing.assert_equal(found.load(), read(folder / name, None, VARIABLES[name]).load())
    assert next(turn) > 1


def test_no_garbage_is_collected_while_h5py_waits_for_a_server(server, read_file, monkeypatch):
    """A fetching thread that collected an h5py object would wait for the reader's lock."""
    monkeypatch.setattr("etcloud.remote.stream.BLOCK_BYTES", 2048)
    collecting = []

    def note(request):
        if is_free := phil.acquire(blocking=False):
            phil.release()
        collecting.extend([] if is_free else [gc.isenabled()])

    server.gate = note
    read_file().load()
    assert collecting
    assert not any(collecting)
    assert gc.isenabled()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # GDAL's callback
@pytest.mark.parametrize("name", VARIABLES)
def test_a_server_that_fails_for_good_at_any_point_gives_no_values(
    server, folder, monkeypatch, name
):
    monkeypatch.setattr("etcloud.remote.stream.BLOCK_BYTES", 2048)
    lazy = read(f"{server.url}/data/{name}", None, VARIABLES[name])
    server.seen.clear()
    expected = lazy.compute()
    for good in range(len(server.seen)):
        server.seen.clear()
        server.gate = lambda request, good=good: 403 if len(server.seen) > good else None
        try:
            found = lazy.compute()
        except EtcloudError as error:
            found = str(error)
        if isinstance(found, str):
            assert "access is denied (HTTP 403" in found
        else:  # Some formats keep what they have read.
            xr.testing.assert_equal(found, expected)


def test_lasting_trouble_ends_and_no_layer_multiplies_the_attempts(server, read_file, clock):
    server.gate = lambda request: 502
    with pytest.raises(EtcloudError, match=r"answered HTTP 502, Bad Gateway, in \d+ attempts"):
        retried(read_file)
    assert len(server.seen) == len(clock) + 1 < 13
    assert retry.USUAL_SECONDS - 5 < sum(clock) <= retry.USUAL_SECONDS


@pytest.mark.parametrize(
    "url", ["http://127.0.0.1:9/et.zarr", "s3://data/et.nc", "gs://a/b", "az://a/b"]
)
def test_a_closed_port_fails_soon_unless_a_job_is_under_way(url, clock):
    login = {"anonymous": True, "endpoint": "http://127.0.0.1:9"}
    with pytest.raises(EtcloudError, match=r"cannot be reached|Could not connect"):
        read(url, **login)
    assert sum(clock) <= 1
    with patiently(30), pytest.raises(EtcloudError):
        read(url, **login)
    assert sum(clock) > 24


@pytest.mark.parametrize("protocol", ["http", "s3"])
def test_a_server_that_has_answered_is_waited_for(folder, clock, protocol):
    with Gated(contents(folder)) as server:
        url = f"{server.url}/data/et.nc" if protocol == "http" else "s3://data/et.nc"
        lazy = read(url, anonymous=True, endpoint=server.url)
    server.gate = lambda request: "drop"  # The connections that are still open.
    with pytest.raises(EtcloudError, match=r"cannot be reached|Could not connect"):
        lazy.compute()
    assert sum(clock) > retry.USUAL_SECONDS - 5


@pytest.mark.parametrize(
    "headers",
    [
        {"Retry-After": "40"},
        {"Retry-After": "Sun, 06 Nov 1994 08:49:40 GMT", "Date": "Sun, 06 Nov 1994 08:49:00 GMT"},
    ],
    ids=["seconds", "date"],
)
def test_retry_after_is_honoured(server, read_file, clock, headers):
    server.gate = lambda request: None if server.seen[1:] else (429, headers, b"")
    assert_array_equal(read_file().et, product().et)
    assert clock == [pytest.approx(40.1, abs=0.1)]


@pytest.mark.parametrize(("seconds", "attempts"), [(86400, 1), (25, 3)])
def test_a_longer_wait_is_declined_aloud(server, read_file, clock, seconds, attempts):
    server.gate = lambda request: (429, {"Retry-After": str(seconds)}, b"")
    with pytest.raises(EtcloudError, match=f"HTTP 429.*asks for a wait of {seconds:,} s"):
        read_file()
    assert len(server.seen) == attempts


def test_trouble_without_patience_is_not_taken_for_absence(server):
    server.gate = lambda request: 502 if request.path.endswith("zarr.json") else None
    with patiently(0), pytest.raises(EtcloudError, match="HTTP 502"):
        read(f"{server.url}/data/three")


def test_a_refusal_is_not_retried(server, read_file, clock):
    server.gate = lambda request: 401
    with pytest.raises(EtcloudError, match="a valid login is needed"):
        read_file()
    assert (len(server.seen), clock) == (1, [])
