"""Kernels that were compiled for a level of processor. Each run is a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from etcloud import kernels
from etcloud.kernels.support import shipped

LEVEL = next(reversed(shipped.usable_levels()), None)
pytestmark = pytest.mark.skipif(LEVEL is None, reason="this processor has none of the levels")

# It uses all that depends on the processor: `multiply_add`, `choose` and the width of vectors.
MODULE = """
from etcloud.kernels.support.compiled import kernel
from etcloud.kernels.support.fast_exp import exp
from etcloud.kernels.support.intrinsics import multiply_add, wide_vectors
from etcloud.kernels.support.scalars import choose

@kernel
def mixed(x):
    wide_vectors()
    for i in range(x.size):
        x[i] = choose(x[i] > 0, exp(x[i]), multiply_add(x[i], x[i], x[i]))
"""
PROGRAM = """
import hashlib, pathlib, sys, numpy
from etcloud.kernels.mixed import mixed
from etcloud.kernels.support import shipped
x = numpy.random.default_rng(0).standard_normal(1003, "f4")
x[::17] = numpy.nan
mixed(x)
if sys.argv[1:]:
    shipped.save(mixed, pathlib.Path(sys.argv[1]))
print(hashlib.sha256(x).hexdigest(), len(mixed.stats.cache_misses))
"""


def start(root, cache, *arguments, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), shipped.VARIABLE: ""} | variables
    command = [sys.executable, "-B", "-c", PROGRAM, *arguments]
    return subprocess.Popen(command, cwd=root, env=environment, stdout=subprocess.PIPE, text=True)


def outcome(process):
    """The result's checksum, and whether the kernel was compiled."""
    bits, misses = process.communicate()[0].split()
    return bits, bool(int(misses))


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """The package with a shipped kernel, at another path and with other file times."""
    built = tmp_path_factory.mktemp("built")
    ignored = shutil.ignore_patterns("__pycache__", "compiled")
    shutil.copytree(Path(kernels.__file__).parent, built / "etcloud/kernels", ignore=ignored)
    (built / "etcloud/__init__.py").touch()
    (built / "etcloud/kernels/mixed.py").write_text(MODULE)
    (target := built / "etcloud/kernels/compiled" / LEVEL).mkdir(parents=True)
    bits, _ = outcome(start(built, built / "cache", target, **shipped.environment(LEVEL)))
    root = tmp_path_factory.mktemp("image")
    shutil.copytree(built / "etcloud", root / "etcloud", copy_function=shutil.copyfile)
    return root, bits


def test_a_node_at_the_level_compiles_nothing_and_writes_nothing_there(image, tmp_path):
    root, bits = image
    before = sorted(root.rglob("*"))
    assert outcome(start(root, tmp_path)) == (bits, False)
    assert sorted(root.rglob("*")) == before


def test_a_node_that_lacks_a_feature_compiles_its_own(image, tmp_path):
    fewer = "+" + ",+".join(shipped.LEVELS[LEVEL].features[:-1])
    assert outcome(start(image[0], tmp_path, NUMBA_CPU_FEATURES=fewer))[1]


def test_a_damaged_file_is_compiled_again_by_one_of_two_workers_with_the_same_bits(image, tmp_path):
    root, bits = image
    shutil.copytree(root / "etcloud/kernels/compiled", folder := tmp_path / "kernels")
    (file,) = (folder / LEVEL).iterdir()
    file.write_bytes(file.read_bytes()[:-100] + bytes(100))
    both = [start(root, tmp_path, **{shipped.VARIABLE: str(folder)}) for _ in range(2)]
    assert sorted(map(outcome, both)) == [(bits, False), (bits, True)]
