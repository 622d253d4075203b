import os
import pickle
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from etcloud.errors import DataWarning, EtcloudError
from etcloud.sources import ReadOptions, make_grid, open_source, read
from etcloud.sources.time import resample
from etcloud.variables.ranges import collecting

UNITS = {"mm/day": 1, "kg m-2 s-1": 1 / 86400, "m d-1": 1e-3, "W m-2": 2.45e6 / 86400, "mm": 1}


@settings(max_examples=12)
@given(
    st.permutations(["time", "lat", "lon"]),
    st.sampled_from(list(UNITS)),
    st.sets(st.integers(1, 9), max_size=2),
    st.booleans(),
    st.sampled_from(["h5netcdf", "scipy"]),
)
def test_layout_units_and_files_make_no_difference(field, save, dims, units, cuts, flip, engine):
    truth = field(lon=(-2, -1, 0, 1))
    raw = truth.assign(et=(truth.et * UNITS[units]).assign_attrs(units=units)).transpose(*dims)
    if flip:
        raw = raw.assign_coords(lon=raw.lon % 360).sortby("lon").sortby("lat", ascending=False)
    parts = [raw.isel(time=slice(*ends)) for ends in pairwise([0, *sorted(cuts), 10])]
    parts = [part.rename(lat="latitude", lon="longitude", time="valid_time") for part in parts]
    ds = read(save(*reversed(parts), engine=engine))
    assert ds.et.dtype == np.float32
    xr.testing.assert_allclose(ds.et, truth.et, rtol=1e-6)


@pytest.fixture(scope="module", params=["6h", "8D"])
def source(request, field, save):
    raw = field(pd.date_range("2001-01-01", "2001-04-30 18:00", freq=request.param))
    raw.et[5, 0, 0] = np.nan
    return open_source(
        ReadOptions(path=save(raw.isel(time=slice(7)), raw.isel(time=slice(7, None))))
    )


@settings(max_examples=12)
@given(st.sampled_from(["daily", "monthly", "native"]), st.integers(1, 3), st.integers(60, 900))
def test_parts_and_blocks_make_no_difference(source, frequency, cut, block):
    view = source.staged(make_grid(1.5, (19.5, 9.5, 24, 12.5)), None, frequency)
    whole = view.load()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resample, "BLOCK_VALUES", block)
        parts = [pickle.loads(pickle.dumps(view.part(s))) for s in (slice(cut), slice(cut, None))]
        xr.testing.assert_identical(xr.concat([part.load() for part in parts], "time"), whole)
    xr.testing.assert_identical(view.template().copy(data={"et": whole.et.values}), whole)


def test_a_part_holds_only_its_files(field, save):
    raw = field(6)
    source = open_source(ReadOptions(path=save(*(raw.isel(time=i) for i in range(6)))))
    part = source.part(slice(2, 4))
    assert [Path(url).name for url in part.urls] == ["part2.nc", "part3.nc"]
    assert b"part5" not in pickle.dumps(part)
    assert_array_equal(part.load().et, raw.et[2:4])


def test_read_is_lazy_and_load_uses_no_dask(field, save, no_compute, monkeypatch):
    monkeypatch.setattr("etcloud.sources.lazy._BLOCK_VALUES", 48)
    flux = field(name="latent_heat_flux", units="W m-2")
    winds = [field(name=f"{way}ward_wind", units="m/s") for way in ("east", "north")]
    path = save(flux, *winds)
    with no_compute():
        ds = read(path)
        staged = open_source(ReadOptions(path=path)).load()
    assert ds.et.chunks[0] == ds.wind_speed.chunks[0] == (4, 4, 2)
    assert_allclose(ds.et, flux.latent_heat_flux * 86400 / 2.45e6, rtol=1e-6)
    assert_allclose(ds.wind_speed, winds[0].eastward_wind * 2**0.5, rtol=1e-6)
    xr.testing.assert_identical(staged.et, ds.et)
    assert "wind_speed" not in staged


def test_each_file_has_its_own_packing_and_precision(field, save):
    raw = field(lat=(10.1, 10.2, 10.3))
    raw.et[7, 1, 1] = np.nan
    parts = [raw.isel(time=slice(6)).copy(), raw.isel(time=slice(4, None)).copy()]
    for part, scale in zip(parts, (1e-3, 3e-4), strict=True):
        part.et.encoding = {"dtype": "i2", "scale_factor": scale, "add_offset": 2, "_FillValue": -9}
    parts[1]["lat"] = parts[1].lat.astype("f4")
    assert_allclose(read(save(*parts)).et, raw.et, atol=6e-4)


def test_static_and_spaceless_variables_join_a_grid(field, save):
    raw = field()
    raw["aridity_index"] = raw.et[0].drop_vars("time").drop_attrs()
    raw["co2"] = ("time", np.full(10, 4e-4), {"units": "mol/mol"})
    source = open_source(ReadOptions(path=save(raw.expand_dims(depth=[0.1]))))
    ds = source.staged(make_grid(2, (20, 10, 22, 12)), None, "daily").part(slice(3)).load()
    assert {name: ds[name].shape for name in ds} == {
        "et": (3, 1, 1),
        "aridity_index": (1, 1),
        "co2": (3,),
    }
    assert_allclose(ds.co2, 400)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_sites_keep_their_labels_and_ignore_the_grid(field, save, engine):
    raw = field().isel(lon=0, drop=True).rename(lat="station")
    raw = raw.assign_coords(
        station=["a", "Zürich", "c"], lat=("station", [1, 2, 3]), lon=("station", [350, 5, 6])
    )
    source = open_source(ReadOptions(path=save(raw.transpose(), engine=engine)))
    ds = source.staged(make_grid(1, None), None, "daily").load()
    assert source.grid is None
    assert list(ds.site.values) == ["a", "Zürich", "c"]
    assert_array_equal(ds.lon, [-10, 5, 6])
    assert_array_equal(ds.et, raw.et)


