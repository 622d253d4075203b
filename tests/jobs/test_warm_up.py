import time

import xarray as xr

import etcloud
from etcloud.errors import collecting_warnings
from etcloud.jobs.planning.plan import make_plan
from etcloud.jobs.running import warm_up
from etcloud.jobs.spec.job import load_job
from etcloud.kernels.support.compiled import DEFINED


def compiled():
    return {(kernel, types) for kernel in DEFINED for types in kernel.signatures}


def test_the_trials_compile_what_the_tiles_need_and_a_finished_job_has_none(job, client):
    urls = etcloud.run(job, client)
    assert warm_up.trial_calls(make_plan(load_job(job))) == []
    stores = {name: xr.open_zarr(url).load() for name, url in urls.items()}
    plan = make_plan(load_job(job | {"output": job["output"] + "2"}))
    with collecting_warnings():
        model, merged = (call() for call in warm_up.trial_calls(plan))
        assert model.et.shape == (48, 2, 2)
        assert merged.et.shape == (366, 2, 2)
        before = compiled()
        for planned in plan.passes:
            if planned.target.name in job["steps"]:
                planned.target.maker(stores)
    # Only the values show that a baseline has holes, which these two then close.
    assert {kernel.__name__ for kernel, _ in compiled() - before} <= {"bridge", "pair_differences"}


def test_one_worker_of_the_machine_makes_the_trials_though_one_fails(client, monkeypatch, tmp_path):
    notes = tmp_path / "notes"
    notes.touch()

    def note():
        with notes.open("a") as file:
            file.write("called")

    monkeypatch.setattr(warm_up, "trial_calls", lambda plan: [lambda: 1 / 0, note])
    warm_up.warm_up(None, client)
    deadline = time.monotonic() + 60
    while not notes.read_text() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert notes.read_text() == "called"


def test_a_fault_in_making_the_trials_is_not_the_jobs(client):
    assert warm_up.warm_up(None, client) is None
