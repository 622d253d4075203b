"""Kernels that were compiled beforehand, for a level of processor that many machines share.

numba's own cache serves only the very processor that filled it, and must be writable. These files
are only read, and no path or file time enters their names.
"""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

VARIABLE = "ETCLOUD_KERNELS"
"""It may name a folder to use in place of the package's own."""


class Level(NamedTuple):
    processor: str
    """LLVM's name."""
    features: list[str]


_V2 = ["cmov", "cx16", "popcnt", "sahf", "sse2", "sse3", "ssse3", "sse4.1", "sse4.2"]
_V3 = [*_V2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"]
_V4 = [*_V3, "avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"]
LEVELS = {
    "x86-64-v4": Level("x86-64-v4", _V4),
    "x86-64-v3": Level("x86-64-v3", _V3),
    "armv8-a": Level("generic", ["neon", "fp-armv8"]),
}
"""The fastest first. Each has a fused multiply-add: without it, `multiply_add` would round twice,
and so give other bits than the code that a machine compiles for itself."""


def folder() -> Path:
    return Path(os.environ.get(VARIABLE) or Path(__file__).parents[1] / "compiled")


def usable_levels() -> list[str]:
    """Those of which this processor, as numba sees it, has every feature."""
    _, _, features = cpu_target.target_context.codegen().magic_tuple()
    has = {name[1:] for name in features.split(",") if name.startswith("+")}
    return [name for name, level in LEVELS.items() if has.issuperset(level.features)]


def environment(level: str) -> dict[str, str]:
    """For a new process, so that it compiles for this level."""
    processor, features = LEVELS[level]
    return {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": "+" + ",+".join(features)}


def save(kernel: Any, into: Path) -> None:
    """Write all that this process has compiled of the kernel."""
    for arguments, result in kernel.overloads.items():
        (into / _file_name(kernel, arguments)).write_bytes(_sealed(result._reduce()))


def load(kernel: Any, arguments: Any) -> CompileResult | None:
    """The kernel for these types of arguments. None if it is missing, damaged or unfit."""
    for level in usable_levels():
        with suppress(OSError):
            content = (folder() / level / _file_name(kernel, arguments)).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                kernel.targetctx.refresh()
                return CompileResult._rebuild(kernel.targetctx, *pickle.loads(content[32:]))
    return None


def _sealed(parts: Any) -> bytes:
    content = serialize.dumps(parts)
    return hashlib.sha256(content).digest() + content


def _file_name(kernel: Any, arguments: Any) -> str:
    """A kernel's own name holds the checksum of its sources."""
    versions = [package.__version__ for package in (numba, llvmlite, np)]
    system = sys.implementation.cache_tag, kernel.targetctx.codegen().magic_tuple()[0]
    key = repr([kernel.py_func.__module__, *map(str, arguments), *versions, *system])
    return f"{kernel.py_func.__qualname__}-{hashlib.sha256(key.encode()).hexdigest()[:20]}"
