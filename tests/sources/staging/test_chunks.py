"""Chunks that are long in time are read about once, and give the bits that plain files give.

The values are synthetic.
"""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import etcloud
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.spec.job import load_job
from etcloud.sources import ReadOptions, make_grid, open_source
from etcloud.sources.files.opening import Files
from etcloud.sources.scanning import chunk_reads
from etcloud.sources.staging.cuts import cuts_of
from etcloud.sources.time import resample
from tests.archives import products
from tests.archives.replica import Array, Replica, coordinate
from tests.archives.server import Server

LAT, LON = np.arange(20, 8, -1.0), np.arange(0, 360, 20.0)  # Both lie otherwise when staged.


@pytest.fixture
def small_blocks(monkeypatch):
    """So that a small array takes many reads, as a real one does."""
    monkeypatch.setattr(resample, "BLOCK_VALUES", 300)
    monkeypatch.setattr("etcloud.sources.staging.values.BLOCK_VALUES", 300)
    monkeypatch.setattr(chunk_reads, "LAYER_VALUES", 1500)


def halves(view):
    sizes = {dim: size for dim, size in view.template().sizes.items() if dim != "bnds"}
    cuts = [[slice(0, n // 2 + 1), slice(n // 2 + 1, n)][: 1 + (n > 2)] for n in sizes.values()]
    return [dict(zip(sizes, block, strict=True)) for block in itertools.product(*cuts)]


def running(field):
    data = field(pd.date_range("2001-01-01T03", periods=96, freq="3h"), LAT, LON, units="mm")
    data.et.values = (data.et.values / 8).reshape(12, 8, -1).cumsum(1).reshape(data.et.shape)
    return data, {"variables": {"et": {"accumulated": "running"}}}


def instants(field):
    data = field(pd.date_range("2001-01-01", periods=97, freq="3h"), LAT, LON)
    return data, {"variables": {"et": {"stamp": "instant"}}}


def solar_days(field):
    data, options = running(field)
    return data, options | {"local_days": "solar"}


def months(field):
    data = field(pd.date_range("2001", periods=5, freq="MS"), LAT, LON)
    data.et[2, 3:6] = np.nan
    return data.transpose("lon", "time", "lat"), {"regrid": "bilinear"}


def slow(field):
    data = field(pd.date_range("2001", periods=12, freq="16D"), LAT, LON, "ndvi", "1")
    data.ndvi.values /= 6
    return data, {}


@pytest.mark.parametrize("grid", [None, make_grid(7, (-100, 0, 150, 28))], ids=["own", "coarse"])
@pytest.mark.parametrize(
    ("make", "frequency"),
    [
        (running, "daily"),
        (running, "native"),
        (instants, "native"),
        (solar_days, "daily"),
        (months, "daily"),
        (slow, "daily"),
    ],
)
def test_any_block_of_a_chunked_file_has_the_plain_files_bits(
    field, tmp_path, small_blocks, make, frequency, grid
):
    data, options = make(field)
    (name,) = data.data_vars
    lengths = [min({"time": 37, "lat": 5, "lon": 4}[d], n) for d, n in data[name].sizes.items()]
    data.to_netcdf(tmp_path / "plain", engine="scipy")
    data.to_netcdf(
        tmp_path / "deep", engine="h5netcdf", encoding={name: {"chunksizes": (*lengths,)}}
    )
    plain, deep = (
        open_source(ReadOptions(path=tmp_path / file, **options)).staged(grid, None, frequency)
        for file in ("plain", "deep")
    )
    expected = plain.load()
    assert expected[name].count() > 500
    xr.testing.assert_identical(deep.load(), expected)
    for region in halves(deep):
        block = pickle.loads(pickle.dumps(deep.block(region)))
        xr.testing.assert_identical(block.load(), expected.isel(region))


def test_a_chunk_of_a_netcdf_file_is_decoded_once(field, tmp_path, small_blocks, monkeypatch):
    data, options = solar_days(field)
    data.to_netcdf(tmp_path / "x", engine="h5netcdf", encoding={"et": {"chunksizes": (37, 6, 3)}})
    view = open_source(ReadOptions(path=tmp_path / "x", **options)).staged(None, None, "daily")
    decoded, raw = np.zeros((3, 2, 6), int), Files.raw

    def counting(self, file, name, index):
        ends = zip(index, (37, 6, 3), strict=True)
        decoded[*(slice(at.start // n, (at.stop - 1) // n + 1) for at, n in ends)] += 1
        return raw(self, file, name, index)

    monkeypatch.setattr(Files, "raw", counting)
    view.load()
    assert (decoded == 1).all()


def test_blocks_of_a_projected_source_have_the_bits_of_the_whole():
    with Server({"x": products.daymet(shrink=200, years=(2019, 2019))}) as server:
        options = ReadOptions(path=f"{server.url}/x", variables={"precipitation": "prcp"})
        for grid in None, make_grid(0.05, (-100.3, 42.2, -99.2, 42.8)):  # half of it lies beyond
            view = open_source(options).staged(grid, None, "monthly")
            whole = view.load()
            assert whole.precipitation.count() > 500
            for region in halves(view):
                xr.testing.assert_identical(view.block(region).load(), whole.isel(region))


def decade():
    """Ten years in each chunk."""

    def values(t, y, x):
        return (2 + np.sin(t / 7) + y / 100 + x / 1000).astype("f4")

    dims, chunks = ("time", "lat", "lon"), (3650, 8, 8)
    arrays = {
        "time": coordinate("time", np.arange(3650), units="days since 2001-01-01"),
        "lat": coordinate("lat", np.arange(64.0)),
        "lon": coordinate("lon", np.arange(64.0)),
        "et": Array(dims, values, {"units": "mm/day"}, chunks),
        "runoff": Array(dims, values, {"units": "mm/day"}, chunks),
    }
    return Replica(arrays), values(*np.ix_(np.arange(3650), np.arange(64), np.arange(64)))


def test_a_job_fetches_chunks_that_span_years_about_once(client, tmp_path):
    replica, expected = decade()
    with Server({"x": replica}) as server:
        job = {"output": tmp_path, "sources": {"a": {"path": f"{server.url}/x"}}}
        (planned,) = make_plan(load_job(job), threads=2).passes
        assert planned.layout.tiles > 1
        assert "time" not in planned.layout.tile
        cuts = cuts_of(planned.layout.tile, planned.layout.sizes)
        assert [reads for _, reads in planned.target.maker.chunk_reads(cuts)] == [64, 64]
        server.requests.clear()
        staged = xr.load_dataset(etcloud.run(job, client)["a"])
        for name in ("et", "runoff"):
            np.testing.assert_array_equal(staged[name], expected)
            assert 64 <= server.chunk_requests()[name] <= 64 * 1.1


def test_read_fetches_them_about_once_too():
    replica, expected = decade()
    with Server({"x": replica}) as server:
        lazy = etcloud.read(f"{server.url}/x", variables={"et": "et"}).et
        assert lazy.data.npartitions > 1
        np.testing.assert_array_equal(lazy, expected)
        assert 64 <= server.chunk_requests()["et"] <= 64 * 1.1


def test_the_land_mask_is_cut_with_the_tile(field, save):
    view = open_source(ReadOptions(path=save(field(4, LAT, LON)))).staged(None, None, "daily")
    view = view.without(np.random.default_rng(0).random((12, 18)) < 0.3)
    whole = view.load()
    assert 0.5 < whole.et.notnull().mean() < 0.9
    for region in halves(view):
        xr.testing.assert_identical(view.block(region).load(), whole.isel(region))


def test_a_sharded_store_on_a_server(field, tmp_path, client):
    data = field(60, LAT, LON[:9] / 10)
    encoding = {"et": {"chunks": (10, 3, 3), "shards": (30, 6, 9)}}
    data.to_zarr(tmp_path / "x", encoding=encoding)

    class OnDisk:
        def get(self, key):
            path = tmp_path / "x" / key
            return path.read_bytes() if path.is_file() else None

    with Server({"x": OnDisk()}) as server:
        job = {"output": tmp_path / "out", "sources": {"a": {"path": f"{server.url}/x"}}}
        job["period"] = ["2001-01-05", "2001-01-25"]
        staged = xr.load_dataset(etcloud.run(job, client)["a"])
        np.testing.assert_array_equal(staged.et, data.et[4:25, ::-1])
        for day, state in (27, "done"), (7, "changed"):
            data.et[day] += 1
            data.to_zarr(tmp_path / "x", encoding=encoding, mode="w")
            assert make_plan(load_job(job)).passes[0].state == state
