"""Memory, growth, the sea, and the planning of the papers' largest jobs. All data are synthetic."""

import ctypes
import gc
import re
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import dask.array
import numpy as np
import pandas as pd
import xarray as xr
import yaml

import etcloud
from etcloud.jobs.clusters.local import capacity, local_cluster
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.running.task import packed_tasks
from etcloud.jobs.spec.job import load_job
from etcloud.jobs.traffic import traffic_of
from tests.benchmarks.speed.jobs import UNITS, WEATHER, clear, merge_job, write_forcing
from tests.benchmarks.speed.measuring import best_time, timed

YEARS_45, YEARS_4 = 16_436, 1644


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def reset_peak():
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return resident("VmRSS")


def measured(job, client):
    """Seconds; the largest task's planned bytes; a worker's peak above idle; and its whole peak."""
    plan = make_plan(load_job(job), *capacity(client))
    planned = max(one.memory for one in plan.passes if one.state != "done")
    idle = client.run(reset_peak)
    seconds, _ = timed(lambda: etcloud.run(job, client))
    peaks = client.run(resident, "VmHWM")
    return seconds, planned, max(peaks[w] - idle[w] for w in peaks), max(peaks.values())


def row(title, seconds, planned, used, peak):
    sizes = " | ".join(f"{size / 1e6:.0f}" for size in (planned, used, peak))
    print(f"| {title} | {seconds:.1f} | {sizes} | {used / planned:.2f} |", flush=True)


def growth(root, client):
    print(
        f"\n| job | s | planned MB | used MB | worker's peak MB | used / planned |\n{'|---' * 6}|"
    )
    cases = {
        "4.5 years, 7,680 cells": (YEARS_4, 80, 96),
        "ten times the cells": (YEARS_4, 240, 320),
        "ten times the years": (YEARS_45, 80, 96),
    }
    for title, shape in cases.items():
        clear(f"{root}/forcing.zarr")
        write_forcing(f"{root}/forcing.zarr", *shape)
        job = merge_job(f"{root}/forcing.zarr", f"{root}/out")
        row(title, *measured(job, client))
        clear(f"{root}/out")
    row("45 years, `tile_memory: 250MB`", *measured(job | {"tile_memory": "250MB"}, client))
    clear(f"{root}/out")
    write_forcing(f"{root}/series.zarr", *shape, series=True)
    for name, chunks in (("forcing", "maps"), ("series", "series")):
        job = merge_job(f"{root}/{name}.zarr", f"{root}/out") | {"keep": "merged"}
        row(f"45 years, `keep: merged`, chunks of {chunks}", *measured(job, client))
        clear(f"{root}/out")
    clear(f"{root}/series.zarr")


def each_step(root, client):
    """One more step at a time, on the 45 years, so that each is measured alone."""
    job = merge_job(f"{root}/forcing.zarr", f"{root}/out")
    products = {"products": ["sfe", "a", "b"]}
    steps = job["steps"] | {
        "seasonal": {"run": "merge", "window": "seasonal", "correlated": [["a", "b"]], **products},
        "errors": {"run": "collocate", "window": "rolling", "outputs": "snr", **products},
    }
    titles = ["staging", "SFE", "rolling merge", "seasonal EIVD merge", "rolling `collocate`"]
    seconds = {}
    for count, title in enumerate(titles):
        figures = measured(job | {"steps": dict(list(steps.items())[:count])}, client)
        row(f"45 years: {title}", *figures)
        seconds[title] = figures[0]
    clear(f"{root}/out")
    return seconds


def sea(root, client, land):
    write_forcing(f"{root}/sea.zarr", YEARS_45, 80, 96, land=False)
    job = merge_job(f"{root}/sea.zarr", f"{root}/out")
    measured(job | {"steps": {}}, client)
    seconds, ashore = measured(job, client)[0], land["SFE"] + land["rolling merge"]
    print(f"\nSFE and the merge: {ashore:.1f} s on land, {seconds:.1f} s at sea")
    clear(f"{root}/out")


def rounding(root, client):
    sizes = []
    for bits in (None, 12):
        job = merge_job(f"{root}/small.zarr", f"{root}/bits{bits}") | {"keep_bits": bits}
        store = Path(timed(lambda job=job: etcloud.run(job, client))[1]["merged"])
        sizes.append(sum(path.stat().st_size for path in store.glob("*/c/*/*/*")))
    print(f"With keep_bits: 12 the merge takes {sizes[1] / sizes[0]:.0%} of its size")


def central_costs(root, client):
    """The driver's and scheduler's seconds for a tile and for a task, and those to seek a chunk.

    From the same small job in few tiles, in many, and in as many that share their tasks.
    """
    figures = []
    for run, (memory, shared) in enumerate((("500MB", 1), ("120kB", 1), ("120kB", 8))):
        job = merge_job(f"{root}/small.zarr", f"{root}/tasks{run}") | {"tile_memory": memory}
        timed(lambda job=job: etcloud.run(job | {"steps": {}}, client))
        job["steps"].pop("merged")
        with mock.patch("etcloud.jobs.planning.passes.THREADS_FOR_SINGLE_TILES", 2 / shared):
            last, start = make_plan(load_job(job), 2).passes[-1], time.process_time()
            timed(lambda job=job: etcloud.run(job, client))
            figures.append([last.layout.tiles, len(last.tasks(2)), time.process_time() - start])
    more = np.subtract(figures[1:], figures[0])
    per_tile, per_task = np.linalg.solve(more[:, :2], more[:, 2]).clip(min=0)
    per_chunk = best_time(lambda: last.store.sweep(last.layout))[0] / last.layout.tiles
    print(f"Driver and scheduler spend {1e3 * per_tile:.1f} ms on a tile, ", end="")
    print(f"and {1e3 * per_task:.1f} ms on a task. Seeking a chunk takes {1e6 * per_chunk:.0f} µs.")
    return per_tile, per_task, per_chunk


