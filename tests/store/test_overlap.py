"""Chunks travel to and from a bucket while others are encoded or decoded."""

import threading
import uuid

import numpy as np
import pytest

from etcloud import EtcloudError
from etcloud.remote.clients import overlapping
from etcloud.remote.retry import patience, patiently
from etcloud.store import chunks
from etcloud.store.folder import Folder

ARRAY = chunks.Array("v", ("time", "site"), (41, 30), (4, 20), "float32")
VALUES = np.random.default_rng(0).random(ARRAY.shape, "f4")


@pytest.fixture
def folder(s3, monkeypatch):
    monkeypatch.setattr(chunks, "BATCH_BYTES", 700)
    return Folder(f"s3://results/{uuid.uuid4().hex}")


def test_calls_overlap_in_order_and_only_so_far_ahead():
    together, begun = threading.Barrier(3, timeout=30), []

    def calls():
        for number in range(9):
            begun.append(number)
            yield lambda number=number: (together.wait(), number, patience())[1:]

    with patiently(7):
        found = [(result, len(begun)) for result in overlapping(calls(), 2)]
    assert found == [((number, 7), min(number + 3, 9)) for number in range(9)]


def test_many_batches_give_the_same_values(folder):
    ARRAY.write(folder, {}, VALUES)
    np.testing.assert_array_equal(ARRAY.read(folder, {"time": slice(3, 38)}), VALUES[3:38])
    folder.delete(["v/c/7/1"])
    with pytest.raises(EtcloudError, match="v/c/7/1 is missing"):
        ARRAY.read(folder, {})


def test_a_write_that_is_forbidden_midway_leaves_nothing_under_way(folder):
    allowed = iter([True] * 2)

    def check():
        if not next(allowed, False):
            raise EtcloudError("forbidden")

    with pytest.raises(EtcloudError, match="forbidden"):
        ARRAY.write(folder, {}, VALUES, check)
    assert len(folder.listing()) == 4  # two batches of two chunks
