"""`etcloud compile`: run small jobs that call every kernel, and keep the code for other machines.

The jobs run in a new process, since numba chooses its processor when it is imported.
"""

import os
import pkgutil
import platform
import shutil
import subprocess
import sys
import tempfile
import threading
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml
from distributed import LocalCluster

from etcloud.demo.world import write_world
from etcloud.errors import EtcloudError, check_choice, collecting_warnings
from etcloud.jobs.clusters.client import open_client
from etcloud.jobs.run import run
from etcloud.jobs.running import warm_up
from etcloud.kernels.support import shipped
from etcloud.kernels.support.compiled import DEFINED


def compile_kernels(level: str | None = None, work: str = f"{__name__}:rehearse") -> Path:
    """Ship all that the function `work` compiles, and return where. It is given an empty folder."""
    level = level or ("armv8-a" if platform.machine() in ("aarch64", "arm64") else "x86-64-v3")
    check_choice("processor", level, shipped.LEVELS)
    if level not in (usable := shipped.usable_levels()):
        raise EtcloudError(
            f"this machine cannot run code for {level}, and the kernels are run as they are "
            f"compiled. Compile on a newer machine{''.join(f', or for {x}' for x in usable)}."
        )
    target = shipped.folder() / level
    try:
        target.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target).close()
    except OSError as error:
        raise EtcloudError(
            f"cannot write to {target}: {error.strerror}. Run this as the user who installed "
            f"etcloud, or name another folder in {shipped.VARIABLE}."
        ) from error
    with tempfile.TemporaryDirectory() as room:
        # Code that was loaded cannot be saved again, so the process must find none.
        empty = dict.fromkeys(["NUMBA_CACHE_DIR", shipped.VARIABLE], f"{room}/cache")
        program = f"from {__name__} import _record; _record({work!r}, {room!r})"
        environment = os.environ | shipped.environment(level) | empty
        environment["PYTHONPATH"] = os.pathsep.join(sys.path)  # The very same etcloud.
        ended = subprocess.run(
            [sys.executable, "-P", "-c", program], env=environment, capture_output=True, text=True
        )
        if ended.returncode:
            raise EtcloudError(f"compiling for {level} failed:\n{ended.stderr[-2000:]}")
        shutil.rmtree(target)
        shutil.copytree(Path(room, "kernels"), target)
    return target


def _record(work: str, room: str) -> None:
    pkgutil.resolve_name(work)(Path(room))
    (kept := Path(room, "kernels")).mkdir()
    for kernel in DEFINED:
        # Two threads may each make the loop of one equation, and what one has loaded, the other
        # has compiled.
        for arguments in kernel.stats.cache_hits:
            del kernel.overloads[arguments]
        shipped.save(kernel, kept)


def rehearse(folder: Path) -> None:
    """The demo's job with more steps, and its sources once more on another grid and time step."""
    _write_unusual_products(write_world(folder / "data"), folder / "data")
    job = rehearsed_job()
    regridded = {
        "output": "regridded",
        "sources": {name: job["sources"][name] for name in ("soil", "maps", "satellite")},
        "grid": {"resolution": 0.8, "bbox": [-8, 32, 0, 36]},
        "frequency": "monthly",
    }
    here: dict[str, Any] = {"protocol": "tcp://", "host": "127.0.0.1"}
    here |= dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **here) as cluster,
        open_client(cluster) as client,
        collecting_warnings(),
    ):
        for one in (regridded, job):
            (path := folder / "job.yaml").write_text(yaml.safe_dump(one, sort_keys=False), "utf-8")
            run(path, client)
    for thread in threading.enumerate():
        if thread.name == warm_up.THREAD:
            thread.join()


def rehearsed_job() -> dict[str, Any]:
    job, more = (
        yaml.safe_load(files("etcloud.demo").joinpath(name).read_text("utf-8"))
        for name in ("job.yaml", "rehearsal.yaml")
    )
    return dict(job) | {key: job[key] | more[key] for key in more}


def _write_unusual_products(truth: xr.DataArray, folder: Path) -> None:
    noisy = truth.copy(data=np.random.default_rng(0).normal(truth, 0.3).astype(np.float32))
    days = np.arange(truth.sizes["time"])
    decades = noisy.isel(time=np.tile(days, 4), lat=slice(7, 9), lon=slice(9, 11))
    decades["time"] = pd.date_range(end=truth.indexes["time"][-1], periods=4 * days.size)
    products = {
        "held": noisy.copy(data=noisy.values[days // 8 * 8]),
        "short": noisy.isel(time=slice(365)),
        "decades": decades,
    }
    for name, product in products.items():
        packed = {"zlib": True, "shuffle": True, "chunksizes": product.shape}  # As downloads are.
        product.to_netcdf(folder / f"{name}.nc", engine="h5netcdf", encoding={"et": packed})
