"""A job notices revised values, and nothing else that happens to its files. All is synthetic."""

import json
import os
import shutil
import threading
import uuid
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
import s3fs
import xarray as xr

import etcloud
from etcloud import EtcloudError
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.spec.job import load_job
from tests.archives.replica import Array, Replica, coordinate
from tests.archives.server import Server


def replica(days=100, zarr_format=2):
    """Its values can be revised in place, as `.arrays["et"].values`."""
    et = np.random.default_rng(0).uniform(1, 4, (200, 8, 8)).astype("f4")[:days]
    arrays = {
        "time": coordinate("time", np.arange(days), units="days since 2001-01-01"),
        "lat": coordinate("lat", np.arange(8.0)),
        "lon": coordinate("lon", np.arange(8.0)),
        "et": Array(("time", "lat", "lon"), et, {"units": "mm/day"}, (40, 4, 4)),
    }
    return Replica(arrays, zarr_format=zarr_format)


def job_for(path, output, **more):
    return {
        "output": output,
        "period": ["2001-02-01", "2001-03-31"],  # days 31 to 89
        "grid": {"resolution": 1, "bbox": [-0.5, -0.5, 5.5, 2.5]},
        "sources": {"a": {"path": path}},
        "steps": {"sums": {"run": "totals", "data": "a", "per": "month"}},
    } | more


def states(job):
    return {one.state for one in make_plan(load_job(job)).passes}


@pytest.mark.parametrize(("zarr_format", "etags"), [(2, True), (3, True), (2, False)])
def test_only_a_revision_of_the_values_in_use_changes_a_job(client, tmp_path, zarr_format, etags):
    with Server({"x": replica(100, zarr_format)}, etags=etags) as server:
        job = job_for(f"{server.url}/x", tmp_path)
        before = xr.load_dataset(etcloud.run(job, client)["a"])
        server.requests.clear()
        assert states(job) == {"done"}
        assert server.chunk_requests("HEAD")["et"] == (6 if etags else 0)

        longer = server.stores["x"] = server.stores["moved"] = replica(200, zarr_format)
        et = longer.arrays["et"].values
        et[10], et[95], et[50, 7, 7], et[50, 3, 3] = 9, 9, 9, 9  # Some share a chunk that is used.
        assert states(job) == states(job_for(f"{server.url}/moved", tmp_path)) == {"done"}

        for value in (7, 8):
            et[50, 1, 5] = value
            with pytest.raises(EtcloudError, match=r"a\.zarr, .*sums\.zarr: .*a have been revised"):
                etcloud.run(job, client)
            urls = etcloud.run(job, client, overwrite=True)
            assert states(job) == {"done"}
            after = xr.load_dataset(urls["a"])
            np.testing.assert_array_equal(after.et, et[31:90, :3, :6])
            sums = xr.load_dataset(urls["sums"]).et
            np.testing.assert_allclose(sums[0], et[31:59, :3, :6].sum(0), rtol=1e-5)
            assert after.etcloud_inputs != before.etcloud_inputs


def test_a_revision_is_seen_in_a_source_that_was_read_in_place(server, client, tmp_path):
    store = server.stores["x"] = replica()
    et = store.arrays["et"].values
    job = job_for(f"{server.url}/x", tmp_path, keep=["sums"])
    assert [one.name for one in make_plan(load_job(job)).passes[0].target.inlined()] == ["a"]
    etcloud.run(job, client)
    et[10] = 9  # Before the period, in a chunk that is used.
    assert states(job) == {"done"}
    et[50, 1, 5] = 7
    with pytest.raises(EtcloudError, match=r"sums\.zarr: .*a have been revised"):
        etcloud.run(job, client)
    sums = xr.load_dataset(etcloud.run(job, client, overwrite=True)["sums"]).et
    np.testing.assert_allclose(sums[0], et[31:59, :3, :6].sum(0), rtol=1e-5)
    assert states(job) == {"done"}


def test_a_chunk_that_appears_or_goes_is_a_revision(server, client, tmp_path):
    store = server.stores["x"] = replica()
    et, absent = store.arrays["et"].values, [40]
    store.arrays["et"].values = lambda t, y, x: None if t.min() in absent else et[t, y, x]
    job = job_for(f"{server.url}/x", tmp_path, steps={})
    for now in ([], [0]):
        etcloud.run(job, client, overwrite=True)
        absent[:] = now
        assert states(job) == {"changed"}


def test_corrected_metadata_is_a_revision_and_wins_over_a_stale_summary(server, client, tmp_path):
    class Stale(Replica):
        def get(self, key):
            return replica(80).get(key) if key == ".zmetadata" else super().get(key)

    store = server.stores["x"] = Stale(replica().arrays)
    job = job_for(f"{server.url}/x", tmp_path, steps={})
    et = store.arrays["et"].values[31:90, :3, :6]
    np.testing.assert_array_equal(xr.load_dataset(etcloud.run(job, client)["a"]).et, et)
    store.arrays["et"].attrs["scale_factor"] = 2.0
    urls = etcloud.run(job, client, overwrite=True)
    np.testing.assert_array_equal(xr.load_dataset(urls["a"]).et, 2 * et)
    store.arrays["late"] = store.arrays["et"]
    assert etcloud.read(f"{server.url}/x", variables={"et": "late"}).sizes["time"] == 100


