import pytest
import yaml

from tests.archives.server import Server


@pytest.fixture
def server():
    with Server() as server:
        yield server


@pytest.fixture
def save_job(tmp_path):
    def save(job):
        (tmp_path / "job.yaml").write_text(yaml.safe_dump(job, sort_keys=False))
        return str(tmp_path / "job.yaml")

    return save
