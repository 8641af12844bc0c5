"""Taking a library into the process, and out of it again."""

import _ctypes
import contextlib
import ctypes
import functools
import sys
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_FENV_BYTES = 256  # more than any system's fenv_t


def link(path: Path) -> ctypes.CDLL:
    with _same_floating_point_modes():
        return ctypes.CDLL(str(path))


def lease(library: ctypes.CDLL) -> object:
    """An object whose end unloads ``library``. Whatever can still call the library has to hold it.

    The system counts how often a file was linked, so each link has a lease of its own.
    """
    # The collector clears the weak references to a dead cycle before it runs the cycle's __del__ methods, which may
    # still use a model. It does not track arrays, so this one is given up only once its last holder is really gone.
    token = np.empty(0)
    unload = getattr(_ctypes, "FreeLibrary" if sys.platform == "win32" else "dlclose")
    weakref.finalize(token, unload, library._handle).atexit = False  # a daemon thread may be solving at the exit
    return token


@contextlib.contextmanager
def _same_floating_point_modes() -> Iterator[None]:
    """Linked with -ffast-math or its like, a library turns on flush-to-zero for its host when it is loaded."""
    system, modes = _system_library(), ctypes.create_string_buffer(_FENV_BYTES)
    is_saved = hasattr(system, "fegetenv") and system.fegetenv(modes) == 0
    try:
        yield
    finally:
        if is_saved:
            system.fesetenv(modes)


@functools.cache
def _system_library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