def test_a_revision_is_noticed_after_the_staged_store_was_deleted(server, client, tmp_path):
    server.stores["x"] = replica()
    job = job_for(f"{server.url}/x", tmp_path)
    shutil.rmtree(etcloud.run(job, client)["a"])
    assert states(job) == {"new", "done"}
    server.stores["x"].arrays["et"].values[50] += 1
    assert states(job) == {"new", "changed"}


def test_tiles_from_before_a_revision_are_not_resumed(server, client, tmp_path):
    et = server.stores.setdefault("x", replica()).arrays["et"].values
    job = job_for(f"{server.url}/x", tmp_path, steps={})
    etcloud.run(job, client)
    (tmp_path / "a.zarr/zarr.json").unlink()  # as a run leaves it that dies after the last tile
    assert states(job) == {"partial"}
    et[50] += 1
    np.testing.assert_array_equal(xr.open_zarr(etcloud.run(job, client)["a"]).et, et[31:90, :3, :6])


def test_a_store_tells_what_remote_values_it_rests_on(server, client, tmp_path):
    """Another job that takes it sees this, even if its whole output was made anew."""
    server.stores["x"] = replica()

    def marked(name):
        urls = etcloud.run(job_for(f"{server.url}/x", tmp_path / name), client)
        return xr.open_zarr(urls["sums"]).etcloud_remote_values

    assert (first := marked("first")) == marked("second")
    server.stores["x"].arrays["et"].values[50] += 1
    assert marked("third") != first


def test_two_readings_around_a_revision_stay_apart(server):
    server.stores["x"] = replica()
    first = etcloud.read(f"{server.url}/x").et
    assert first.data.name != etcloud.read(f"{server.url}/x").et.data.name


def month(start, shift=0):
    days = pd.date_range(start, periods=pd.Timestamp(start).days_in_month)
    et = np.full((len(days), 8, 8), 2 + shift, "f4")
    coords = {"time": days, "lat": np.arange(8.0), "lon": np.arange(8.0)}
    return xr.Dataset({"et": (tuple(coords), et, {"units": "mm/day"})}, coords)


def test_files_in_a_bucket_may_be_added_and_moved(s3, client, tmp_path):
    bucket, folder = s3fs.S3FileSystem(use_listings_cache=False), f"results/{uuid.uuid4().hex}"

    def put(start, shift=0, folder=folder):
        bucket.pipe(f"{folder}/et_{start}.nc", bytes(month(start, shift).to_netcdf(engine="scipy")))

    put("2001-02"), put("2001-03")
    job = job_for(f"s3://{folder}/*.nc", tmp_path)
    etcloud.run(job, client)
    put("2001-01"), put("2001-04"), put("2005-04")
    assert states(job) == {"done"}
    for path in bucket.ls(folder):
        bucket.mv(path, path.replace(folder, f"{folder}-moved"))
    job = job_for(f"s3://{folder}-moved/*.nc", tmp_path)
    assert states(job) == {"done"}
    put("2001-03", 1, f"{folder}-moved")
    assert states(job) == {"changed"}


def test_a_file_on_a_server_without_tags_counts_by_its_content(client, tmp_path):
    files = {"et.nc": bytes(month("2001-02").to_netcdf(engine="scipy"))}
    with Server({"x": files}, etags=False) as server:
        job = job_for(f"{server.url}/x/et.nc", tmp_path)
        etcloud.run(job, client)
        assert states(job) == {"done"}
        files["et.nc"] = bytes(month("2001-02", 1).to_netcdf(engine="scipy"))
        assert states(job) == {"changed"}


def test_a_local_store_may_grow(client, tmp_path):
    path, first = tmp_path / "x.zarr", xr.concat([month("2001-02"), month("2001-03")], "time")
    first.to_zarr(path, encoding={"et": {"chunks": (1, 4, 4)}}, consolidated=False)
    job = job_for(path, tmp_path / "out")
    etcloud.run(job, client)
    month("2001-04").to_zarr(path, append_dim="time", consolidated=False)
    (path / "et/c/3/1/1").unlink()  # beyond the grid
    assert states(job) == {"done"}
    (path / "et/c/3/0/1").unlink()
    assert states(job) == {"changed"}


def test_a_damaged_note_of_what_was_read_counts_as_a_revision(server, client, tmp_path):
    server.stores["x"] = replica()
    job = job_for(f"{server.url}/x", tmp_path, steps={})
    etcloud.run(job, client)
    (note,) = tmp_path.glob("_etcloud/inputs/a/*/0/*")
    assert len(json.loads(note.read_text())["tags"][0]) == 6
    note.write_text("{")
    assert states(job) == {"changed"}


def test_another_store_whose_chunks_have_the_same_dates_is_no_copy(client, tmp_path):
    for name, shift in ("one", 0), ("other", 1):
        month("2001-02", shift).to_zarr(tmp_path / name, zarr_format=2)
    for path in tmp_path.rglob("*"):
        os.utime(path, (1_700_000_000, 1_700_000_000))
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)  # It sends no ETag.
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        one, other = (
            job_for(f"http://127.0.0.1:{server.server_port}/{name}", tmp_path / "out", steps={})
            for name in ("one", "other")
        )
        etcloud.run(one, client)
        found = states(one), states(other)
        server.shutdown()
    assert found == ({"done"}, {"changed"})
