"""The options of a solve, and their validation."""

import difflib
import math
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..layout import as_numbers
from ..result import Step
from .outcomes import Outcome

DEFAULT_METHOD = "newq-safe"
DEFAULT_ITERATIONS = 5000


@dataclass(init=False)
class Options:
    """What a caller may set. ``constants`` are the method's own, such as ``alpha`` and ``deltas``."""

    method: str
    gtol: float | None
    max_iterations: int
    time_limit: float | None
    callback: Callable[[Step], object] | None
    trace: bool
    seed: int | None
    constants: dict[str, object]
    is_brief = False  # no caller's to set: another solver follows, so a point in doubt is not examined

    def __init__(
        self,
        method: str = DEFAULT_METHOD,
        gtol: float | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        callback: Callable[[Step], object] | None = None,
        trace: bool = False,
        seed: int | None = None,
        **constants: object,
    ) -> None:
        if not isinstance(method, str):
            raise ProblemError(f"method must be a name such as {DEFAULT_METHOD!r}, not {method!r}")
        if callback is not None and not callable(callback):
            raise ProblemError(f"callback must be a function, not {callback!r}")
        self.method = method
        self.gtol = None if gtol is None else _amount(gtol, "gtol")
        self.max_iterations = DEFAULT_ITERATIONS if max_iterations is None else _count(max_iterations, "max_iterations")
        self.time_limit = None if time_limit is None else _amount(time_limit, "time_limit")
        self.callback = callback
        self.trace = bool(trace)
        self.seed = None if seed is None else _count(seed, "seed")
        self.constants = constants

    def pick(self, methods: Mapping[str, Callable[..., Outcome]]) -> tuple[Callable[..., Outcome], dict[str, Any]]:
        """The chosen method and all its constants, which are its keyword-only arguments."""
        if self.method not in methods:
            hint = _suggestion(self.method, methods)
            raise ProblemError(f"unknown method {self.method!r}{hint} The methods are {', '.join(methods)}")
        method = methods[self.method]
        constants = dict(method.__kwdefaults__ or {})
        for name, given in self.constants.items():
            if name not in constants:
                known = [*(field.name for field in fields(self) if field.name != "constants"), *constants]
                raise ProblemError(
                    f"{self.method} has no option {name!r}{_suggestion(name, known)} Its options are {', '.join(known)}"
                )
            constants[name] = _like(constants[name], given, name)
        return method, constants


def _suggestion(name: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(name.lower(), list(known), 1, 0.5)
    return f"; did you mean {nearest[0]!r}?" if nearest else "."


def _amount(given: object, name: str) -> float:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not float(given) >= 0:
        raise ProblemError(f"{name} must be a number that is not negative, not {given!r}")
    return float(given)


def _count(given: object, name: str) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or given < 0 or given % 1 != 0:
        raise ProblemError(f"{name} must be a whole number that is not negative, not {given!r}")
    return operator.index(math.floor(given))


def _like(default: object, given: object, name: str) -> bool | float | np.ndarray:
    """``given`` as the kind of thing that the constant's default is: a switch, several numbers, or one."""
    array = as_numbers(given, name)
    finite = all(map(math.isfinite, array.flat))
    if isinstance(default, bool):
        if array.ndim or array not in (0, 1):
            raise ProblemError(f"{name} must be True or False, not {given!r}")
        return bool(array)
    if isinstance(default, np.ndarray):
        if array.ndim > 1 or not array.size or not finite:
            raise ProblemError(f"{name} must be a sequence of finite numbers, not {given!r}")
        return array.ravel()
    if array.ndim or not finite:
        raise ProblemError(f"{name} must be a finite number, not {given!r}")
    return float(array)


# Shared by the solves that set nothing, since a small one takes little longer than checking its options.
DEFAULT_OPTIONS = Options()
