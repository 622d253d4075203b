import json
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import etcloud
from etcloud.cli import main
from etcloud.jobs.clusters import local
from etcloud.jobs.planning import tile_shapes
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.spec.job import load_job
from tests.collocation.worlds import world as planted


def in_memory(job):
    """What the job must give, by the functions that a notebook would call."""
    days = {"period": job["period"], "frequency": "daily"}
    read = {name: etcloud.read(**source, **days).load() for name, source in job["sources"].items()}
    products = {"sfe": etcloud.sfe(read["weather"]).et, "a": read["a"].et, "b": read["b"].et}
    return etcloud.merge(products, window="rolling")


def assert_same_bits(url, expected):
    stored = xr.open_zarr(url).load()
    assert set(stored) == set(expected)
    for name in expected:
        np.testing.assert_array_equal(stored[name], expected[name], strict=True)


def stamps(folder):
    return {p: p.stat().st_mtime_ns for p in Path(folder).rglob("*") if p.is_file()}


def test_tiling_changes_no_bit(job, client):
    expected = in_memory(job)

    @settings(max_examples=3)
    @given(st.integers(1500, 12_000))
    def check(kilobytes):
        tiled = job | {"tile_memory": f"{kilobytes}kB", "output": f"{job['output']}/{kilobytes}"}
        assert_same_bits(etcloud.run(tiled, client)["merged"], expected)

    check()


def test_a_merge_without_estimates_says_so_though_its_status_is_not_stored(job, client):
    job["steps"]["merged"] |= {"outputs": "et", "products": ["a", "b", "again"], "window": "whole"}
    job["sources"]["again"] = job["sources"]["a"]
    with pytest.warns(etcloud.DataWarning, match="100% of the values have equal weights"):
        merged = xr.open_zarr(etcloud.run(job, client)["merged"])
    assert list(merged) == ["et"]
    assert json.loads(merged.etcloud_status_counts)["equal_weights"] == merged.et.count()


def test_the_report_leaves_out_what_was_made_from_a_replaced_store(job, client):
    job["steps"] |= {"monthly": {"run": "totals", "data": "merged"}}
    etcloud.run(job, client)
    assert "made from an earlier" not in Path(etcloud.report(job["output"])).read_text()
    job["steps"] = {"sfe": job["steps"]["sfe"] | {"ground_fraction": 0.2}}
    etcloud.run(job, client, overwrite=True)
    page = Path(etcloud.report(job["output"])).read_text()
    for name in ("merged", "monthly"):
        assert f"<b>{name}</b> was made from an earlier sfe" in page
    assert "merged: merge" not in page


def test_rechunking_changes_no_bit_and_leaves_nothing(job, client, monkeypatch):
    monkeypatch.setattr(tile_shapes, "choose_chunk", lambda tile, sizes, wish: tile)
    job["tile_memory"] = "2MB"
    assert any(p.is_temporary for p in make_plan(load_job(job)).passes)
    assert_same_bits(etcloud.run(job, client)["merged"], in_memory(job))
    assert {p.name for p in Path(job["output"]).iterdir()} == {"_etcloud", "catalog.json"} | {
        f"{name}.zarr" for name in [*job["sources"], *job["steps"]]
    }


def test_a_second_run_does_only_what_is_missing(job, client):
    store = Path(etcloud.run(job | {"tile_memory": "4MB"}, client)["merged"])
    before = stamps(job["output"])
    etcloud.run(job, client)
    assert stamps(job["output"]) == before

    (store / "zarr.json").unlink()
    next(store.glob("_etcloud/tiles/*/0")).unlink()
    (store / "et/c/0/0/0").unlink()
    etcloud.run(job, client)
    after = stamps(job["output"])
    assert [p for p in after if "/et/c/" in str(p) and after[p] != before[p]] == [
        store / "et/c/0/0/0"
    ]
    assert_same_bits(store, in_memory(job))


def test_a_run_with_nothing_to_do_starts_no_cluster(job, client, monkeypatch):
    started = []
    monkeypatch.setattr(local, "local_cluster", lambda n: started.append(n) or nullcontext(client))
    job["steps"] = {}
    urls = etcloud.run(job)
    assert etcloud.run(job) == urls
    job["period"][1] = "2019-12-31"
    with pytest.raises(etcloud.EtcloudError, match="--overwrite"):
        etcloud.run(job)
    assert len(started) == 1
    assert xr.open_zarr(etcloud.run(job, overwrite=True)["a"]).sizes["time"] == 184
    assert len(started) == 2


