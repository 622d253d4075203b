"""The example that reads public archives, with loopback replicas in the archives' places."""

import re
from datetime import date
from pathlib import Path

import numpy as np
import s3fs
import xarray as xr
import yaml
from numpy.testing import assert_allclose

import etcloud
from tests.archives import netcdf_products, products, world
from tests.archives.server import Server

EXAMPLE = Path(__file__).parents[2] / "examples" / "cloud_merge.yaml"
PERIOD = ("2020-10-03", "2020-12-31")
DAYS = np.arange(world.day_number(PERIOD[0]) - 1, world.day_number(PERIOD[1]) + 2)
ERRORS = {"era5_land": 0.03, "gldas": 0.06, "merra2": 0.12}  # as shares of the true ET
BUCKET = "replica-of-ges-disc"


def error_of(product):
    """The factor by which its ET is wrong on a day."""
    noise = np.random.default_rng([*ERRORS].index(product)).standard_normal(len(DAYS))
    return lambda day: 1 + ERRORS[product] * noise[day - DAYS[0]]


def on_loopback(hub):
    """The job with other hosts and no logins, for a small box and a quarter of its period."""
    text = EXAMPLE.read_text("utf-8").replace("https://data.earthdatahub.destine.eu", hub)
    job = yaml.safe_load(text.replace("gesdisc-cumulus-prod-protected", BUCKET))
    job["grid"]["bbox"], job["period"] = [-100, 40, -99, 41], [*map(date.fromisoformat, PERIOD)]
    for source in job["sources"].values():
        for key in ("profile", "token_env", "token_user"):
            source.pop(key, None)
        for path in np.ravel(source["path"]):
            assert re.match(rf"http://127\.0\.0\.1:\d+/|s3://{BUCKET}/", path)
    return yaml.safe_dump(job, sort_keys=False)


def test_cloud_merge(client, s3, tmp_path):
    assert s3["AWS_ENDPOINT_URL"].startswith("http://127.0.0.1:")
    nasa = tmp_path / "nasa"
    # Ten days in a file keep the test quick. The year's closing step lies alone, as it really does.
    gldas = nasa / "GLDAS/GLDAS_NOAH025_3H.2.1"
    netcdf_products.gldas(gldas, PERIOD, steps_a_file=80, error=error_of("gldas"))
    merra2 = nasa / "MERRA2/M2T1NXLND.5.12.4"
    netcdf_products.merra2(merra2, PERIOD, error=error_of("merra2"), only=["EVLAND"])
    bucket = s3fs.S3FileSystem()
    bucket.mkdir(BUCKET)
    bucket.pipe({f"{BUCKET}/{p.relative_to(nasa)}": p.read_bytes() for p in nasa.rglob("*.nc4")})

    hub = products.earth_data_hub_daily((259, 39, 262, 42), PERIOD)
    exact = hub.arrays["e"].values
    hub.arrays["e"].values = lambda t, *cell: exact(t, *cell) * error_of("era5_land")(DAYS[t + 1])
    with Server({"era5/era5-land-daily-utc-v1.zarr": hub}) as server:
        (tmp_path / "job.yaml").write_text(on_loopback(server.url))
        stores = etcloud.run(tmp_path / "job.yaml", client)
    found = {name: xr.open_zarr(url).load() for name, url in stores.items()}

    merged = found["merged"]
    days = DAYS[1:-1, None, None]
    true = world.daily_et(days, merged.lat.values[:, None], merged.lon.values)
    for name in ERRORS:  # The rest is what regridding does to a smooth field.
        assert_allclose(found[name].et, true * error_of(name)(days), rtol=0.01)
    weights = merged.weight.mean([dim for dim in merged.weight.dims if dim != "product"])
    assert weights.sel(product="era5_land") > weights.sel(product="merra2")
    average = sum(found[name].et.values for name in ERRORS) / 3
    assert np.mean((merged.et.values - true) ** 2) < np.mean((average - true) ** 2)
