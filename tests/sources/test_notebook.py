"""`read` does in a notebook what a job does: a box, a grid, and Datasets that are already open."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import etcloud
from etcloud import DataWarning, EtcloudError, read
from etcloud.errors import collecting_warnings
from tests.archives import products, world
from tests.archives.server import Server

GLOBAL = {
    "gleam": ("E_*.nc", "E"),
    "fluxcom": ("le.nc", "le"),
    "model": ("grid_case_*.nc", "f_fevpa"),
}


@pytest.mark.parametrize("like", ["gleam", "model", None])
def test_three_real_products_merge_to_the_values_of_a_job(data, client, tmp_path, like):
    sources = {
        name: {"path": data / "global2deg-monthly" / pattern, "variables": {"et": field}}
        for name, (pattern, field) in GLOBAL.items()
    }
    step, period = {"method": "tc", "min_samples": 20}, ["2004", "2005"]
    grid = {"like": like} if like else {"resolution": 3, "bbox": [150, -45, -60, 60]}
    job = {"output": tmp_path, "grid": grid, "period": period, "sources": sources}
    job["steps"] = {"merged": {"run": "merge", "products": [*sources], **step}}
    with collecting_warnings():
        urls = etcloud.run(job, client)
        grid = read(**sources[like]) if like else grid
        staged = {
            name: read(**source, grid=grid, period=period, frequency="monthly").et.load()
            for name, source in sources.items()
        }
        merged = etcloud.merge(staged, **step)
    for name, et in staged.items():
        np.testing.assert_array_equal(et, xr.open_zarr(urls[name]).et)
    stored = xr.load_dataset(urls["merged"])
    assert stored.et.count() > 10_000
    for name in stored.data_vars:
        np.testing.assert_array_equal(merged[name], stored[name])


@pytest.fixture(scope="module")
def globe(field, save):
    data = field(3, np.arange(85, -90, -10), np.arange(5, 360, 10))
    return save(data), data.assign_coords(lon=(data.lon + 180) % 360 - 180).sortby(["lat", "lon"])


@pytest.mark.parametrize(
    ("bbox", "lat", "lon"),
    [
        ([-20, 30, 15, 45], [35, 45], [-15, -5, 5, 15]),
        ([340, 30, 15, 45], [35, 45], [-15, -5, 5, 15]),
        ([160, -10, -170, 0], [-5], [-175, 165, 175]),
        ([1, 1, 2, 2], [5], [5]),
    ],
)
def test_a_box_keeps_the_cells_whose_centres_lie_in_it(globe, bbox, lat, lon):
    path, whole = globe
    found = read(path, bbox=bbox)
    assert (found.lat.values.tolist(), found.lon.values.tolist()) == (lat, lon)
    np.testing.assert_array_equal(found.et, whole.et.sel(lat=lat, lon=lon))


def test_a_box_cuts_a_grid_too(globe):
    path, _ = globe
    coarse, box = read(path, grid={"resolution": 20}), [0, -10, 40, 30]
    expected = coarse.et.sel(lat=[0, 20], lon=[10, 30])
    for grid in {"resolution": 20}, coarse, coarse.et, coarse.rename(lat="latitude").isel(time=0):
        xr.testing.assert_equal(read(path, grid=grid, bbox=box).et, expected)


def test_a_box_keeps_the_sites_in_it(data):
    path = data / "era5-cancities/*.nc"
    found = read(path, variables={"air_temperature": "tas"}, bbox=[-80, 40, -60, 50]).load()
    assert found.site.values.tolist() == ["Halifax", "Montréal"]
    whole = read(path, variables={"air_temperature": "tas"})
    xr.testing.assert_equal(found, whole.sel(site=found.site))


def test_a_box_on_a_projected_grid_is_the_rectangle_around_it():
    box = [-100.1, 42.4, -99.95, 42.55]
    with Server({"x": products.daymet(shrink=200, years=(2019, 2019))}) as server:
        options = {"path": f"{server.url}/x", "variables": {"precipitation": "prcp"}}
        whole, cut = read(**options).load(), read(**options, bbox=box).load()
        arrays = server.stores["x"].arrays
        places = {name: arrays.pop(name) for name in ("lat", "lon")}
        by_projection = read(**options, bbox=box).load()
        arrays |= places
        arrays["prcp"].attrs.pop("grid_mapping")
        curvilinear = read(**options, bbox=box).load()
    inside = (whole.lon >= box[0]) & (whole.lon <= box[2])
    inside &= (whole.lat >= box[1]) & (whole.lat <= box[3])
    xr.testing.assert_equal(cut, whole.sel(y=inside.any("x"), x=inside.any("y")))
    for other in by_projection, curvilinear:
        np.testing.assert_array_equal(other.precipitation, cut.precipitation)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bbox": [50, 50, 60, 60]}, r"none of its places .* \[50.0, 50.0, 60.0, 60.0\]"),
        ({"bbox": [20, 12, 23, 10]}, "south below north"),
        ({"bbox": "Europe"}, "west, south, east, north"),
        ({"bbox": [20, 10, 23]}, "west, south, east, north"),
        ({"grid": 0.25}, "'resolution': 0.25"),
        ({"grid": {"like": "gleam"}}, "a Dataset whose grid to take"),
        ({"grid": {"resolution": "fine"}}, "cell size in degrees"),
        ({"grid": xr.Dataset({"et": ("site", [1.0])})}, "not on a grid"),
        ({"grid": {"resolution": 1, "bbox": [50, 50, 60, 60]}}, "does not overlap"),
    ],
)
def test_a_wrong_box_or_grid_is_explained(field, save, options, message):
    with pytest.raises(EtcloudError, match=message):
        read(save(field()), **options)


@pytest.mark.parametrize(
    "opening", [{}, {"chunks": {}}, {"decode_cf": False}, {"decode_coords": "all"}], ids=str
)
def test_an_open_dataset_reads_as_its_real_file_does(data, opening):
    for pattern, name in GLOBAL.values():
        path = min((data / "global2deg-monthly").glob(pattern))
        with xr.open_dataset(path, **opening) as opened:
            found = read(opened, variables={"et": name}, grid={"resolution": 5})
            expected = read(path, variables={"et": name}, grid={"resolution": 5})
            xr.testing.assert_identical(pickle.loads(pickle.dumps(found)).load(), expected.load())


def test_a_preset_sees_the_stored_numbers_of_an_unpacked_dataset(field, tmp_path):
    """xarray scales MOD16's codes for cities and water like any other number."""
    data = field(pd.date_range("2001", periods=3, freq="8D"), name="ET_500m", units="kg/m^2/8day")
    data.ET_500m[:, 0, 0] = 3276.2
    packing = {"dtype": "int16", "scale_factor": np.float32(0.1), "_FillValue": 32767}
    data.to_netcdf(tmp_path / "x.nc", engine="h5netcdf", encoding={"ET_500m": packing})
    found = read(xr.load_dataset(tmp_path / "x.nc"), "mod16").load()
    assert found.et.isnull().sum() == 3
    xr.testing.assert_identical(found, read(tmp_path / "x.nc", "mod16").load())


