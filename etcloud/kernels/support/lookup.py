"""Where a kernel's code comes from: numba's cache, the shipped kernels, another process that is
compiling it just now, or else the compiler."""

import os
import time
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

from etcloud.kernels.support import shipped

LONGEST_WAIT_SECONDS = 60.0
"""For another process, which may have been suspended."""

_fcntl: Any = import_module("fcntl") if os.name == "posix" else None


class Lookup:
    """It steps in at two undocumented places of numba: `compile` and `_cache.load_overload`."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._turn = kernel, ExitStack()
        self._compile, kernel.compile = kernel.compile, self._compile_in_turn
        self._load_own, kernel._cache.load_overload = kernel._cache.load_overload, self._load

    def _compile_in_turn(self, signature: Any) -> Any:
        # numba's lock comes first, or two threads could each hold one and wait for the other.
        with global_compiler_lock, self._turn:
            return self._compile(signature)

    def _load(self, signature: Any, context: Any) -> Any:
        """None makes numba compile."""
        found = self._load_own(signature, context)
        if found is None and isinstance(signature, tuple):
            found = shipped.load(self._kernel, signature)
        deadline, is_our_turn = time.monotonic() + LONGEST_WAIT_SECONDS, False
        while found is None and not is_our_turn and time.monotonic() < deadline:
            if not (is_our_turn := self._take_turn()):
                time.sleep(0.05)
            found = self._load_own(signature, context)
        return found

    def _take_turn(self) -> bool:
        """False while another process that shares our cache is compiling this kernel."""
        if _fcntl is None or not (cache := self._kernel._cache.cache_path):
            return True
        try:
            with ExitStack() as stack:
                path = Path(cache, f"{self._kernel.py_func.__qualname__}.lock")
                file = stack.enter_context(path.open("ab"))
                _fcntl.flock(file, _fcntl.LOCK_EX | _fcntl.LOCK_NB)
                self._turn.push(stack.pop_all())
        except OSError as error:  # Where there are no locks, each process compiles for itself.
            return not isinstance(error, BlockingIOError)
        return True
