"""What `plan` and `inspect` cost on a replica of ARCO-ERA5, beside opening it with xarray.

And how often the plan would read each chunk of Earth Data Hub's replica, for larger jobs.
"""

import re
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import yaml

from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.spec.job import load_job
from etcloud.sources.staging.cuts import cuts_of
from tests.archives import products
from tests.archives.server import Server

SIX = ["et", "net_shortwave", "net_longwave", "air_temperature", "air_pressure", "precipitation"]
REGIONS = {"Germany": [5, 47, 15, 55], "CONUS": [-125, 24, -66, 50], "the globe": None}


# A child's own peak: the one that the operating system reports starts at its parent's.
PEAK = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"


def cost(server, code):
    """Of a new process: seconds, its peak in MB, and its chunk requests. The best of three."""
    runs = []
    for _ in range(3):
        server.requests.clear()
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, "-c", f"{PEAK}\n{code}"], text=True)
        peak = int(re.search(r"VmHWM:\s*(\d+)", output)[1]) * 1024 / 1e6
        runs.append((time.perf_counter() - start, peak))
    return *min(runs), server.chunk_requests().total()


def command(*arguments):
    return f"import sys, etcloud.cli; sys.argv[1:] = {[*arguments]}; sys.exit(etcloud.cli.main())"


def opening(server, folder):
    url, job = f"{server.url}/arco", folder / "job.yaml"
    script = f"import xarray; xarray.open_zarr({url!r}, chunks=None, consolidated=True)"
    print("\n| on ARCO-ERA5 | s | times xarray's | MB | chunk requests |\n|---|---|---|---|---|")
    peer = cost(server, script)

    def show(name, found):
        print(
            f"| {name} | {found[0]:.1f} | {found[0] / peer[0]:.1f} | {found[1]:.0f} | {found[2]} |"
        )

    show("`xarray.open_zarr` alone", peer)
    show("`inspect`", cost(server, command("inspect", url)))
    for name, period in ("a year", ["2020", "2020"]), ("all 86 years", None):
        sources = {"era5": {"path": url, "product": "era5", "only": SIX}}
        grid = {"resolution": 0.25, "bbox": REGIONS["Germany"]}
        job.write_text(
            yaml.safe_dump({"output": "out", "period": period, "grid": grid, "sources": sources})
        )
        show(f"`plan`, six variables, {name}", cost(server, command("plan", str(job))))


def repeats(server, folder):
    print(
        "\n| Earth Data Hub, hourly | years | chunks | reads of each | with 500MB |\n"
        + "|---" * 5
        + "|"
    )
    source = {"path": f"{server.url}/land", "product": "era5-land", "only": ["et"]}
    for name, bbox in REGIONS.items():
        for period in ["2020", "2020"], ["2001", "2020"]:
            job = {"output": folder / "out", "period": period, "sources": {"a": source}}
            job["grid"], found = {"resolution": 0.1, "bbox": bbox}, []
            for memory in (None, "500MB"):
                (planned,) = make_plan(load_job(job | {"tile_memory": memory}), threads=2).passes
                cuts = cuts_of(planned.layout.tile, planned.layout.sizes)
                ((spans, reads),) = planned.target.maker.chunk_reads(cuts)
                found.append(f"{reads / spans.chunks:.2f}")
            years = int(period[1]) - int(period[0]) + 1
            print(f"| {name} | {years} | {spans.chunks:,} | {' | '.join(found)} |", flush=True)


def main():
    # An archive has its bytes ready, so the replica makes each object only once.
    arco = SimpleNamespace(get=cache(products.arco().get))
    stores = {"arco": arco, "land": products.earth_data_hub_hourly()}
    with Server(stores) as server, tempfile.TemporaryDirectory() as folder:
        opening(server, Path(folder))
        repeats(server, Path(folder))
