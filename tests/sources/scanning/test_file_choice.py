"""Only the files that a request needs are opened, and it gets what it would from all of them.

The files are synthetic.
"""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from etcloud import DataWarning, EtcloudError, read
from etcloud.jobs.planning.resolve_sources import resolve_sources
from etcloud.jobs.spec.job import load_job
from etcloud.sources import ReadOptions, open_source
from etcloud.sources.files.access import Storage
from etcloud.sources.files.names import date_in_name, may_lie_in
from etcloud.variables.period import first_and_last_day


@pytest.fixture
def opened(monkeypatch):
    names, identify = set(), Storage.identify

    def noting(self, url):
        names.add(url.rpartition("/")[2])
        return identify(self, url)

    monkeypatch.setattr(Storage, "identify", noting)
    return names


def write(folder, data, name, by):
    """One file for each group of times, named by the first of them."""
    for _, rows in pd.Series(range(data.sizes["time"]), data.indexes["time"]).resample(by):
        if not (part := data.isel(time=rows.values)).sizes["time"]:
            continue
        part.to_netcdf(folder / part.indexes["time"][0].strftime(name), engine="scipy")
    return folder / "*.nc"


def from_all_files(period, frequency, **options):
    source = open_source(ReadOptions(**options))
    return source.staged(None, first_and_last_day(period), frequency).load()


def test_one_day_of_gldas_opens_nine_files(field, tmp_path, opened):
    time = pd.date_range("2001-07-01", periods=80, freq="3h")
    files = field(time, name="Evap_tavg").assign(field(time, name="Tair_f_inst", units="degC"))
    write(tmp_path, files, "GLDAS_NOAH025_3H.A%Y%m%d.%H%M.021.nc4", "3h")
    path = tmp_path / "*.nc4"
    data = read(path, "gldas", frequency="daily", period=("2001-07-04", "2001-07-04")).load()
    stamps = pd.date_range("2001-07-04", "2001-07-05", freq="3h")
    assert opened == {f"GLDAS_NOAH025_3H.A{stamp:%Y%m%d.%H%M}.021.nc4" for stamp in stamps}
    assert len(opened) == 9
    np.testing.assert_allclose(data.et[0], files.Evap_tavg[25:33].mean("time"), rtol=1e-6)
    air = files.Tair_f_inst[24:32].mean("time") + 273.15
    np.testing.assert_allclose(data.air_temperature[0], air, rtol=1e-6)


@pytest.mark.parametrize(
    ("step", "by", "name", "variable", "more"),
    [
        ("D", "MS", "x_%Y%m.nc", "et", {}),
        ("MS", "YS", "x_%Y.nc", "et", {}),
        ("16D", "16D", "x.A%Y%j.nc", "ndvi", {}),
        ("YS", "YS", "x_%Y.nc", "ndvi", {}),
        ("6h", "10D", "x_%Y-%m-%d.nc", "et", {"local_days": -7}),
        ("D", "MS", "x_%d-%m-%Y.nc", "et", {"date_format": "%d-%m-%Y"}),
    ],
)
def test_fewer_files_give_the_same_values(field, tmp_path, opened, step, by, name, variable, more):
    first, last = ("1993", "2012") if by == "YS" else ("2002-03", "2003-09")
    units = "1" if variable == "ndvi" else "mm/day"
    data = field(pd.date_range(first, last, freq=step), name=variable, units=units)
    data[variable].values /= 6
    path = write(tmp_path, data, name, by)
    for period, frequency in (
        (("2003-01-01", "2003-01-20"), "daily"),
        (("2002-12-09",) * 2, "monthly"),
    ):
        opened.clear()
        found = read(path, period=period, frequency=frequency, **more)[variable].load()
        assert len(opened) < len([*tmp_path.iterdir()]) * 0.7
        assert found.notnull().all()
        xr.testing.assert_equal(
            found, from_all_files(period, frequency, path=path, **more)[variable]
        )


