"""How many threads the long loops of all models in this process may use between them."""

import contextlib
import ctypes
import os
from collections.abc import Iterator

from ..forks import ForkSafeLock


class _Cores(ctypes.Structure):
    """As in share.c."""

    _fields_ = (("allowed", ctypes.c_int), ("holds", ctypes.c_int), ("busy", ctypes.c_int))


_CORES, _LOCK, _HOLDS = _Cores(), ForkSafeLock(), set[object]()


def cores_address() -> int:
    """For a library that is being loaded, which is when the limits are read again."""
    _CORES.allowed = _allowed()
    return ctypes.addressof(_CORES)


@contextlib.contextmanager
def one_thread_each() -> Iterator[None]:
    """While any thread is in here, no loop in this process starts threads: the cores have other work."""
    token = object()
    try:
        with _LOCK.here():
            _HOLDS.add(token)
            _CORES.holds = len(_HOLDS)
        yield
    finally:
        with _LOCK.here():
            _HOLDS.discard(token)
            _CORES.holds = len(_HOLDS)


def usable_cores() -> int:
    """Those that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _allowed() -> int:
    """The usable cores, or fewer if OMP_NUM_THREADS says so."""
    cores = usable_cores()
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(asked), cores) if asked.isdecimal() and int(asked) else cores


def _forget_other_threads() -> None:
    _HOLDS.clear()
    _CORES.holds = _CORES.busy = 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
