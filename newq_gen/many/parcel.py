"""A model on its way to workers."""

from __future__ import annotations

import functools
import pickle
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..model import Model


class Parcel:
    """Pickled once however many chunks carry it, and built once in each process that opens it.

    A Dask scheduler unpickles the tasks that pass through it; as it never opens a parcel, it compiles nothing.
    """

    def __init__(self, model: Model) -> None:
        self._model: Model | None = model
        self._bytes = b""

    def open(self) -> Model:
        return self._model or _unpickle(self._bytes)

    def __getstate__(self) -> bytes:
        self._bytes = self._bytes or pickle.dumps(self._model)
        return self._bytes

    def __setstate__(self, state: bytes) -> None:
        self._model, self._bytes = None, state


_unpickle = functools.lru_cache(maxsize=4)(pickle.loads)