def test_a_file_outside_the_period_may_be_damaged(field, tmp_path):
    path = write(tmp_path, field(200), "x_%Y%m.nc", "MS")
    (tmp_path / "x_200106.nc").write_text("<html>Please log in</html>")
    assert read(path, period=("2001-02", "2001-03")).sizes["time"] == 59
    with pytest.raises(EtcloudError, match="web page"):
        read(path, period=("2001-02", "2001-06"))


@pytest.mark.parametrize("period", [("2001-02", "2001-02"), ("2001-05", "2001-05")])
def test_names_that_give_the_day_of_the_download_are_not_believed(field, tmp_path, period):
    data = field(181)
    for (_, part), day in zip(data.resample(time="MS"), (3, 6, 1, 5, 2, 4), strict=True):
        part.to_netcdf(tmp_path / f"download_2024030{day}.nc", engine="scipy")
    found = read(tmp_path / "*.nc", period=period)
    np.testing.assert_array_equal(found.et, data.et.sel(time=period[0]))


def test_a_file_may_hold_more_years_than_its_name_says(field, tmp_path):
    data = field(pd.date_range("1980", "2019-12", freq="MS"))
    found = read(write(tmp_path, data, "x_%Y.nc", "10YS"), period=("2005", "2005"))
    np.testing.assert_array_equal(found.et, data.et.sel(time="2005"))


def test_a_period_outside_the_record_is_told_the_whole_record(field, tmp_path):
    path = write(tmp_path, field(365), "x_%Y%m.nc", "MS")
    with pytest.raises(EtcloudError, match=r"record \(2001-01-01 to 2001-12-31\)"):
        read(path, period=("2005", "2005"))


def test_only_the_gaps_in_the_period_are_reported(field, tmp_path):
    path = write(tmp_path, field(365), "x_%Y%m.nc", "MS")
    (tmp_path / "x_200104.nc").unlink()
    assert read(path, period=("2001-05", "2001-06")).et.notnull().all()
    with pytest.warns(DataWarning, match="1 gap in time, the first from 2001-04-01 to 2001-04-30"):
        assert read(path, period=("2001-04-10", "2001-05-31")).sizes["time"] == 52


def test_files_that_are_named_for_another_variable_stay_closed(field, tmp_path, opened):
    for name in ("E", "Et", "SMroot"):
        path = write(tmp_path, field(365).rename(et=name), f"{name}_%Y%m_v4.nc", "MS")
    assert read(path, variables={"et": "E"}).sizes["time"] == 365
    assert len(opened) == 12 + 2 * 2


def test_a_monthly_job_gets_whole_months_although_it_does_not_say_so(field, tmp_path):
    (tmp_path / "days").mkdir()
    days = field(90)
    field(pd.date_range("2001", periods=4, freq="MS")).to_netcdf(tmp_path / "months.nc")
    sources = {"a": write(tmp_path / "days", days, "x_%Y%m%d.nc", "D"), "b": tmp_path / "months.nc"}
    job = {"output": tmp_path / "out", "period": ["2001-02-10", "2001-02-12"]}
    job["sources"] = {name: {"path": path} for name, path in sources.items()}
    staged = resolve_sources(load_job(job))["a"].maker.load()
    np.testing.assert_allclose(staged.et[0], days.et.sel(time="2001-02").mean("time"), rtol=1e-6)


def test_values_outside_the_period_and_the_box_are_not_sampled(field, save):
    data = field(60, lat=range(20), lon=range(20))
    data.et[30:], data.et[:, 10:] = 9999, 9999
    found = read(save(data), period=("2001-01-01", "2001-01-30"), bbox=[0, 0, 19, 9])
    np.testing.assert_array_equal(found.et, data.et[:30, :10])


