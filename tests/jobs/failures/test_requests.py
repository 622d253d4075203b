"""Single requests and single tiles, against a server that misbehaves."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from etcloud.errors import EtcloudError
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.running.task import TileTask, make_tile
from etcloud.jobs.spec.job import load_job
from etcloud.remote.retry import patiently
from etcloud.store.folder import Folder, StorageError
from etcloud.store.lease import Lease
from tests.failures import wait_until


def test_a_large_batch_gets_through_a_server_that_often_fails(job, proxy):
    folder, contents = Folder(job["output"]), {str(n): bytes([n]) for n in range(80)}
    proxy.set(500, share=0.15)
    with patiently(30):
        folder.write(contents)
        assert folder.read_many(list(contents)) == list(contents.values())
        folder.delete(list(contents))
        assert folder.listing() == []
    assert len(proxy.written) == len(contents)
    assert proxy.spoilt > 10


def test_a_server_that_stops_answering(job, proxy, reaching):
    folder, contents = Folder(job["output"]), dict.fromkeys(map(str, range(200)), b"x")
    with reaching({"AWS_ENDPOINT_URL": proxy.url}, timeout=0.3):
        proxy.set("stall")
        with patiently(0), pytest.raises(StorageError, match=r"cannot write to .*[Tt]imeout"):
            folder.write(contents)
        assert proxy.spoilt < 50  # It does not sit out a timeout for each key.
        proxy.set("stall", 1)
        with patiently(30):
            folder.write({"0": b"x"})
    assert folder.read("0") == b"x"


@pytest.mark.parametrize("fault", [500, 503, "drop"])
def test_an_error_is_never_taken_for_absence(job, proxy, fault):
    folder = Folder(job["output"])
    folder.write({"key": b"x"})
    proxy.set(fault)
    for ask in (folder.listing, folder.children, lambda: folder.read("key")):
        with patiently(0.3), pytest.raises(StorageError):
            ask()


def test_a_lease_whose_answer_is_lost_is_still_won(job, proxy, reaching):
    proxy.set("mute", 0.5, within="leases/1")
    with reaching({}, timeout=2), patiently(30):
        assert Lease.take(Folder(job["output"])).is_held()
    assert proxy.spoilt


def test_a_task_that_outlives_its_run_writes_nothing(job, proxy):
    planned = make_plan(load_job(job)).passes[0]
    lease = Lease.take(Folder(job["output"]))
    tile = TileTask.of(planned, 0, "run", lease, patience=30)
    proxy.set(503, within=".zarr")
    with ThreadPoolExecutor(1) as pool:
        task = pool.submit(make_tile, tile, 0)
        wait_until(lambda: proxy.spoilt)
        lease.renew(released=True)
        proxy.set(None)
        with pytest.raises(EtcloudError, match="no longer holds"):
            task.result()
    with pytest.raises(EtcloudError, match="no longer holds"):
        make_tile(tile, 0)
    assert planned.store.folder.listing() == []