def test_changed_settings_need_overwrite(job, client):
    urls = etcloud.run(job, client)
    before = stamps(job["output"])
    job["steps"]["sfe"]["ground_fraction"] = 0.55
    with pytest.raises(
        etcloud.EtcloudError, match=r"sfe.zarr, .*merged.zarr: finished.*--overwrite"
    ):
        etcloud.run(job, client)
    assert stamps(job["output"]) == before
    old = xr.open_zarr(urls["sfe"]).et.load()
    etcloud.run(job, client, overwrite=True)
    new = xr.open_zarr(urls["sfe"])
    np.testing.assert_allclose(new.et, old / 2, rtol=1e-5)
    assert json.loads(new.attrs["etcloud_settings"])["ground_fraction"] == 0.55
    assert stamps(urls["a"]).items() <= before.items()


def test_changed_input_files_need_overwrite(job, client, world, tmp_path):
    path = shutil.copy(world / "truth_2019.nc", tmp_path)
    job = {"output": job["output"], "sources": {"x": {"path": path}}}
    etcloud.run(job, client)
    xr.load_dataset(path).map(np.sqrt, keep_attrs=True).to_netcdf(path)
    with pytest.raises(etcloud.EtcloudError, match="--overwrite"):
        etcloud.run(job, client)


def test_stray_values_are_counted_over_all_tiles(job, client, world, tmp_path):
    truth = xr.load_dataset(world / "truth_2019.nc")
    truth.et[[3, 100, 300], 10, 10] = 500
    truth.to_netcdf(tmp_path / "x.nc")
    job = {
        "output": job["output"],
        "tile_memory": "200kB",
        "sources": {"x": {"path": tmp_path / "x.nc"}},
    }
    with pytest.warns(etcloud.DataWarning, match="x: et: 3 of"):
        stored = xr.open_zarr(etcloud.run(job, client)["x"])
    assert "3 of" in stored.attrs["etcloud_warnings"]
    assert stored.et[:, 10, 10].isnull().sum() == 3


def test_forcing_from_sources_that_cover_different_years(job, client, world):
    del job["period"]
    job["tile_memory"] = "3MB"
    job["sources"] = {
        "air": job["sources"]["weather"]
        | {"variables": {k: k for k in ("air_temperature", "specific_humidity")}},
        "sun": {
            "path": f"{world}/weather_2020.nc",
            "variables": {"net_radiation": "net_radiation"},
        },
    }
    job["steps"] = {"sfe": {"run": "sfe", "forcing": ["air", "sun"]}}
    expected = etcloud.sfe(etcloud.read(world / "weather_2020.nc", frequency="daily"))
    assert_same_bits(etcloud.run(job, client)["sfe"], expected)


def test_tiles_at_sea_give_what_the_function_gives(job, client, world, tmp_path):
    for name, source in job["sources"].items():
        data = xr.load_dataset(source["path"].replace("*", "2020"))
        data.where(data.lon > -3).to_netcdf(tmp_path / f"{name}.nc")
        source["path"] = tmp_path / f"{name}.nc"
    job["tile_memory"] = "1MB"
    urls = etcloud.run(job, client)
    expected = in_memory(job)
    assert_same_bits(urls["merged"], expected)
    counts = json.loads(xr.open_zarr(urls["merged"]).attrs["etcloud_status_counts"])
    assert counts["no_data"] == (expected.status == 3).sum()


def test_rounding_keeps_within_its_stated_error(job, client):
    del job["steps"]
    exact = etcloud.run(job, client)
    with pytest.raises(etcloud.EtcloudError, match="--overwrite"):
        etcloud.run(job | {"keep_bits": 10}, client)
    rounded = etcloud.run(job | {"keep_bits": 10, "output": f"{job['output']}/small"}, client)
    before, after = (xr.open_zarr(urls["b"]).et.values for urls in (exact, rounded))
    np.testing.assert_allclose(after, before, rtol=2**-11)
    assert not (after[~np.isnan(after)].view("u4") % 2**13).any()


def test_a_second_process_compiles_nothing():
    script = """if True:
        import numba.core.event, etcloud
        from tests.collocation.worlds import world
        with numba.core.event.install_recorder("numba:run_pass") as passes:
            etcloud.merge(world().products, window="rolling")
        print(len(passes.buffer))"""
    etcloud.merge(planted().products, window="rolling")
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "0\n", done.stderr


def test_the_command_on_a_given_scheduler(job, save, client, capsys):
    assert main(["plan", save(job)]) == 0
    assert "memory per" in capsys.readouterr().out
    assert not Path(job["output"]).exists()
    assert main(["run", save(job), "--scheduler", client.scheduler.address]) == 0
    printed = capsys.readouterr()
    assert f"{job['output']}/merged.zarr" in printed.out
    assert client.dashboard_link in printed.err


def test_a_script_without_a_main_guard(job, save, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"import etcloud\nprint('once')\netcloud.run({save(job)!r}, workers=1)\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.count("once")) == (0, 1), done.stderr