def test_a_week_of_dew_is_no_flipped_sign_but_a_year_of_it_is(field, save):
    data, week = field(365), ("2001-01-03", "2001-01-09")
    with pytest.raises(EtcloudError, match="sign looks flipped"):
        read(save(data.copy(data={"et": -data.et.values})), period=week)
    data.et[:10] = -0.3
    assert (read(save(data), period=week).et == np.float32(-0.3)).all()


@pytest.mark.parametrize(
    ("name", "start", "end"),
    [
        ("GLDAS_NOAH025_3H.A20010704.0300.021.nc4", "2001-07-04T03", "2001-07-04T03:01"),
        ("MERRA2_300.tavg1_2d_lnd_Nx.20010704.nc4", "2001-07-04", "2001-07-05"),
        ("MOD16A2.A2001185.h10v04.061.2020123456789.hdf", "2001-07-04", "2001-07-05"),
        (
            "e5.oper.an.sfc.128_167_2t.ll025sc.2001070100_2001073123.nc",
            "2001-07",
            "2001-07-01T00:01",
        ),
        ("GLDAS_NOAH025_M.A200107.021.nc4", "2001-07", "2001-08"),
        ("E_2001_GLEAM_v4.2a.nc", "2001", "2002"),
        ("2001.zarr", "2001", "2002"),
    ],
)
def test_dates_in_the_names_of_known_archives(name, start, end):
    found = date_in_name(f"s3://bucket/1999/{name}", None)
    assert found[:2] == tuple(np.datetime64(text, "s").astype(int) for text in (start, end))


def test_modis_tiles_are_chosen_as_the_projection_would():
    sinusoidal, side = pyproj.Proj("+proj=sinu +R=6371007.181"), 1111950.5197
    for lon, lat in np.random.default_rng(0).uniform([-179, -60], [177, 75], (10, 2)):
        x, y = sinusoidal(*np.meshgrid(lon + np.arange(3), lat + np.arange(3)))
        needed = {
            (int(h), int(v))
            for h, v in zip(x.flat[:] / side + 18, 9 - y.flat[:] / side, strict=True)
        }
        chosen = {
            (h, v)
            for h, v in np.ndindex(36, 18)
            if may_lie_in(f"MOD16A2.A2001185.h{h:02}v{v:02}.061.hdf", (lon, lat, lon + 2, lat + 2))
        }
        assert needed <= chosen
        assert len(chosen) <= 6


def test_a_sparse_stretch_of_a_daily_record_is_not_taken_for_composites(field, tmp_path):
    days = pd.date_range("2001", "2001-03-31", freq="5D").union(pd.date_range("2001-04", periods=9))
    data = field(days, units="mm")
    path = write(tmp_path, data, "x_%Y%m%d.nc", "D")
    with pytest.warns(DataWarning, match="gaps in time"):
        found = read(path, period=("2001-02-01", "2001-02-28"), frequency="daily")
    np.testing.assert_array_equal(found.et.dropna("time"), data.et.sel(time="2001-02"))


@pytest.mark.parametrize("stray", ["x_20250601.nc", "x_2030.nc"])
def test_a_year_that_is_named_otherwise_is_found(field, tmp_path, stray):
    path = write(tmp_path, field(pd.date_range("2001", "2009-12", freq="MS")), "x_%Y.nc", "YS")
    (tmp_path / "x_2001.nc").rename(tmp_path / stray)
    assert read(path, period=("2001", "2002")).sizes["time"] == 24


def test_a_collection_that_holds_nothing_wanted_is_opened_in_the_period_alone(
    field, tmp_path, opened
):
    write(tmp_path, field(365, name="T2M"), "slv.%Y%m.nc", "MS")
    path = write(tmp_path, field(365), "lnd.%Y%m.nc", "MS")
    assert read(path, variables={"et": "et"}, period=("2001-03", "2001-03")).sizes["time"] == 31
    assert opened == {f"{name}.20010{month}.nc" for name in ("slv", "lnd") for month in (3, 4)}
