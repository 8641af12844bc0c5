"""Pickles that bring along the user's own classes and functions.

``pickle`` stores those by name, and no other process can look up a name in a script, a notebook or a problem file.
cloudpickle stores their code. It is used for them alone, since code opens only in the version of Python that made it.
"""

import contextlib
import contextvars
import copyreg
import functools
import importlib
import io
import os
import pickle
import sys
import types
import uuid
import weakref
from typing import Any

import cloudpickle
import sympy as sp

from ..errors import ProblemError

_PROTOCOL = 5
# The process that made a pickle gets its own definitions back. cloudpickle would overwrite their methods with copies.
_originals: weakref.WeakValueDictionary[tuple[int, str], Any] = weakref.WeakValueDictionary()
_editions: weakref.WeakKeyDictionary[Any, tuple[int, str]] = weakref.WeakKeyDictionary()
_is_in_cloudpickle = contextvars.ContextVar("is_in_cloudpickle", default=False)


class Pickler(pickle.Pickler):
    """With ``by_name``, a process that runs the same script uses its own definitions, and so its own globals."""

    def __init__(self, file: io.BytesIO, by_name: bool = False, **options: Any) -> None:
        super().__init__(file, _PROTOCOL, **options)
        self._by_name, self.has_code = by_name, False

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, type | types.FunctionType) or _is_importable(value):
            return NotImplemented
        self.has_code, code = True, _code_of(value)
        module = sys.modules.get(value.__module__)
        by_name = self._by_name if value.__module__ == "__main__" else getattr(module, "__spec__", None) is not None
        by_name = by_name and _named(module, value.__qualname__) is value
        name = value.__module__, value.__qualname__, getattr(module, "__file__", None)
        return definition, (_edition(value, code), *name, by_name, sys.implementation.cache_tag, code)


def dumps(value: object, by_name: bool = False) -> bytes:
    Pickler(file := io.BytesIO(), by_name).dump(value)
    return file.getvalue()


def portable(value: Any) -> Any:
    """What to hand to any pickler in place of ``value``. That is ``value`` itself, unless it needs the user's code."""
    if _is_in_cloudpickle.get():
        return value
    trial = Pickler(io.BytesIO(), buffer_callback=lambda _: None)  # which copies no array
    try:
        trial.dump(value)
    except Exception:  # the caller may be ``deepcopy``, or a pickler that can do more
        return value
    return _Pickled(dumps(value)) if trial.has_code else value


def send_as_code(module: types.ModuleType) -> None:
    """Note that other processes may be unable to import this module."""
    cloudpickle.register_pickle_by_value(module)


def definition(
    edition: str, module: str, name: str, file: str | None, by_name: bool, python: str, code: bytes | str
) -> Any:
    """Stored pickles call this by name. ``code`` is a pickle, or the reason why there is none."""
    if (original := _originals.get((os.getpid(), edition))) is not None:
        return original
    if isinstance(code, bytes) and python != sys.implementation.cache_tag:
        code = f"it was pickled by {python}, and this is {sys.implementation.cache_tag}"
    if by_name or isinstance(code, str):
        with contextlib.suppress(ImportError):
            home = importlib.import_module(module)
            is_same = isinstance(code, str) or getattr(home, "__file__", None) == file
            if is_same and (found := _named(home, name)) is not None:
                return found
    if isinstance(code, str):
        raise ProblemError(f"the code of {name} cannot be used here: {code}; define it in a module that is installed")
    return pickle.loads(code)


class _Pickled:
    def __init__(self, content: bytes) -> None:
        self._content = content

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._content,)


class _CodePickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """A sympy function's ``nargs`` cannot be set once its class exists. sympy keeps a copy that can."""
        reduced = super().reducer_override(value)
        if isinstance(value, sp.FunctionClass) and reduced is not NotImplemented:
            reduced[2][0].pop("nargs", None)  # from the attributes of the class
        return reduced


def _is_importable(value: Any) -> bool:
    module = value.__module__
    if module == "builtins" or type(value) in copyreg.dispatch_table:  # pickle has its own ways with these
        return True
    if not module or module == "__main__" or module.partition(".")[0] in cloudpickle.list_registry_pickle_by_value():
        return False
    return _named(sys.modules.get(module), value.__qualname__) is value


def _named(module: types.ModuleType | None, name: str) -> Any:
    return functools.reduce(lambda owner, part: getattr(owner, part, None), name.split("."), module)


def _code_of(value: object) -> bytes | str:
    """A definition that uses an open file or a lock has none, but may yet be found by its name."""
    token = _is_in_cloudpickle.set(True)
    try:
        _CodePickler(file := io.BytesIO(), _PROTOCOL).dump(value)
        return file.getvalue()
    except Exception as error:
        return f"it could not be pickled ({error})"
    finally:
        _is_in_cloudpickle.reset(token)


def _edition(value: object, code: bytes | str) -> str:
    """New whenever the code or its globals have changed, so that a worker reads it again, even after a change back."""
    fingerprint, edition = _editions.get(value, (None, ""))
    if fingerprint != hash(code):
        edition = uuid.uuid4().hex
        _editions[value] = hash(code), edition
    _originals[os.getpid(), edition] = value
    return edition
