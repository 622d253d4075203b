"""What a request costs on replicas of public archives, at full size. The values are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import etcloud
from etcloud import DataWarning, EtcloudError
from etcloud.cli import main
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.spec.job import load_job
from etcloud.sources.staging.cuts import cuts_of
from tests.archives import products, world
from tests.archives.replica import Array, Replica, coordinate

SIX = ["et", "net_shortwave", "net_longwave", "air_temperature", "air_pressure", "precipitation"]
ONE_DEGREE = {"resolution": 0.1, "bbox": [9.95, 45.95, 10.95, 46.95]}


def assert_true(data, name="et", rtol=1e-4):
    day, lat, lon = (
        data[dim].variable.set_dims(data[name].sizes).values for dim in data[name].dims
    )
    np.testing.assert_allclose(data[name], world.daily(name, day, lat, lon), rtol=rtol)


@pytest.mark.parametrize(
    ("zarr_format", "period", "chunks"),
    [
        (2, ["2020-07-01", "2020-07-03"], 1),
        (2, ["2020-07-01", "2020-07-30"], 1),
        (3, ["2020-07-01", "2020-07-03"], 1),
        (3, ["2020-07-01", "2020-10-28"], 3),
    ],
)
def test_a_run_asks_for_each_chunk_once(server, client, tmp_path, zarr_format, period, chunks):
    replica = server.stores["land.zarr"] = products.earth_data_hub_hourly(zarr_format)
    depth = replica.arrays["e"].chunks[0]
    first, last = (world.hour_number(day) - world.hour_number("1950-01-01") for day in period)
    assert (last + 24) // depth - first // depth + 1 == chunks
    source = {"path": f"{server.url}/land.zarr", "product": "era5-land"}
    source["only"] = ["et", "air_temperature"]
    job = {"output": tmp_path, "grid": ONE_DEGREE, "period": period, "sources": {"land": source}}
    staged = xr.load_dataset(etcloud.run(job, client)["land"])
    assert staged.et.shape[1:] == (10, 10)
    assert_true(staged)
    assert_true(staged, "air_temperature")
    asked = server.chunk_requests()
    assert (asked["e"], asked["t2m"]) == (chunks, chunks)
    assert {name for name in asked if replica.arrays[name].chunks} == {"e", "t2m"}


def test_a_run_on_hourly_maps_asks_for_a_tenth_more_at_most(server, client, tmp_path):
    server.stores["arco"] = products.arco(box=(0, 40, 20, 50))
    source = {"path": f"{server.url}/arco", "product": "era5", "only": ["et", "air_temperature"]}
    job = {"output": tmp_path, "period": ["2020-07-01", "2020-07-05"], "sources": {"a": source}}
    assert_true(xr.load_dataset(etcloud.run(job, client)["a"]))
    asked = server.chunk_requests()
    assert all(120 <= asked[name] <= 132 for name in ("evaporation", "2m_temperature"))


def test_reading_three_days_takes_one_look_and_one_read(server):
    server.stores["land.zarr"] = products.earth_data_hub_hourly()
    data = etcloud.read(
        f"{server.url}/land.zarr", "era5-land", only=["et"], frequency="daily",
        period=("2020-07-01", "2020-07-03"), bbox=[10, 46, 11, 47],
    ).load()  # fmt: skip
    assert data.et.shape == (3, 11, 11)
    assert_true(data)
    assert server.chunk_requests()["e"] == 2


def test_a_wrong_preset_is_refused_although_a_small_run_takes_no_sample(server, client, tmp_path):
    server.stores["land.zarr"] = products.earth_data_hub_hourly(box=(9, 45, 12, 48))
    source = {"path": f"{server.url}/land.zarr", "product": "era5", "only": ["et"]}
    job = {"output": tmp_path, "period": ["2020-07-01", "2020-07-04"], "sources": {"a": source}}
    with pytest.raises(EtcloudError, match=r"as a running total does.*product: era5-land"):
        etcloud.run(job, client)
    assert server.chunk_requests()["e"] == 1
    assert not (tmp_path / "a.zarr/zarr.json").exists()


def test_running_totals_in_hourly_chunks_are_noticed_when_they_are_read(server):
    replica = products.earth_data_hub_hourly(box=(9, 45, 12, 48), period=("2020-07", "2020-08"))
    replica.arrays["e"].chunks = (1, 31, 31)
    server.stores["x"] = replica
    lazy = etcloud.read(
        f"{server.url}/x", variables={"et": {"name": "e", "scale": -0.1, "accumulated": 1}}
    )
    with pytest.raises(EtcloudError, match="as a running total does"):
        lazy.load()


@pytest.mark.parametrize("period", [["2020-01-01", "2020-12-31"], None])
def test_planning_on_arco_takes_few_chunks_and_none_of_the_empty_years(server, tmp_path, period):
    server.stores["arco"] = products.arco()
    source = {"path": f"{server.url}/arco", "product": "era5", "only": SIX}
    job = {"output": tmp_path, "period": period, "grid": ONE_DEGREE, "sources": {"a": source}}
    (planned,) = make_plan(load_job(job)).passes
    assert server.chunk_requests().total() < 50
    hours = [
        int(one.path.split("/")[-1][:-4]) for one in server.requests if one.path[-4:] == ".0.0"
    ]
    days = np.datetime64("1900-01-01T00") + np.array(hours)
    first, last = map(np.datetime64, period or ["1940-01-01", "2026-03-24"])
    assert first <= days.min() <= days.max() <= last + 1
    assert planned.target.template.indexes["time"][[0, -1]].tolist() == [first, last]
    assert any("preliminary" in text for text in planned.target.warnings) == (period is None)


def test_inspecting_arco_takes_few_chunks_and_gives_the_filled_period(server):
    server.stores["arco"] = products.arco()
    (finding,) = etcloud.inspect(f"{server.url}/arco").findings
    assert server.chunk_requests().total() < 50
    assert finding.entry["product"] == "era5"
    assert finding.period == "1940-01-01 to 2026-03-23"  # The last day lacks its closing hour.
    assert finding.gaps == "none"


def test_a_period_in_the_empty_years_is_refused(server):
    server.stores["arco"] = products.arco(box=(0, 40, 2, 42))
    with pytest.raises(
        EtcloudError, match=r"record \(1939-12-31T23.* to 2026-03-24.*does not overlap"
    ):
        etcloud.read(f"{server.url}/arco", "era5", only=["et"], period=("1930", "1930"))


def test_empty_years_are_found_by_bisection_where_no_attribute_tells(server):
    filled = ("2003-05-01", "2007-03-31", "2007-03-31")
    replica = products.arco(box=(0, 40, 2, 42), period=("2000-01-01", "2010-12-31"), filled=filled)
    replica.attrs.clear()
    server.stores["x"] = replica
    options = {"path": f"{server.url}/x", "product": "era5", "only": ["air_temperature"]}
    with pytest.warns(DataWarning, match="found values only from 2003-05-01 to 2007-03-31"):
        data = etcloud.read(**options, frequency="daily")
    assert server.chunk_requests().total() < 50
    assert [str(day)[:10] for day in data.time.values[[0, -1]]] == ["2003-05-01", "2007-03-31"]
    assert etcloud.read(**options, period=("2001-01-01", "2001-01-01")).air_temperature.count() == 0


def test_a_chunk_that_is_absent_over_part_of_the_map_says_nothing_of_the_years(server):
    def values(t, y, x):
        return None if y.max() < 2 and t.max() < 800 else 2.0

    arrays = {
        "time": coordinate("time", np.arange(1200), units="days since 2001-01-01"),
        "lat": coordinate("lat", np.arange(4.0)),
        "lon": coordinate("lon", np.arange(4.0)),
        "et": Array(("time", "lat", "lon"), values, {"units": "mm/day"}, (100, 2, 4)),
    }
    server.stores["x"] = Replica(arrays)
    assert etcloud.read(f"{server.url}/x").et.count() == 1200 * 8 + 400 * 8


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_nothing_is_listed_in_a_bucket(server, client, tmp_path, save_job, zarr_format):
    box, period = (9, 45, 12, 48), ("2020-01-01", "2020-12-31")
    server.stores["open/land.zarr"] = products.earth_data_hub_hourly(zarr_format, box, period)
    access = {"anonymous": True, "endpoint": server.url}
    source = {"path": "s3://open/land.zarr", "product": "era5-land", "only": ["et"], **access}
    job = {"output": "out", "period": ["2020-07-01", "2020-07-09"], "sources": {"a": source}}
    assert main(["plan", save_job(job)]) == 0
    for _ in range(2):
        assert_true(xr.load_dataset(etcloud.run(save_job(job), client)["a"]))
    assert etcloud.inspect(source["path"], **access).sources.popitem()[1].items() >= access.items()
    assert server.requests
    assert not server.listings
    assert not [one for one in server.requests if "/other" in one.path]


@pytest.mark.parametrize("how", ["bbox", "grid"])
def test_a_window_of_daymet_takes_a_window_of_its_coordinates(server, how):
    server.stores["daymet"] = products.daymet(shrink=1)
    box = [-100.4, 42.2, -100.1, 42.4]
    where = {"bbox": box} if how == "bbox" else {"grid": {"resolution": 0.1, "bbox": box}}
    data = etcloud.read(
        f"{server.url}/daymet", variables={"precipitation": "prcp"},
        period=("2019-03-01", "2019-03-05"), **where,
    )  # fmt: skip
    asked = server.chunk_requests()
    assert max(asked["lat"], asked["lon"]) <= 2  # of 406 each
    # The box is 22 km by 25, and at its latitude a kilometre of this projection is 4 % too long.
    assert data.precipitation.shape[1:] == ((2, 3) if how == "grid" else (21, 24))
    assert abs(data.lat.mean() - 42.3) < 0.01
    assert abs(data.lon.mean() + 100.25) < 0.01


def test_plan_says_how_many_chunks_a_source_needs(server, save_job, capsys):
    server.stores["land.zarr"] = products.earth_data_hub_hourly()
    source = {"path": f"{server.url}/land.zarr", "product": "era5-land", "only": ["et"]}
    job = {"output": "out", "period": ["2020-07-01", "2020-07-03"], "sources": {"a": source}}
    assert main(["plan", save_job(job)]) == 0
    assert f"({23 * 57:,} chunks, " in capsys.readouterr().out


def test_a_users_copy_is_not_cut_by_the_attributes_that_it_has_kept():
    coords = {"time": pd.date_range("2020", "2022-12-31"), "lat": [1.0, 2.0], "lon": [1.0, 2.0]}
    attrs = {"valid_time_start": "1940-01-01", "valid_time_stop": "2020-12-31"}
    et = (tuple(coords), np.full((1096, 2, 2), 2.0), {"units": "mm/day"})
    assert etcloud.read(xr.Dataset({"et": et}, coords, attrs)).sizes["time"] == 1096


def test_a_flipped_sign_is_refused_on_a_global_map_and_warned_of_on_a_regional_one(server):
    period, filled = ("2020-07-01", "2020-07-31"), ("2020-07-01", "2020-07-31", "2020-07-31")
    server.stores["globe"] = products.arco(None, period, filled)
    server.stores["region"] = products.arco((0, 40, 5, 45), period, filled)
    options = {"product": "era5", "only": ["et"], "variables": {"et": {"scale": 1}}}
    with pytest.raises(EtcloudError, match="sign looks flipped"):
        etcloud.read(f"{server.url}/globe", **options)
    with pytest.warns(DataWarning, match=r"sign looks flipped.*4 short samples"):
        etcloud.read(f"{server.url}/region", **options)


def test_tiles_are_sized_by_what_they_read_where_the_result_is_small(server, tmp_path):
    server.stores |= {"arco": products.arco(), "land": products.earth_data_hub_hourly()}

    def planned(name, product, threads):
        source = {"path": f"{server.url}/{name}", "product": product, "only": ["et"]}
        job = {"output": tmp_path, "period": ["2020", "2020"], "sources": {"a": source}}
        job["grid"] = {"resolution": 0.25, "bbox": [5, 47, 15, 55]}
        return make_plan(load_job(job), threads).passes[0]

    assert 8 <= planned("arco", "era5", 2).layout.tiles <= 16  # 36 GB give 2 MB.
    assert planned("arco", "era5", 100).layout.tiles >= 100
    # More workers must not multiply the requests.
    land = planned("land", "era5-land", 100)
    ((spans, reads),) = land.target.maker.chunk_reads(cuts_of(land.layout.tile, land.layout.sizes))
    assert reads <= 1.15 * spans.chunks
