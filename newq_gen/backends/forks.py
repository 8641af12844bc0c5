"""Locks in a forked child. One that another thread held at the fork would stay held there for ever."""

import functools
import os
import sys
import threading

_PACKAGE = __name__.partition(".")[0]


class ForkSafeLock:
    """A lock that a child finds open."""

    def __init__(self) -> None:
        self._by_process: dict[int, threading.Lock] = {}

    def here(self) -> threading.Lock:
        return self._by_process.setdefault(os.getpid(), threading.Lock())


def _open_cached_properties() -> None:
    """Before Python 3.12, each ``cached_property`` computes under one lock for all of its instances."""
    modules = [module for name, module in list(sys.modules.items()) if name.partition(".")[0] == _PACKAGE]
    classes = {item for module in modules for item in vars(module).values() if isinstance(item, type)}
    for member in (member for each in classes for member in vars(each).values()):
        if isinstance(member, functools.cached_property):
            vars(member)["lock"] = threading.RLock()


if sys.version_info < (3, 12) and hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_open_cached_properties)
