import re

import pytest

from etcloud.cli import main
from etcloud.demo import rehearsal
from etcloud.jobs.spec.job import Job
from etcloud.kernels.support import shipped


def test_the_rehearsed_job_is_valid():
    Job.model_validate(rehearsal.rehearsed_job())


@pytest.mark.parametrize(
    ("level", "usable", "message"),
    [
        ("x86-64-v2", [], "'x86-64-v2' is not known"),
        ("x86-64-v4", ["x86-64-v3"], "cannot run code for x86-64-v4.*or for x86-64-v3"),
        ("x86-64-v3", ["x86-64-v3"], "cannot write to .*ETCLOUD_KERNELS"),
    ],
)
def test_compiling_is_refused_at_once(level, usable, message, monkeypatch, tmp_path, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv(shipped.VARIABLE, str(tmp_path / "file"))
    monkeypatch.setattr(shipped, "usable_levels", lambda: usable)
    assert main(["compile", "--processor", level]) == 2
    assert re.search(message, capsys.readouterr().err)