@pytest.fixture
def web(tmp_path):
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("container", ["h5netcdf", "scipy", 2, 3])
def test_containers_are_told_by_content_on_disk_and_by_url(field, tmp_path, web, container):
    raw = field()
    raw.et[0, 0, :2] = [0, np.nan]
    if isinstance(container, int):
        raw.to_zarr(tmp_path / "data", zarr_format=container)
    else:
        raw.to_netcdf(tmp_path / "data", engine=container)
    for path in (tmp_path / "data", f"file://{tmp_path}/data", f"{web}/data"):
        assert_array_equal(read(path).et, raw.et)


def test_the_fingerprint_follows_content_and_not_folders(field, tmp_path):
    def fingerprint(folder):
        return open_source(ReadOptions(path=tmp_path / folder / "x.zarr")).fingerprint

    field().to_zarr(tmp_path / "a" / "x.zarr", consolidated=False)
    before = fingerprint("a")
    (tmp_path / "a").rename(tmp_path / "b")
    assert fingerprint("b") == before
    os.utime(tmp_path / "b/x.zarr/et/c/0/0/0", (1, 1))
    assert fingerprint("b") != before


@pytest.mark.parametrize(
    ("name", "units", "factor", "offset", "message"),
    [
        ("air_temperature", "K", 5, 0, "°C labelled as K"),
        ("relative_humidity", "1", 20, 0, "percent"),
        ("et", "mm/day", 0, -9999, "fill value"),
        ("et", "mm/day", -1, 0, "sign looks flipped"),
        ("et", "furlongs", 1, 0, "unknown units"),
    ],
)
def test_wrong_fields_are_refused_on_opening(field, save, name, units, factor, offset, message):
    raw = field(name=name, units=units)
    raw[name].values = raw[name].values * factor + offset
    with pytest.raises(EtcloudError, match=f"part0.nc.*{message}"):
        read(save(raw))


def test_the_corrections_that_messages_offer_work(field, save):
    raw = field()
    expected = raw.et.where(raw.lat > 11)
    raw.et.values = (-expected).fillna(-9999).values
    assert_array_equal(read(save(raw), variables={"et": {"scale": -1, "fill": -9999}}).et, expected)


@pytest.mark.parametrize("hours", [1, 6])
def test_dew_at_night_is_no_flipped_sign(field, save, hours):
    raw = field(pd.date_range("2001-01-01", periods=hours, freq="h"))
    raw.et.values *= -0.2
    assert_array_equal(read(save(raw)).et, raw.et)


def test_stray_values_are_masked_and_counted(field, save):
    raw = field()
    raw.et[2, 0, 0] = 900
    source = open_source(ReadOptions(path=save(raw)))
    with pytest.warns(DataWarning, match="1 of 120 values"):
        assert source.load().et.isnull().sum() == 1
    with collecting() as tallies:
        source.load()
    assert (tallies["et"].present, tallies["et"].outside) == (120, 1)


def test_rivals_for_one_standard_name_are_refused(field, save):
    rivals = [field(name=name) for name in "ab"]
    for rival, name in zip(rivals, "ab", strict=True):
        rival[name].attrs["standard_name"] = "water_evapotranspiration_flux"
    for path in (save(*rivals), save(xr.merge(rivals))):
        with pytest.raises(EtcloudError, match="a and b could each be et"):
            read(path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variables": {"et": "Et"}}, "no variable 'Et'. Did you mean 'et'"),
        ({"variables": {"ndiv": "et"}}, "Did you mean 'ndvi'"),
        ({"variables": {"et": {"unit": "mm"}}}, "variables.et.unit: .*Did you mean 'units'"),
        ({"product": "nothing"}, "no such preset"),
        ({"frequency": "weekly"}, "frequency: .*daily"),
        ({"anonymus": True}, "Did you mean 'anonymous'"),
        ({"period": "2001"}, "first and last day"),
    ],
)
def test_bad_arguments_are_explained(field, save, arguments, message):
    with pytest.raises(EtcloudError, match=message):
        read(save(field()), **arguments)


def test_bad_files_are_named(field, save, tmp_path):
    (tmp_path / "page.nc").write_text("<html>")
    (tmp_path / "cut.nc").write_bytes(bytes(field().to_netcdf(engine="h5netcdf"))[:900])
    for path, message in [
        (tmp_path / "page.nc", "page.nc is not NetCDF"),
        (tmp_path / "cut.nc", "cut.nc cannot be read"),
        (tmp_path / "absent.nc", "absent.nc does not exist"),
        (tmp_path / "*.grib", "No file matches"),
        (tmp_path, "is a folder"),
        (save(field(), field(lat=(1, 2, 3))), "part1.nc .* different grids"),
        (save(field().expand_dims(level=2)), "part0.nc: et has the dimension 'level'"),
        (save(field().drop_vars("time")), "holds no dates"),
        (save(field(name="E")), "Say which to read"),
    ]:
        with pytest.raises(EtcloudError, match=message):
            read(path)
