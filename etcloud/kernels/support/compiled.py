"""How every kernel is compiled, and how its compiled code is kept on disk."""

import ast
import hashlib
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from etcloud.kernels.support.lookup import Lookup

F = TypeVar("F", bound=Callable[..., Any])

# Dask's threads supply the parallelism, so kernels release the GIL and never start threads.
# No fastmath flag is set: NaN marks missing data, and results must not depend on which
# cells happen to share a vector register.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
INLINED: Any = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True}

LANES = 128
"""Cells that are worked on together: enough to fill vector loops, and few enough that a window's
sums stay in the fastest cache."""

DEFINED: list[Any] = []
"""The kernels of the modules that have been imported."""

_KERNELS = Path(__file__).parents[1]
_sources: dict[Path, bytes] = {}
"""Files as they were imported. In a running notebook, the disk may hold later edits."""


def kernel(function: F, equation: Callable[..., Any] | None = None) -> F:
    """Compile on first call, and keep the result on disk where a folder is writable.

    numba notices an edit only in the function's own file, and would serve old code after an
    equation in another file has changed. It names its files after the function, so the name gets
    a checksum of every source that the function can reach. A loop that serves several equations
    gives the `equation` that it was made for.
    """
    origins: list[Any] = [_noted(function)] if equation is None else [function, equation]
    checksum = _checksum({Path(origin.__code__.co_filename) for origin in origins})
    function.__qualname__ = "_".join([*(origin.__name__ for origin in origins), checksum])
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        compiled = numba.njit(**_OPTIONS)(function)
    if numba.extending.is_jitted(compiled):  # It is not with NUMBA_DISABLE_JIT.
        Lookup(compiled)
        DEFINED.append(compiled)
    return cast(F, compiled)


def inner(function: F) -> F:
    """A part of a kernel that is compiled once, and that Python cannot call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(F, numba.njit(**options)(_noted(function)))


def equation(function: F) -> F:
    """A formula that kernels inline, and that plain Python can still call."""
    return cast(F, register_jitable(**INLINED)(_noted(function)))


inlined = equation
"""For a part of a loop that holds no science, but must be inlined for the loop to be fast."""


def read_only(array: NDArray, dtype: Any) -> NDArray:
    """Contiguous and read-only: numba compiles anew for each mix of writable and not."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


def aligned(shape: tuple[int, ...], dtype: Any) -> NDArray:
    """An empty array that starts with a line of the cache, so that no vector lies across two."""
    room = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, room.data, -room.ctypes.data % 64)


def _noted(function: F) -> F:
    if (path := Path(function.__code__.co_filename)).is_file():
        _sources[path] = path.read_bytes()
    return function


def _checksum(files: set[Path]) -> str:
    """Of these files, and of all the kernels' modules that they import, directly or not."""
    reached: dict[Path, bytes] = {}
    while files := {path for path in files if path not in reached and path.is_file()}:
        reached |= {path: _sources.get(path) or path.read_bytes() for path in files}
        files = {imported for path in files for imported in _imports(reached[path])}
    return hashlib.sha256(b"".join(sorted(reached.values()))).hexdigest()[:12]


@cache
def _imports(source: bytes) -> list[Path]:
    """The files that a module's imports may mean. Imports are absolute throughout etcloud."""
    names = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{name.name}" for name in node.names)]
        elif isinstance(node, ast.Import):
            names += [name.name for name in node.names]
    inside = (name.split(".")[2:] for name in names if name.startswith("etcloud.kernels."))
    return [_KERNELS.joinpath(*parts).with_suffix(".py") for parts in inside]