def test_an_open_archive_costs_what_is_asked_for():
    with Server({"x": products.earth_data_hub_hourly()}) as server:
        opened = xr.open_dataset(f"{server.url}/x", engine="zarr", consolidated=True)
        found = read(
            opened, "era5-land", only=["et"], frequency="daily",
            period=("2020-07-01", "2020-07-03"), bbox=[10, 46, 11, 47],
        ).et.load()  # fmt: skip
        assert server.chunk_requests()["e"] == 2
    truth = world.daily_et(*np.ix_(found.time.values, found.lat.values, found.lon.values))
    np.testing.assert_allclose(found, truth, rtol=1e-4)


def test_days_that_the_user_has_summed_are_not_shifted_in_silence(tmp_path):
    days = pd.date_range("2020-07-01", periods=4)
    with Server(
        {"x": products.earth_data_hub_hourly(box=(9, 45, 10, 46), period=days[[0, -1]].astype(str))}
    ) as server:
        hourly = xr.load_dataset(f"{server.url}/x", engine="zarr", consolidated=True)[["e"]]
    with pytest.warns(DataWarning, match="nothing says what it covers"):
        read(hourly.resample(valid_time="D").last(keep_attrs=True), "era5-land")


def test_a_dataarray_in_another_calendar_and_order(field):
    time = xr.date_range("2000-02-27", periods=4, calendar="noleap", use_cftime=True)
    given = field(time).et.transpose("time", "lon", "lat")
    before = given.copy(deep=True)
    found = read(given).et.load()
    assert found.isnull().all(["lat", "lon"]).values.tolist() == [False, False, True, False, False]
    np.testing.assert_array_equal(found.dropna("time"), given.transpose("time", "lat", "lon"))
    xr.testing.assert_identical(given, before)
    with pytest.raises(EtcloudError, match="has no name"):
        read(given.rename(None))


def test_a_dataset_that_lies_on_a_cluster(field, client):
    given = field().chunk(time=4)
    with client.as_current():
        found = read(client.persist(given), frequency="daily")
        np.testing.assert_array_equal(client.compute(found.et).result(), given.et)


@pytest.fixture
def packed(field, tmp_path):
    data = field()
    data.et[0, 0, 0], data.et.attrs["valid_range"] = 32, np.array([0, 3000], "i2")
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1}
    data.to_netcdf(tmp_path / "x.nc", engine="h5netcdf", encoding={"et": packing})
    return xr.load_dataset(tmp_path / "x.nc")


def test_values_that_were_changed_under_their_encoding_keep_their_digits(packed):
    expected = packed.et.values[1:].copy()
    packed["et"] /= 86400
    packed.et.attrs["units"] = "kg m-2 s-1"
    assert packed.et.encoding["scale_factor"] == 0.01
    np.testing.assert_allclose(read(packed).et[1:], expected, rtol=1e-6)


def test_a_valid_range_whose_packing_is_lost_is_warned_of(packed):
    assert read(packed).et.isnull().sum() == 1
    with pytest.warns(DataWarning, match="no longer says how it was packed"):
        read(packed.assign(et=packed.et.where(packed.lat > 0).assign_attrs(packed.et.attrs)))


@pytest.mark.parametrize("days", [-1, 1, 2])
def test_shifted_times_prevail_over_the_bounds_that_were_left_behind(field, days):
    first = read(field())
    with pytest.warns(DataWarning, match="no longer lies within time_bnds"):
        found = read(first.assign_coords(time=first.time + np.timedelta64(days, "D")))
    np.testing.assert_array_equal(found.time, first.time + np.timedelta64(days, "D"))


def test_no_cell_is_stretched_over_a_hole_between_two_regions(field):
    data = field(2, lon=[0.5, 1.5, 2.5, 3.5, 30.5, 31.5, 32.5])
    found = read(data, grid={"resolution": 1, "bbox": [0, 9.5, 33, 12.5]}).et
    np.testing.assert_allclose(found.dropna("lon"), data.et, rtol=1e-6)


def test_a_single_place_must_lie_in_the_box(field):
    point = field().isel(lat=0, lon=0)
    assert read(point, bbox=[19, 9, 21, 11]).et.count() == 10
    with pytest.raises(EtcloudError, match="lies in the box"):
        read(point, bbox=[100, 50, 110, 60])
