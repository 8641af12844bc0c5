"""sympy functions that have no row in the table, in terms of those that do."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import ProblemError
from .functions import FUNCTIONS

# The rows that bear the name of one of sympy's classes. The others are internal, whatever a class is called.
_ROWS = {getattr(sp, name): name for name in FUNCTIONS if isinstance(getattr(sp, name, None), sp.FunctionClass)}
# Where sympy's class claims to take any number of arguments, and does not.
_COUNTS = {sp.exp_polar: sp.FiniteSet(1), sp.Max: sp.S.Naturals, sp.Min: sp.S.Naturals, sp.hyper: sp.FiniteSet(3)}


def row_name(call: sp.Function) -> str | None:
    """The table's name for a call of one of sympy's functions. A user's class is not one, whatever it is called."""
    return _ROWS.get(type(call))


def check_arguments(call: sp.Function) -> None:
    """sympy does not count the arguments of every call that is held unevaluated."""
    if not _takes(call.func, count := len(call.args)):
        raise ProblemError(f"the function {type(call).__name__} cannot take {count} argument{'s' * (count != 1)}")


@functools.lru_cache(maxsize=1024)
def _takes(function: Any, count: int) -> bool:
    return count in _COUNTS.get(function, function.nargs)


def expand_function(call: sp.Function) -> sp.Expr | None:
    """An equal expression that does not use the class of ``call``, by whichever of sympy's routes has one."""
    name = type(call).__name__
    if isinstance(call, AppliedUndef):
        raise ProblemError(f"the function {name} is undefined; substitute a formula for it")
    fallback = None
    for candidate in _candidates(call):
        if isinstance(candidate, sp.Expr) and candidate != call:
            others: set[type] = {type(inner) for inner in candidate.atoms(sp.Function)} - {sp.Piecewise}
            if others <= _ROWS.keys() and not candidate.has(sp.Integral, sp.oo):
                return candidate
            is_progress = type(call) not in others or any(arg.is_Integer for arg in call.args)
            if fallback is None and is_progress and not str(type(call).__module__).startswith("sympy."):
                fallback = candidate
    if fallback is None:
        raise ProblemError(f"the function {name} is not supported, and it does not expand into functions that are")
    return fallback


def _candidates(call: sp.Function) -> Iterator[sp.Expr]:
    prefix = "_eval_rewrite_as_"
    routes: list[Callable[[], sp.Expr]] = [
        lambda: call.func(*call.args),
        lambda: call.doit(deep=False),
        lambda: call.expand(func=True),
    ]
    routes += [functools.partial(getattr(call, name), *call.args) for name in dir(call) if name.startswith(prefix)]
    routes += [functools.partial(base, *call.args) for base in type(call).__mro__[1:] if base in _ROWS]
    targets = [sp.Piecewise, sp.Pow, sp.Add, sp.Mul, *(getattr(sp, name) for name in FUNCTIONS if hasattr(sp, name))]
    routes += [functools.partial(call._eval_rewrite, target, call.args) for target in targets]
    for route in routes:
        try:
            yield route()
        except (TypeError, ValueError, NotImplementedError, AttributeError):  # the route is not for these arguments
            continue
        except Exception as error:  # the user's own code
            name = type(call).__name__
            raise ProblemError(f"the function {name} fails to expand: {type(error).__name__}: {error}") from error
