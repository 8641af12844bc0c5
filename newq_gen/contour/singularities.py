"""What the shape of a formula tells of its singularities, which can be invisible from a box's edge.

A pole hides a root close to it, and exp(1/z^20) - 2 looks constant from afar although it has roots without end.
"""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from ..graph.recursion import Steps, each, memoised
from ..problem.symbols import unwrapped

# For each function with poles, one that vanishes at them all.
_DENOMINATORS: dict[type, Callable[..., sp.Expr]] = {
    **dict.fromkeys([sp.tan, sp.sec], sp.cos),
    **dict.fromkeys([sp.cot, sp.csc], sp.sin),
    **dict.fromkeys([sp.tanh, sp.sech], sp.cosh),
    **dict.fromkeys([sp.coth, sp.csch], sp.sinh),
    **dict.fromkeys([sp.gamma, sp.factorial], lambda u: sp.sin(sp.pi * u)),
}


class Singularities(NamedTuple):
    """Parts of a formula, inner ones first. One that is inside loops stands as its product over them."""

    # The formula's poles are among their roots.
    denominators: list[sp.Expr]
    # Of functions. A pole of one is an essential singularity or a branch point of the formula.
    arguments: list[sp.Expr]


def find_singularities(formula: sp.Expr, variable: sp.Symbol) -> Singularities:
    denominators: dict[sp.Expr, None] = {}
    arguments: dict[sp.Expr, None] = {}

    def visit(task: tuple[sp.Expr, tuple[sp.Tuple, ...]]) -> Steps:
        """Whether the part varies, and whether it may have poles."""
        part, limits = task
        if isinstance(part, sp.Sum | sp.Product):
            return (yield part.function, (*part.limits, *limits))
        if not part.args:
            return part == variable, False
        inner = yield from each((arg, limits) for arg in part.args)
        for position, (arg, (_, has_poles)) in enumerate(zip(part.args, inner, strict=True)):
            if has_poles and isinstance(arg, sp.Expr) and (part.is_Function or (part.is_Pow and position == 1)):
                arguments[_over_loops(arg, limits)] = None
        denominator = _denominator(part) if inner[0][0] else None
        if denominator is not None:
            denominators[_over_loops(denominator, limits)] = None
        return any(varies for varies, _ in inner), denominator is not None or any(poles for _, poles in inner)

    memoised(visit, key=lambda task: (id(task[0]), task[1]))((formula, ()))
    return Singularities(list(denominators), list(arguments))


def without_rootless_factors(formula: sp.Expr) -> sp.Expr:
    """The formula less its constant and exponential factors, which change no root but may overflow."""
    factors, kept = [formula], []
    while factors:
        factor = factors.pop()
        if factor.is_Mul:
            factors += factor.args
        elif not (isinstance(factor, sp.exp) or _is_nonzero_constant(factor)):
            kept.append(factor)
    return sp.Mul(*reversed(kept), evaluate=False)


def _is_nonzero_constant(factor: sp.Expr) -> bool:
    parts = factor.args if factor.is_Pow else [factor]
    return all(part.is_Number and part.is_finite and not part.is_zero for part in parts)


def _denominator(part: sp.Expr) -> sp.Expr | None:
    if part.is_Pow:
        return None if part.exp.is_Number and part.exp.is_nonnegative else part.base
    return _DENOMINATORS[type(part)](part.args[0]) if type(part) in _DENOMINATORS else None


def _over_loops(part: sp.Expr, limits: tuple[sp.Tuple, ...]) -> sp.Expr:
    for limit in limits:
        if part.has(unwrapped(limit[0])):
            part = sp.Product(part, limit)
    return part
