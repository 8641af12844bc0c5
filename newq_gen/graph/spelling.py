"""How a call is spelled in source: by a function's name, or by a format string over the arguments."""

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np


def spell(spelling: str, args: Sequence[str]) -> str:
    return spelling.format(*args) if "{" in spelling else f"{spelling}({', '.join(args)})"


def evaluate(spelling: str, *args: complex | Fraction) -> complex:
    """The value at numbers of a call that is spelled for NumPy."""
    with np.errstate(all="ignore"):
        numbers = [np.float64(arg) if isinstance(arg, float | Fraction) else arg for arg in args]
        return np.asarray(compiled(spelling, len(args))(*numbers)).item()


@functools.cache
def compiled(spelling: str, count: int) -> Callable[..., complex]:
    """A call that is spelled for NumPy, as a function of ``count`` numbers or arrays."""
    names = [f"a{k}" for k in range(count)]
    source, namespace = spell(spelling, names), {"np": np}
    if "special." in source:
        from scipy import special

        namespace["special"] = special
    return eval(f"lambda {', '.join(names)}: {source}", namespace)
