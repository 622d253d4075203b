"""Large clusters: plans for them, and their ways of working on two workers."""

from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import etcloud
from etcloud.jobs.planning import passes
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.spec.job import load_job
from etcloud.jobs.traffic import traffic_of
from etcloud.store import layout
from etcloud.store.chunks import Array
from tests.failures import opened, small_job


def job_without_values(folder, shape):
    coords = {"time": pd.date_range("2000-01-01", periods=shape[0])}
    coords |= {
        dim: 0.1 * (np.arange(n) - n / 2 + 0.5) for dim, n in (("lat", shape[1]), ("lon", shape[2]))
    }
    blank = (tuple(coords), dask.array.empty(shape, dtype="f4", chunks=-1), {"units": "mm/day"})
    encoding = {"et": {"chunks": (1, *shape[1:])}}
    xr.Dataset({"et": blank}, coords).to_zarr(
        folder / "x.zarr", encoding=encoding, compute=False, safe_chunks=False, consolidated=False
    )
    sources = {name: {"path": folder / "x.zarr"} for name in "abc"}
    steps = {"merged": {"run": "merge", "products": [*sources]}}
    return load_job({"output": folder / "out", "sources": sources, "steps": steps})


@pytest.mark.parametrize("shape", [(1000, 192, 288), (3000, 1800, 3600)])
def test_more_workers_do_not_multiply_requests_or_tasks(tmp_path, shape):
    job = job_without_values(tmp_path, shape)
    plans = {threads: make_plan(job, threads) for threads in (2, 100, 1000)}
    requests = {n: sum(traffic_of(one).requests for one in plans[n].passes) for n in plans}
    tasks = {n: sum(len(one.tasks(n)) for one in plans[n].passes) for n in plans}
    assert requests[1000] == requests[100] <= 1.5 * requests[2]
    assert tasks[1000] <= tasks[100]


@given(st.integers(0, 20_000), st.sampled_from([1, 100, 129, 1000, 5000]))
def test_tasks_hold_each_tile_once_and_leave_no_thread_with_twice_its_share(tiles, threads):
    cut = layout.Layout({"x": tiles + 1}, {"x": 1}, ())
    tasks = passes.Pass(None, None, cut, "partial", {tiles}, 0).tasks(threads)
    assert sorted(index for task in tasks for index in task) == list(range(tiles))
    longest = max(map(len, tasks), default=0) * -(-len(tasks) // threads)
    assert longest <= 1.5 * -(-tiles // threads)


@given(st.sets(st.integers(0, 10**6), max_size=4), st.sampled_from([0, 10**6]))
def test_lost_chunks_are_traced_to_their_tiles_by_any_number_of_listers(lost, keys_for_one):
    sizes = {"time": 25, "lat": 7, "product": 3}
    arrays = tuple(
        Array(name, dims, tuple(sizes[dim] for dim in dims), chunks, "float32")
        for name, dims, chunks in (
            ("weight", ("product", "time", "lat"), (1, 5, 2)),
            ("et", ("time", "lat"), (2, 4)),
            ("mean", ("lat",), (2,)),
            ("n", (), ()),
        )
    )
    cut = layout.Layout(sizes, {"time": 10, "lat": 4}, arrays)
    owner = {key: index for index in range(cut.tiles) for key in cut.keys(index)}
    gone = {sorted(owner)[number % len(owner)] for number in lost}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "KEYS_FOR_ONE", keys_for_one)
        folders = [folder for share in cut.folders() for folder in share]
    found = [cut.lacking(folder, owner.keys() - gone) for folder in folders]
    assert set().union(*found) == {owner[key] for key in gone}


def test_shared_tasks_and_listings_give_the_same_bits_and_leave_nothing(
    client, tmp_path, monkeypatch
):
    job = small_job(tmp_path) | {"keep": "merged"}
    etcloud.run(job | {"output": tmp_path / "plain"}, client)
    monkeypatch.setattr(passes, "THREADS_FOR_SINGLE_TILES", 0.7)
    monkeypatch.setattr(layout, "KEYS_FOR_ONE", 2)
    job["output"] = tmp_path / "shared"
    planned = make_plan(load_job(job), 2).passes
    assert all(len(one.tasks(2)) < one.layout.tiles for one in planned)
    assert any(one.is_temporary and len(one.layout.folders()) > 1 for one in planned)
    etcloud.run(job, client)
    assert opened(str(job["output"])) == opened(f"{tmp_path}/plain") != {}
    assert not Path(job["output"], "_scratch").exists()
