"""What each low-level trick gains: its public functions, timed with it and without it.

Two processes take turns. One has a plain stand-in for the trick, and a cache folder of its own.
"""

import importlib
import multiprocessing
import os
import sys
import tempfile
import time
import warnings

import numpy as np

ROUNDS = 15


def stand_ins():
    """For each trick: its module, its plain version, and the calls that use it."""

    def fill_run(array, start, value):
        for i in range(16):
            array.flat[start + i] = value

    merges = ["merge, rolling tc", "merge, seasonal eivd"]
    collocations = ["collocate, whole", "collocate, rolling"]
    return {
        "exp": ("fast_exp", lambda x: np.exp(x), ["plsh", "plsh, version 1"]),
        "log": ("fast_exp", lambda x: np.log(x), ["plsh, version 1", "collocate, rolling"]),
        "multiply_add": ("intrinsics", lambda a, b, c: a * b + c, ["plsh", *collocations, *merges]),
        "fill_run": ("intrinsics", fill_run, ["plsh"]),
        "prefetch": ("intrinsics", lambda a, b, c, d: None, ["collocate, rolling", *merges]),
        "wide_vectors": ("intrinsics", lambda: None, ["plsh", *collocations, *merges]),
        "choose": (
            "scalars",
            lambda c, yes, no: yes if c else no,
            ["three_t", *collocations, *merges],
        ),
    }


def prepared(name):
    import etcloud
    from tests.benchmarks.speed import inputs

    if name.startswith("plsh"):
        forcing, version = inputs.plsh_forcing(5000), 1 if "1" in name else 2
        limits = etcloud.plsh_limits(forcing, version)
        return lambda: etcloud.plsh(forcing, version, limits=limits)
    if name == "three_t":
        forcing = inputs.three_t_forcing(10_000)
        return lambda: etcloud.three_t(forcing, ndvi_limits=(0.05, 0.9))
    products = inputs.products_of(2000, seasonality=0.3, correlated={("a", "b"): 0.4})
    return {
        "collocate, whole": lambda: etcloud.collocate(products, "tc", anomaly="none"),
        "collocate, rolling": lambda: etcloud.collocate(products, "tc", "rolling", "none"),
        "merge, rolling tc": lambda: etcloud.merge(products, "tc", "rolling"),
        "merge, seasonal eivd": lambda: etcloud.merge(products, "eivd", "seasonal"),
    }[name]


def serve(pipe, without, cache):
    warnings.simplefilter("ignore")
    if without:
        os.environ["NUMBA_CACHE_DIR"] = os.environ["ETCLOUD_KERNELS"] = cache
        from etcloud.kernels.support.compiled import inlined

        module, plain, _ = stand_ins()[without]
        setattr(
            importlib.import_module(f"etcloud.kernels.support.{module}"), without, inlined(plain)
        )
    calls = {}
    while name := pipe.recv():
        calls = {name: calls.get(name) or prepared(name)}
        start = time.process_time()
        calls[name]()
        pipe.send(time.process_time() - start)


def start(without=None, cache=None):
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.get_context("spawn").Process(
        target=serve, args=(theirs, without, cache), daemon=True
    ).start()
    return ours


def seconds(pipe, name):
    pipe.send(name)
    return pipe.recv()


def main(tricks=()):
    print("\n| trick | call | time without it, over time with it |\n|---|---|---|")
    usual = start()
    for trick in tricks or stand_ins():
        with tempfile.TemporaryDirectory() as cache:
            plain = start(trick, cache)
            for name in stand_ins()[trick][2]:
                _, *times = [
                    (seconds(plain, name), seconds(usual, name)) for _ in range(ROUNDS + 1)
                ]
                ratio = np.median([without / with_it for without, with_it in times])
                print(f"| `{trick}` | {name} | {ratio:.2f} |", flush=True)
            plain.send(None)
    usual.send(None)


if __name__ == "__main__":
    main(sys.argv[1:])
