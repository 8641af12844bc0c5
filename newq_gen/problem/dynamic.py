"""Undefined functions of time and their derivatives, as ``sympy.physics.mechanics`` makes them, become symbols."""

from collections.abc import Sequence

import sympy as sp

from ..errors import ProblemError
from ..layout import name_of
from .flat import flattened, unflattened
from .symbols import Usage, find_usage, is_function_of_time


def with_symbols_for_functions(
    expressions: Sequence[sp.Expr], usage: Usage
) -> tuple[tuple[sp.Expr, ...], dict[str, sp.Expr]]:
    """The expressions with q, q' and q'' for q(t) and its derivatives, and by name what each stands for."""
    entries, roots = flattened(expressions)
    times = {call.args[0] for call in usage.calls}
    entries = [entry if isinstance(entry, tuple) else _differentiated(entry, usage.calls, times) for entry in entries]
    symbols = {call: sp.Symbol(name_of(call)) for call in usage.calls}
    for entry in entries:
        for part in () if isinstance(entry, tuple) else entry.atoms(sp.Derivative):
            if is_function_of_time(part) and part.expr in usage.calls:
                symbols[part] = sp.Symbol(name_of(part))
    functions: dict[str, sp.Expr] = {}
    for function, symbol in symbols.items():
        if symbol.name in usage.symbols or functions.setdefault(symbol.name, function) != function:
            raise ProblemError(f"{function} goes by the name {symbol.name}, and so does another part of the formula")
    replaced = unflattened([entry if isinstance(entry, tuple) else entry.xreplace(symbols) for entry in entries], roots)
    return replaced, functions


def _differentiated(part: sp.Basic, calls: set[sp.Expr], times: set[sp.Symbol]) -> sp.Basic:
    """``part`` with its derivatives by time worked out, which cannot be done once q no longer depends on t."""

    def is_pending(expr: sp.Basic) -> bool:
        is_by_time = isinstance(expr, sp.Derivative) and not times.isdisjoint(expr.variables)
        return is_by_time and not is_function_of_time(expr) and bool(find_usage([expr.expr]).calls & calls)

    done = part.replace(is_pending, lambda derivative: sp.diff(derivative.expr, *derivative.variable_count))
    if pending := done.find(is_pending):
        raise ProblemError(f"sympy cannot work out {min(pending, key=str)!s:.80}; write this derivative yourself")
    return done