def large_jobs(root):
    """Their inputs have headers and no chunks, which is all that a plan reads."""
    jobs = {}
    for name, shape, cell in (
        ("CAMELE", (7670, 1800, 3600), 0.1),
        ("CONUS", (17_167, 585, 1386), 1 / 24),
    ):
        coords = {
            "time": pd.date_range("1979-01-01", periods=shape[0]),
            "lat": cell * (np.arange(shape[1]) - shape[1] / 2 + 0.5),
            "lon": cell * (np.arange(shape[2]) - shape[2] / 2 + 0.5),
        }
        blank, path = dask.array.empty(shape, dtype="f4", chunks=-1), f"{root}/{name}.zarr"
        names = UNITS | {"c": "mm d-1"}
        data = {key: (tuple(coords), blank, {"units": units}) for key, units in names.items()}
        encoding = {key: {"chunks": (1, *shape[1:])} for key in names}
        xr.Dataset(data, coords).to_zarr(path, encoding=encoding, compute=False, safe_chunks=False)
        jobs[name] = {"output": f"{root}/{name}", "path": path}
    path = jobs["CAMELE"].pop("path")
    merge = {"run": "merge", "products": [*"abc"], "correlated": [["a", "b"]], "window": "seasonal"}
    jobs["CAMELE"] |= {
        "sources": {key: {"path": path, "variables": {"et": key}} for key in "abc"},
        "steps": {"merged": merge},
    }
    weather = {"path": jobs["CONUS"].pop("path"), "variables": {key: key for key in WEATHER}}
    jobs["CONUS"] |= {
        "sources": {"weather": weather},
        "steps": {"sfe": {"run": "sfe", "forcing": "weather"}},
    }
    return jobs


PEAK = """import sys, etcloud.cli
assert etcloud.cli.main(sys.argv[1:]) == 0
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024)"""


def command(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)


def projection(root, land, per_tile, per_task, per_chunk):
    """Core-seconds for each value are those of `each_step`, whose cells are all land."""
    cost = {step: 2 * seconds / (YEARS_45 * 80 * 96) for step, seconds in land.items()}
    rates = {"read": cost["staging"] / 5, "rechunk": cost["staging"] / 5}
    rates |= {"sfe": cost["SFE"] / 3, "merge": cost["seasonal EIVD merge"] / 3}
    print("\n| job | plan s | plan MB | workers | tasks | core-hours | minutes | requests | TB |")
    print(f"{'|---' * 9}|")
    for name, job in large_jobs(root).items():
        Path(root, "job.yaml").write_text(yaml.safe_dump(job))
        seconds, done = timed(lambda: command("-c", PEAK, "plan", f"{root}/job.yaml"))
        planning = f"{seconds:.1f} | {int(done.stdout.split()[-1]) / 1e6:.0f}"
        for workers in (100, 1000):
            tasks = work = requests = moved = wall = 0
            for one in make_plan(load_job(job), workers).passes:
                read = [
                    array
                    for other, item in one.target.inputs.items()
                    for array in one.reads[other].layout.arrays
                    if array.name in item.variables
                ] or one.layout.arrays
                busy = rates[one.target.step] * sum(np.prod(array.shape) for array in read)
                tiles, shares = one.layout.tiles, one.tasks(workers)
                longest = max(map(len, shares)) * busy / tiles * -(-len(shares) // workers)
                wall += max(longest, tiles * per_tile + len(shares) * per_task)
                # Before the first tile the driver packs the tasks, and after the last they seek.
                wall += timed(partial(packed_tasks, one, one.missing, "", None, 0))[0]
                seekers, chunks = len(one.layout.folders()), tiles * len(one.layout.keys(0))
                wall += per_chunk * chunks / seekers + per_task * seekers
                tasks, work = tasks + len(shares), work + busy
                traffic = traffic_of(one)
                requests, moved = requests + traffic.requests, moved + sum(traffic[:2])
            figures = f"{tasks:,} | {work / 3600:.1f} | {wall / 60:.1f} | {requests:,.0f}"
            figures += f" | {moved / 1e12:.1f}"
            print(f"| {name} | {planning} | {workers:,} | {figures} |", flush=True)


def main():
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as root:
        with local_cluster(2) as client, dask.config.set(scheduler=client):
            write_forcing(f"{root}/small.zarr", 1000, 48, 48)
            rounding(root, client)
            central = central_costs(root, client)
            growth(root, client)
            land = each_step(root, client)
            sea(root, client, land)
        projection(root, land, *central)
    print(f"\n`etcloud --help`: {best_time(lambda: command('-m', 'etcloud', '--help'))[0]:.2f} s")
