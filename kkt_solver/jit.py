"""How numba compiles and caches this package's kernels."""

from __future__ import annotations

import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
# Code that every kernel may inline.
_SHARED = (_PACKAGE / "newton" / "closed_forms.py", *sorted((_PACKAGE / "simd").glob("*.py")))
# At level 3 LLVM copies a pass's loop for each of its flags, which takes over twice as long to
# compile and runs no faster.
_OPTIMISATION = 2


def inlined(function: Function) -> Function:
    """Let kernels call a plain function, and inline it. From Python it stays as it is."""
    options = {"forceinline": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, register_jitable(**options)(function))


def jitable(function: Function) -> Function:
    """Like `inlined`, for a function that is too large to copy into each caller."""
    return cast(Function, register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


def kernel(function: Function) -> Function:
    """Compile a function on first use, cache it on disk, and release the GIL while it runs."""
    # numba checks only the kernel's own file for changes. The digest in the name, which names the
    # cache file, covers the files that it inlines.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    _enable_cache(compiled)
    _COMPILING.kernels.add(compiled)
    return cast(Function, compiled)


@cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in (*sorted(folder.glob("*.py")), *_SHARED))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def _enable_cache(compiled: Any) -> None:
    """Cache beside the source, else in the user's cache folder, else in a temporary one."""
    try:
        compiled.enable_caching()
    except RuntimeError:
        folder = _private_folder()
        if folder is not None:
            previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                compiled.enable_caching()
            finally:
                numba.config.CACHE_DIR = previous


def _private_folder() -> Path | None:
    """Return a temporary folder that nobody else can write to: a cache holds code."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"metaverse-ucr-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    return folder if found.st_uid == os.getuid() and found.st_mode & 0o777 == 0o700 else None


class _Compiling(event.Listener):
    """What happens around the compiling of our kernels, which numba does only if the cache misses.

    numba holds its compiler's lock meanwhile, so no other thread compiles at our level.
    """

    def __init__(self) -> None:
        self.kernels: set[Any] = set()
        self.said = False
        self.levels: list[int] = []

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] not in self.kernels:
            return
        if not self.said:
            self.said = True
            notice = "Compiling the solver for this machine (under a minute; it is then cached)."
            print(notice, file=sys.stderr, flush=True)
        self.levels.append(numba.config.OPT)
        numba.config.OPT = min(numba.config.OPT, _OPTIMISATION)

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] in self.kernels:
            numba.config.OPT = self.levels.pop()


_COMPILING = _Compiling()
event.register("numba:compile", _COMPILING)
