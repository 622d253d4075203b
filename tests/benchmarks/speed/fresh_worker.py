"""The first tile of the job benchmark in a new process: with shipped kernels, and with none.

The kernels are shipped as for the image, but only those of this tile, to save minutes. If
ETCLOUD_KERNELS names a folder that `etcloud compile` has filled, that is used instead.
"""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from unittest import mock

import pandas as pd
import xarray as xr

import etcloud
from etcloud.demo.rehearsal import compile_kernels
from etcloud.kernels.support import shipped
from etcloud.kernels.support.compiled import DEFINED
from tests.benchmarks.speed.jobs import UNITS, _days


def forcing_of(shape):
    coords = {"time": pd.date_range("1980-01-01", periods=shape[0])}
    fields = _days((5, *shape), True, (0, 0)).astype("f4")
    dims = ("time", "lat", "lon")
    named = zip(UNITS.items(), fields, strict=True)
    return xr.Dataset({name: (dims, x, {"units": units}) for (name, units), x in named}, coords)


def tile(forcing):
    products = {"sfe": etcloud.sfe(forcing).et, "a": forcing.a, "b": forcing.b}
    outputs = ["et", "et_uncertainty"]
    return etcloud.merge(products, window="rolling", anomaly="none", outputs=outputs)


def small_tile(folder):
    tile(forcing_of((400, 4, 4)))


def work():
    """A worker has imported etcloud before its first tile comes."""
    forcing, seconds = forcing_of((3653, 48, 96)), []
    for _ in range(4):
        start = time.perf_counter()
        merged = tile(forcing)
        seconds.append(time.perf_counter() - start)
    bits = hashlib.sha256(merged.to_dataarray().values).hexdigest()
    compiled = sum(len(kernel.stats.cache_misses) for kernel in DEFINED)
    print(json.dumps([seconds[0], min(seconds[1:]), compiled, bits]))


def in_new_process(kernels):
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, shipped.VARIABLE: kernels or cache}
        command = [sys.executable, "-c", f"from {__name__} import work; work()"]
        return json.loads(subprocess.check_output(command, env=environment))


def main():
    with tempfile.TemporaryDirectory() as folder:
        if not (kernels := os.environ.get(shipped.VARIABLE)):
            with mock.patch.dict(os.environ, {shipped.VARIABLE: (kernels := folder)}):
                compile_kernels(work=f"{__name__}:small_tile")
        runs = {"the image's": in_new_process(kernels), "none": in_new_process(None)}
    print(
        "\n| kernels | first tile, s | warm, s | more, s | kernels compiled |\n" + "|---" * 5 + "|"
    )
    for name, (first, warm, compiled, _) in runs.items():
        print(f"| {name} | {first:.1f} | {warm:.2f} | {first - warm:.1f} | {compiled} |")
    assert len({bits for *_, bits in runs.values()}) == 1, "the results differ"
