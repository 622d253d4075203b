"""Whole jobs between servers. They only stage, and the data are synthetic."""

import os
import uuid

import cloudpickle
import pytest
import yaml
from numpy.testing import assert_array_equal

import etcloud
from etcloud.cli import main
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.planning.resolve_steps import _store_of_another_job
from etcloud.jobs.running.task import TileTask
from etcloud.jobs.spec.job import load_job
from etcloud.store.folder import Folder
from etcloud.store.lease import Lease
from etcloud.store.store import stores_in
from tests.failures import (
    Proxy,
    are_gone,
    command,
    count_marks,
    descendants,
    finished_chunks,
    wait_until,
)
from tests.remote.servers import basic, contents, product

SECRET = "hunter2-hunter2"


def _set(environment):
    before = {name: os.environ.pop(name, None) for name in environment}
    os.environ.update({name: value for name, value in environment.items() if value is not None})
    return before


@pytest.fixture
def everywhere(client, monkeypatch):
    """Set variables here and on the workers, for one test."""
    undo = []

    def everywhere(**environment):
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        undo.append(next(iter(client.run(_set, environment).values())))

    yield everywhere
    for environment in reversed(undo):
        client.run(_set, environment)


def chunks(output):
    home = Folder(output)
    keys = [key for key in home.listing() if "/c/" in key]
    return dict(zip(keys, home.read_many(keys), strict=True))


def test_two_servers_with_different_keys_and_a_third_for_the_output(
    server, s3_server, google, folder, client, everywhere, tmp_path, capsys
):
    Folder(inputs := f"s3://results/{uuid.uuid4().hex}").write(contents(folder))
    keys = {k: v for k, v in s3_server.read_only_environment.items() if "KEY" in k}
    lines = [f"{name.lower()} = {value}" for name, value in keys.items()]
    (tmp_path / "credentials").write_text("\n".join(["[nasa]", *lines]))
    server.gate = lambda r: None if r.headers["Authorization"] == basic("edh", SECRET) else 401
    hub = {"path": f"{server.url}/data/two.zarr", "token_env": "EDH_TOKEN", "token_user": "edh"}
    nasa = {"path": f"{inputs}/et.nc", "profile": "nasa"}
    job = {"output": f"gs://results/{uuid.uuid4().hex}", "sources": {"hub": hub, "nasa": nasa}}

    everywhere(AWS_SECRET_ACCESS_KEY="opens nothing", **google.environment)
    with pytest.raises(etcloud.EtcloudError, match="EDH_TOKEN is not set on the workers"):
        etcloud.run(job, client)
    everywhere(EDH_TOKEN=SECRET)
    with pytest.raises(etcloud.EtcloudError, match="no AWS profile 'nasa' on the workers"):
        etcloud.run(job, client)
    everywhere(AWS_SHARED_CREDENTIALS_FILE=str(tmp_path / "credentials"))
    plan = make_plan(load_job(job))
    tasks = [TileTask.of(one, 0, "run", Lease(plan.output, 1), 0) for one in plan.passes]
    etcloud.run(job, client)

    home = Folder(job["output"])
    stores = stores_in(home)
    assert set(stores) == {"hub", "nasa"}
    for store in stores.values():
        assert_array_equal(store.open().et, product().et)
    everything = [*home.read_many(home.listing()), cloudpickle.dumps((plan, tasks))]
    everything.append("".join(capsys.readouterr()).encode())
    for secret in (SECRET, basic("edh", SECRET).split()[1], *keys.values()):
        assert not any(secret.encode() in content for content in everything)


def test_every_command_on_every_bucket(bucket, folder, client, everywhere):
    names = ("STORAGE_EMULATOR_HOST", "AZURE_STORAGE_CONNECTION_STRING")
    everywhere(**{name: os.environ[name] for name in names})
    Folder(f"{bucket}-in").write(contents(folder))
    job = {"output": bucket, "sources": {"a": {"path": f"{bucket}-in/two.zarr"}}}
    etcloud.run(job, client)
    home = Folder(bucket)
    assert etcloud.status(bucket).state == "done"
    assert b"a.json" in home.read("catalog.json")
    assert main(["verify", bucket]) == 0
    assert_array_equal(etcloud.read(f"{bucket}/a.zarr").et, product().et)

    before = chunks(bucket)
    home.delete([next(key for key in before if "/et/" in key)])
    assert main(["verify", bucket]) == 1
    etcloud.run(job, client)
    assert chunks(bucket) == before

    assert_array_equal(_store_of_another_job(f"{bucket}/a.zarr").template.et, product().et)


def test_commands_outlast_a_server_that_often_fails(google, folder, client, everywhere, tmp_path):
    everywhere(**google.environment)
    output = f"gs://results/{uuid.uuid4().hex}"
    Folder(f"{output}-in").write(contents(folder))
    job = {"output": output, "sources": {"a": {"path": f"{output}-in/two.zarr"}}}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    etcloud.run(job, client)
    with Proxy(google.url) as proxy:
        everywhere(STORAGE_EMULATOR_HOST=proxy.url)
        for fault, words in (
            (500, ["verify", output]),
            (502, ["report", output]),
            (429, ["status", output]),
            ("drop", ["plan", str(tmp_path / "job.yaml")]),
            (503, ["inspect", f"{output}-in/et.nc"]),
        ):
            proxy.set(fault, share=0.4)
            proxy.random.seed(1)  # The first request is among them.
            assert main(words) == 0
            assert proxy.spoilt
        proxy.shutdown()
    assert b"<html" in Folder(output).read("report.html")


def test_a_job_on_google_is_killed_and_resumes_to_the_same_bits(
    google, client, everywhere, tmp_path
):
    product(120, (12, 16)).to_netcdf(tmp_path / "et.nc", engine="h5netcdf")
    sources = {name: {"path": str(tmp_path / "et.nc")} for name in "ab"}
    output = f"gs://results/{uuid.uuid4().hex}"
    job = {"output": output, "tile_memory": "80kB", "sources": sources}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    etcloud.run(job | {"output": str(tmp_path / "undisturbed")}, client)

    with Proxy(google.url) as proxy:
        everywhere(STORAGE_EMULATOR_HOST=proxy.url)
        proxy.set("stall", within="b.zarr/et/c/")  # So it cannot finish before it is killed.
        with command("run", tmp_path / "job.yaml", "--workers", 1) as process:
            wait_until(lambda: proxy.spoilt and count_marks(output), 300)
            workers = descendants(process)
            process.kill()
        wait_until(lambda: are_gone(workers), 10)
        proxy.set(None)
        kept = finished_chunks(output)
        assert 0 < count_marks(output) < count_marks(str(tmp_path / "undisturbed"))
        proxy.written.clear()
        etcloud.run(job, client)
        redone = {f"gs://results/{key}" for key in proxy.written}
        assert redone & finished_chunks(output)
        assert not redone & kept
        assert chunks(output) == chunks(str(tmp_path / "undisturbed"))
        assert etcloud.status(output).state == "done"
        proxy.shutdown()
