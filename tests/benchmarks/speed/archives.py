"""What `plan` and `inspect` cost on a replica of ARCO-ERA5, beside opening it with xarray.

And how often the plan would read each chunk of Earth Data Hub's replica, for larger jobs.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

from etcloud.jobs.planning.plan import cuts_of, make_plan
from etcloud.jobs.spec.job import load_job
from tests.archives import products
from tests.archives.server import Server

SIX = ["et", "net_shortwave", "net_longwave", "air_temperature", "air_pressure", "precipitation"]
REGIONS = {"Germany": [5, 47, 15, 55], "CONUS": [-125, 24, -66, 50], "the globe": None}


def cost(server, *arguments):
    """Of a new process: seconds, its peak in MB, and its chunk requests. The best of three."""
    runs = []
    for _ in range(3):
        server.requests.clear()
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        runs.append((time.perf_counter() - start, usage.ru_maxrss / 1000))
    return *min(runs), server.chunk_requests().total()


def opening(server, folder):
    url, job = f"{server.url}/arco", folder / "job.yaml"
    script = f"import xarray; xarray.open_zarr({url!r}, chunks=None, consolidated=True)"
    print("\n| on ARCO-ERA5 | s | times xarray's | MB | chunk requests |\n|---|---|---|---|---|")
    peer = cost(server, "-c", script)

    def show(name, found):
        print(
            f"| {name} | {found[0]:.1f} | {found[0] / peer[0]:.1f} | {found[1]:.0f} | {found[2]} |"
        )

    show("`xarray.open_zarr` alone", peer)
    show("`inspect`", cost(server, "-m", "etcloud", "inspect", url))
    for name, period in ("a year", ["2020", "2020"]), ("all 86 years", None):
        sources = {"era5": {"path": url, "product": "era5", "only": SIX}}
        grid = {"resolution": 0.25, "bbox": REGIONS["Germany"]}
        job.write_text(
            yaml.safe_dump({"output": "out", "period": period, "grid": grid, "sources": sources})
        )
        show(f"`plan`, six variables, {name}", cost(server, "-m", "etcloud", "plan", str(job)))


def repeats(server, folder):
    print(
        "\n| Earth Data Hub, hourly | years | chunks | reads of each: 500MB | 2GB |\n"
        + "|---" * 5
        + "|"
    )
    source = {"path": f"{server.url}/land", "product": "era5-land", "only": ["et"]}
    for name, bbox in REGIONS.items():
        for period in ["2020", "2020"], ["2001", "2020"]:
            job = {"output": folder / "out", "period": period, "sources": {"a": source}}
            job["grid"], found = {"resolution": 0.1, "bbox": bbox}, []
            for memory in ("500MB", "2GB"):
                (planned,) = make_plan(load_job(job | {"tile_memory": memory}), threads=2).passes
                cuts = cuts_of(planned.layout.tile, planned.layout.sizes)
                ((spans, reads),) = planned.target.maker.chunk_reads(cuts)
                found.append(f"{reads / spans.chunks:.2f}")
            years = int(period[1]) - int(period[0]) + 1
            print(f"| {name} | {years} | {spans.chunks:,} | {' | '.join(found)} |", flush=True)


def main():
    stores = {"arco": products.arco(), "land": products.earth_data_hub_hourly()}
    with Server(stores) as server, tempfile.TemporaryDirectory() as folder:
        opening(server, Path(folder))
        repeats(server, Path(folder))
