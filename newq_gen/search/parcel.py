"""An engine on its way to workers."""

import functools
import pickle

from ..engine import Engine


class Parcel:
    """Pickled once however many chunks carry it, and built once in each process that opens it.

    A Dask scheduler unpickles the tasks that pass through it; as it never opens a parcel, it compiles nothing.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine: Engine | None = engine
        self._bytes = b""

    def open(self) -> Engine:
        return self._engine or _unpickle(self._bytes)

    def __getstate__(self) -> bytes:
        self._bytes = self._bytes or pickle.dumps(self._engine)
        return self._bytes

    def __setstate__(self, state: bytes) -> None:
        self._engine, self._bytes = None, state


_unpickle = functools.lru_cache(maxsize=4)(pickle.loads)
