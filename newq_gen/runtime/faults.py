"""Finding the first pass of a loop in which something is wrong, and saying so."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from .loops import PerPass
from .parameters import Values


class Fault(NamedTuple):
    """Present where ``condition`` holds. The message is ``before``, the ``value`` there, and ``after``."""

    condition: PerPass
    value: PerPass
    indices: Mapping[str, np.ndarray]
    before: str
    after: str = ""

    def message(self) -> str:
        condition, value, *indices = np.broadcast_arrays(self.condition, self.value, *self.indices.values())
        if not condition.any():
            return ""
        first = condition.argmax()
        where = ", ".join(f"{name} = {index.flat[first]}" for name, index in zip(self.indices, indices, strict=True))
        return f"{self.before} {value.flat[first]}{' at ' + where if where else ''}{self.after}"


def refuse_faults(faults: Iterable[Fault]) -> None:
    with np.errstate(all="ignore"):
        for fault in faults:
            if message := fault.message():
                raise ProblemError(message)


def likeliest_fault(
    faults: Callable[[Values], Callable[..., Iterable[Fault]]], parameters: Values, x: np.ndarray
) -> str:
    """A value counts before a derivative, and NaN before an infinity, which may be harmless."""
    with np.errstate(all="ignore"):
        messages = [fault.message() for fault in faults(parameters)(x)]
    messages.sort(key=lambda message: ("derivative of" in message, " is nan" not in message))
    return next(filter(None, messages), "")
