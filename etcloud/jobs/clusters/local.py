"""Starting a cluster on this machine, and asking any cluster about its workers."""

import logging
import math
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from etcloud.jobs.clusters import malloc
from etcloud.jobs.clusters.client import open_client


@contextmanager
def local_cluster(workers: int | None = None) -> Iterator[Client]:
    """One single-threaded process for each core, reachable from this machine only."""
    with ExitStack() as stack:
        stack.enter_context(_main_script_hidden())
        stack.enter_context(dask.config.set(_settings()))
        with _ctrl_c_deferred():
            cluster = LocalCluster(
                n_workers=workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
                preload=["etcloud.jobs.running.task"],
            )
            stack.enter_context(cluster)
        client = stack.enter_context(open_client(cluster))
        client.register_plugin(malloc.AllowReuse())
        yield client


def _settings() -> dict[str, Any]:
    variables = "distributed.nanny.pre-spawn-environ"
    return {
        # By default Dask gives up on a worker that is away 15 s after any of its deaths.
        "distributed.deploy.lost-worker-timeout": "1h",
        # Its profiler would take the GIL from the tiles a hundred times a second.
        "distributed.worker.profile.enabled": False,
        # At their usual pace, its clocks and gauges take a tenth of a core from the tiles.
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.interval": "2s",
        "distributed.worker.memory.monitor-interval": "500ms",
        variables: dask.config.get(variables) | malloc.ENVIRONMENT,
    }


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. Those started here never hear it, and this
    process hears it afterwards, since a cluster that is half started cannot be closed."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return
    resource_tracker.ensure_running()  # Starting it would unblock the signal.
    heard: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
        signal.signal(signal.SIGINT, handler or signal.SIG_DFL)
        if heard:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """New processes would run the caller's script again, unless it has a `__main__` guard."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {key: main.pop(key) for key in ("__file__", "__spec__") if key in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)


def capacity(client: Client, expected_workers: int = 0) -> tuple[int, float]:
    """The cluster's threads, once it has grown, and the memory that each can count on."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    shares = [(w["memory_limit"] or math.inf) / w["nthreads"] for w in workers]
    threads = [w["nthreads"] for w in workers] or [1]
    return max(sum(threads), expected_workers * min(threads)), min(shares, default=math.inf)


def has_lost_its_workers(client: Client) -> bool:
    """Whether it is a local cluster without workers. Others may be waiting for machines."""
    return isinstance(client.cluster, LocalCluster) and not client.cluster.scheduler.workers


def mapper(client: Client) -> Callable[[Callable[..., Any], Iterable[Any]], list[Any]]:
    """Like `map`, on the workers."""
    return lambda function, items: client.gather(client.map(function, list(items), pure=False))
