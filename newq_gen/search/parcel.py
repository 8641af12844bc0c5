"""A chunk of work on its way to a worker. What many chunks share is left out of it, and named by a hash.

A worker keeps such parcels, and answers ``Missing`` if it lacks one. So it does not matter when it joined.
"""

import hashlib
import io
import os
import pickle
import platform
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backends.c.cores import one_thread_each
from ..engine import Engine
from ..problem import portable
from .dask_hints import worker_address

_LIGHT_BYTES = 2**15  # less than this is sent with every chunk, which is quicker than to ask who has it
_KEPT_BYTES, _KEPT_PARCELS = 2**28, 8  # in a worker, unless the latest chunk needs more


class Parcels:
    """The objects that chunks share. Each is pickled once, and only if a chunk leaves this process."""

    def __init__(self, shared: Iterable[object], by_name: bool) -> None:
        self.contents: dict[str, bytes] = {}
        self.by_name = by_name
        self._shared = {identity(value): value for value in shared if value is not None}
        self._keys: dict[Hashable, str | None] = {}

    def key_of(self, value: object) -> str | None:
        """None for what goes inside the chunk. An engine never does, so that a worker builds it once."""
        if (own := identity(value)) in self._shared and own not in self._keys:
            is_engine, key = isinstance(value, Engine), None
            content = portable.dumps(value, self.by_name and not is_engine)
            if is_engine or len(content) >= _LIGHT_BYTES:
                key = hashlib.sha256(content).hexdigest()
                self.contents[key] = content
            self._keys[own] = key
        return self._keys.get(own)


def identity(value: object) -> Hashable:
    """Equal for the same object, and for like views of the same memory, as ``table[:, 0]`` makes anew each time."""
    return (value.ctypes.data, value.shape, value.strides, value.dtype) if type(value) is np.ndarray else id(value)


@dataclass
class Missing:
    """A worker's answer to a chunk whose parcels it does not have."""

    worker: str
    keys: frozenset[str]


class Chunk:
    """In this process it is just a call. Pickled, it becomes a ``_Sealed`` one that carries the ``enclosed`` keys."""

    def __init__(self, call: Callable[[], Any], parcels: Parcels, enclosed: frozenset[str]) -> None:
        self._call, self._parcels, self._enclosed = call, parcels, enclosed
        self._serial = uuid.uuid4().hex

    def run(self) -> tuple[float, Any]:
        """The seconds that it took, and the answer."""
        return timed(self._call)

    def __reduce__(self) -> tuple[Any, ...]:
        packer = _Packer(file := io.BytesIO(), self._parcels)
        packer.dump(self._call)
        contents = {key: self._parcels.contents[key] for key in sorted(packer.keys)}
        sent = {key: own if key in self._enclosed or len(own) < _LIGHT_BYTES else None for key, own in contents.items()}
        return _Sealed, (self._serial, file.getvalue(), sent)


class _Sealed:
    """A Dask scheduler unpickles the tasks that pass through it; as it never runs one, it compiles nothing.

    ``serial`` makes each unlike all others. Dask runs equal calls only once, which would give them the same draws.
    """

    def __init__(self, serial: str, call: bytes, contents: dict[str, bytes | None]) -> None:
        self._serial, self._call, self._contents = serial, call, contents

    def run(self) -> tuple[float, Any] | Missing:
        kept = _keep(self._contents)
        if missing := self._contents.keys() - kept.keys():
            return Missing(worker_address() or f"{platform.node()} {os.getpid()}", frozenset(missing))
        return timed(_Unpacker(self._call, kept).load())


def run_chunk(chunk: Chunk | _Sealed) -> tuple[float, Any] | Missing:
    return chunk.run()


@one_thread_each()
def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    answer = call()
    return time.perf_counter() - began, answer


@dataclass
class _Kept:
    content: bytes
    engine: Engine | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)

    def open(self) -> object:
        """Anything but an engine is read afresh, as a callback may change itself."""
        with self.lock:
            value = self.engine or pickle.loads(self.content)
            if isinstance(value, Engine):
                self.engine = value
            return value


_kept: OrderedDict[str, _Kept] = OrderedDict()  # the one that was used longest ago comes first
_keeping = threading.Lock()


def _keep(contents: dict[str, bytes | None]) -> dict[str, _Kept]:
    """Store the parcels that came with a chunk, and return all of its parcels that this process has."""
    found = {}
    with _keeping:
        for key, content in contents.items():
            if key not in _kept and content is not None:
                _kept[key] = _Kept(content)
            if key in _kept:
                _kept.move_to_end(key)
                found[key] = _kept[key]
        while len(_kept) > len(found) and (
            len(_kept) > _KEPT_PARCELS or sum(len(parcel.content) for parcel in _kept.values()) > _KEPT_BYTES
        ):
            _kept.popitem(last=False)
    return found


class _Packer(portable.Pickler):
    def __init__(self, file: io.BytesIO, parcels: Parcels) -> None:
        super().__init__(file, parcels.by_name)
        self._parcels, self.keys = parcels, set[str]()

    def persistent_id(self, value: object) -> str | None:
        if key := self._parcels.key_of(value):
            self.keys.add(key)
        return key


class _Unpacker(pickle.Unpickler):
    def __init__(self, call: bytes, kept: dict[str, _Kept]) -> None:
        super().__init__(io.BytesIO(call))
        self._values = {key: parcel.open() for key, parcel in kept.items()}

    def persistent_load(self, key: str) -> object:
        return self._values[key]
