"""sympy functions that have no row in the table, in terms of those that do."""

import functools
from collections.abc import Callable, Iterator

import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import ProblemError
from .functions import FUNCTIONS


def row_name(call: sp.Function) -> str | None:
    """The table's name for a call of one of sympy's functions. A user's class is not one, whatever it is called."""
    return type(call).__name__ if _has_row(type(call)) else None


def _has_row(function: type) -> bool:
    return function.__name__ in FUNCTIONS and str(function.__module__).startswith(("sympy.functions.", "sympy.core."))


def expand_function(call: sp.Function) -> sp.Expr | None:
    """An equal expression that does not use the class of ``call``, by whichever of sympy's routes has one."""
    name = type(call).__name__
    if isinstance(call, AppliedUndef):
        raise ProblemError(f"the function {name} is undefined; substitute a formula for it")
    fallback = None
    for candidate in _candidates(call):
        if isinstance(candidate, sp.Expr) and candidate != call:
            others: set[type] = {type(inner) for inner in candidate.atoms(sp.Function)} - {sp.Piecewise}
            if all(map(_has_row, others)) and not candidate.has(sp.Integral, sp.oo):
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
    routes += [functools.partial(base, *call.args) for base in type(call).__mro__[1:] if _has_row(base)]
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
