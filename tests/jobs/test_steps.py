"""Each step gives in a job what its function gives in Python."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import etcloud
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.spec.job import load_job

NAMES = ["sfe", "a", "b"]


def opened(urls):
    return {name: xr.open_zarr(url).load() for name, url in urls.items()}


def assert_same(store, expected):
    assert set(store.data_vars) == set(expected.data_vars)
    for name in expected:
        np.testing.assert_array_equal(store[name], expected[name], err_msg=name)


@pytest.mark.filterwarnings("ignore:.*clearly vary with the season")
@pytest.mark.filterwarnings("ignore:.*rank the products wrongly")  # Half a year is little for lags.
def test_collocation_steps(job, client):
    periods = [
        {"period": ["2019-07-01", "2019-12-31"], "products": ["a", "b"], "method": "ivd"},
        {"period": ["2020-01-01", "2020-06-30"], "method": "eivd", "correlated": [["a", "b"]]},
    ]
    steps = {
        "checks": ("diagnose", {"window": "seasonal"}),
        "errors": ("collocate", {"confidence": 0.9, "resamples": 20, "months": [3, 4, 5, 6]}),
        "merged": ("merge", {"periods": periods}),
        "robust": ("merge", {"method": "mad"}),
    }
    job["steps"] |= {n: {"run": run, "products": NAMES, **more} for n, (run, more) in steps.items()}
    stores = opened(etcloud.run(job | {"tile_memory": "3MB"}, client))
    products = {name: stores[name].et for name in NAMES}
    for name, (run, more) in steps.items():
        assert_same(stores[name], getattr(etcloud, run)(products, **more))


def test_weights_of_one_job_serve_the_next(job, client, tmp_path, save):
    del job["steps"]["merged"]
    fit = {"fit": {"run": "fit_weights", "products": NAMES, "window": "seasonal"}}
    first = opened(etcloud.run(job | {"steps": job["steps"] | fit, "tile_memory": "2MB"}, client))

    job |= {"output": "later", "period": ["2021-01-01", "2021-12-31"], "tile_memory": "3MB"}
    job["steps"]["merged"] = {"run": "apply_weights", "products": NAMES, "weights": "out/fit.zarr"}
    later = opened(etcloud.run(save(job), client))
    expected = etcloud.apply_weights({name: later[name].et for name in NAMES}, first["fit"])
    assert_same(later["merged"], expected)
    assert expected.et.notnull().any()

    job["steps"]["merged"]["weights"] = "out/none.zarr"
    with pytest.raises(etcloud.EtcloudError, match=r"none\.zarr is not a finished etcloud store"):
        etcloud.run(save(job), client)


@pytest.fixture
def models(job, world):
    job["period"] = ["2019-06-01", "2019-08-31"]
    names = ("weather", "soil", "ndvi", "maps")
    job["sources"] = {name: {"path": f"{world}/{name}*.nc"} for name in names}
    job["steps"] = {
        "sfe": {"run": "sfe", "forcing": "weather"},
        "three_t": {"run": "three_t", "forcing": ["weather", "ndvi"]},
        "plsh": {
            "run": "plsh",
            "forcing": ["weather", "soil", "ndvi", "maps"],
            "constants": {"air_pressure": "100 kPa", "co2": 400},
            "reference_period": ["2019-06-01", "2019-08-30"],
        },
    }
    return job


def daily_forcing(stores):
    forcing = xr.merge([stores[n] for n in ("weather", "soil", "ndvi", "maps")], compat="equals")
    pressure, co2 = np.float32(1e5), np.float32(400)
    return forcing.assign(
        air_pressure=((), pressure, {"units": "Pa"}), co2=((), co2, {"units": "ppm"})
    )


def hourly_forcing(job, stores):
    weather = etcloud.read(job["sources"]["weather"]["path"], period=job["period"]).load()
    return weather.assign(ndvi=stores["ndvi"].ndvi.reindex(time=weather.time, method="ffill"))


@pytest.mark.filterwarnings("ignore:.*lacks bare soil")  # The synthetic world has none.
@pytest.mark.parametrize("tile_memory", ["12MB", "500MB"])
def test_from_three_hourly_forcing_through_three_models_to_a_merge(models, client, tile_memory):
    names = ["sfe", "three_t", "plsh"]
    models["steps"]["merged"] = {"run": "merge", "products": names}
    stores = opened(etcloud.run(models | {"tile_memory": tile_memory}, client))
    period = ("2019-06-01", "2019-08-30")
    assert_same(stores["plsh"], etcloud.plsh(daily_forcing(stores), reference_period=period))
    assert_same(stores["three_t"], etcloud.three_t(hourly_forcing(models, stores)))
    assert_same(stores["merged"], etcloud.merge({name: stores[name].et for name in names}))
    assert 1 < stores["merged"].et.mean() < 5
    alone = {"output": f"{models['output']}/alone", "keep": "merged", "tile_memory": tile_memory}
    assert_same(opened(etcloud.run(models | alone, client))["merged"], stores["merged"])


@pytest.mark.filterwarnings("ignore:.*lacks bare soil")
def test_hours_in_chunks_that_span_months_are_staged_once_for_3t(models, client, tmp_path):
    hours = etcloud.read(models["sources"]["weather"]["path"], period=models["period"]).load()
    chunks = {"chunksizes": (hours.sizes["time"], 4, 4)}
    hours = hours.drop_vars(["relative_humidity", "vapor_pressure_deficit"], errors="ignore")
    hours.to_netcdf(tmp_path / "long.nc", encoding=dict.fromkeys(hours.data_vars, chunks))
    models["sources"]["weather"] = {"path": str(tmp_path / "long.nc")}
    models |= {"steps": {"three_t": models["steps"]["three_t"]}, "tile_memory": "12MB"}
    temporary = [one for one in make_plan(load_job(models)).passes if one.is_temporary]
    assert [one.target.step for one in temporary].count("read") == 1
    stores = opened(etcloud.run(models, client))
    assert_same(stores["three_t"], etcloud.three_t(hourly_forcing(models, stores)))
    assert not list(Path(models["output"]).glob("_scratch/*"))


def test_a_shipped_table_is_chosen_by_name(models, client):
    models["steps"] = {"plsh": models["steps"]["plsh"]}
    models["steps"]["plsh"] |= {"parameters": "33 towers", "reference_period": None}
    stores = opened(etcloud.run(models, client))
    assert_same(stores["plsh"], etcloud.plsh(daily_forcing(stores), parameters="33 towers"))
    assert stores["plsh_limits"].percentile.values.tolist() == [0, 1, 14, 15, 16]


def test_regions_limits_and_a_table_of_ones_own(models, client, tmp_path, save):
    table = etcloud.plsh_parameters()
    table["b1"] *= 2
    table.to_csv(tmp_path / "mine.csv", index=False, sep=";", decimal=",")
    steps = models["steps"]
    steps["plsh"] |= {"parameters": "mine.csv", "reference_period": None}
    steps["plsh"]["constants"]["land_cover"] = "GRA"
    steps["zones"] = {"run": "regions", "forcing": "weather", "constants": {"climate_zone": 1}}
    steps["zones"]["min_cells"] = 20
    steps["three_t"] |= {"forcing": ["weather", "ndvi", "zones"], "ndvi_limits": [0.1, 0.9]}
    stores = opened(etcloud.run(save(models | {"tile_memory": "12MB"}), client))
    grass = daily_forcing(stores).assign(land_cover=np.float32(10))
    assert_same(stores["plsh"], etcloud.plsh(grass, parameters=table))
    region = stores["zones"].region
    assert len(np.unique(region.sel(month=7))) == 3
    zoned = hourly_forcing(models, stores).assign(region=region)
    assert_same(stores["three_t"], etcloud.three_t(zoned, ndvi_limits=(0.1, 0.9)))


def test_sobol_indices_at_towers(client, tmp_path):
    ranges = {
        "air_temperature": (280, 305, "K"),
        "daytime_temperature": (285, 310, "K"),
        "vapor_pressure_deficit": (200, 3000, "Pa"),
        "net_radiation": (30, 220, "W m-2"),
        "ndvi": (0.2, 0.8, "1"),
        "soil_moisture": (0.1, 0.4, "m3 m-3"),
        "et": (0.5, 4, "mm d-1"),
    }
    uniform = np.random.default_rng(0).uniform
    towers = xr.Dataset(
        {
            name: (("time", "site"), uniform(low, high, (60, 2)), {"units": units})
            for name, (low, high, units) in ranges.items()
        },
        {"time": pd.date_range("2020-05-01", periods=60), "site": ["north", "south"]},
    )
    for name, value, units in (
        ("land_cover", 10, "1"), ("aridity_index", 0.3, "1"), ("air_pressure", 1e5, "Pa"),
        ("co2", 400, "ppm"),
    ):  # fmt: skip
        towers[name] = "site", [value] * 2, {"units": units}
    towers.to_netcdf(tmp_path / "towers.nc", engine="h5netcdf")
    job = {
        "output": tmp_path / "out",
        "sources": {"towers": {"path": tmp_path / "towers.nc"}},
        "steps": {"sobol": {"run": "plsh_sensitivity", "forcing": "towers", "samples": 64}},
    }
    stores = opened(etcloud.run(job, client))
    assert_same(stores["sobol"], etcloud.plsh_sensitivity(stores["towers"], samples=64))
    assert stores["sobol"].total_order.max() > 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"constants": {}}, "air_pressure .* is missing"),
        ({"constants": {"air_pressure": 101.3}}, "hPa or kPa"),
        ({"constants": {"land_cover": "GRAS"}}, "Did you mean 'GRA'"),
        ({"land_cover": "GRA"}, r"write constants: \{land_cover: GRA\}"),
        ({"parameters": "none.csv"}, "none.csv does not exist"),
    ],
)
def test_a_mistake_in_a_models_step_is_found_first(models, client, tmp_path, change, message):
    models["steps"]["plsh"] |= change
    with pytest.raises(etcloud.EtcloudError, match=message):
        etcloud.run(models, client)
    assert not (tmp_path / "out").exists()


def test_sfe_on_sub_daily_forcing_does_not_depend_on_the_tiles(job, world, client):
    job["sources"] = {"weather": {"path": f"{world}/weather_*.nc", "frequency": "native"}}
    job["steps"] = {"sfe": {"run": "sfe", "forcing": ["weather"]}}
    job |= {"period": ["2019-07-01", "2019-09-30"], "tile_memory": "3MB"}
    stores = opened(etcloud.run(job, client))
    assert_same(stores["sfe"], etcloud.sfe(stores["weather"]))
