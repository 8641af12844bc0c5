"""Whether a formula is zero for all values of its symbols, from its value at one random point.

That is the test of Schwartz (Journal of the ACM 27, 1980) and Zippel. Each function but exp is replaced by a random
rational one, since a real one may be zero or level over a whole range. So an identity such as sin**2 + cos**2 = 1 is
missed, but none is made up. A second evaluation, with fewer digits and with the rounded constants moved a little, shows
how small a value rounding can explain.
"""

import functools
import math
import random
import weakref
from fractions import Fraction
from typing import Any

import mpmath

from ..nodes import Graph, Kind, Node, walk
from .factors import OPERATIONS

_BITS = (1400, 1200)  # so that a term counts even if it is 1e-300 of another
_MOVE = 2.0**-45
_TRUE_EXP = 5  # the largest argument

_known: weakref.WeakKeyDictionary[Graph, tuple[dict[int, Any], ...]] = weakref.WeakKeyDictionary()


def is_zero(node: Node) -> bool:
    if node.op == "const":
        return node.is_const(0)
    results = []
    for values, bits, move in zip(_known.setdefault(node.graph, ({}, {})), _BITS, (0, _MOVE), strict=True):
        context = _context(bits)
        try:
            for part in walk([node], lambda part, values=values: part.serial not in values and _is_formula(part)):  # type: ignore[misc]
                if part.serial not in values:
                    args = [values[arg.serial] for arg in part.args] if _is_formula(part) else []
                    values[part.serial] = _value(part, args, context, move)
        except ZeroDivisionError:
            return False
        results.append(values[node.serial])
    value, moved = results
    return bool(abs(value) <= abs(value - moved) < math.inf)


def _is_formula(node: Node) -> bool:
    return node.op in OPERATIONS and node.kind >= Kind.REAL


def _value(node: Node, args: list[Any], context: Any, move: float) -> Any:
    def generic(name: str, *args: Any) -> Any:
        u = context.fsum(arg * _random(name, k) for k, arg in enumerate(args))
        return (u + _random(name, "a")) * (u + _random(name, "b")) / (u + _random(name, "c"))

    def exp(u: Any) -> Any:
        return context.exp(u) if abs(u) < _TRUE_EXP else generic("exp", u)

    match node.data if node.op == "call" and args else node.op:
        case "const" if isinstance(node.data, Fraction):
            return context.mpf(node.data.numerator) / node.data.denominator
        case "const":
            is_exact = node.data.imag % 1 == node.data.real % 1 == 0 and abs(node.data) < 2**53
            return context.convert(node.data) * (1 if is_exact else 1 + context.mpf(move) * _random(abs(node.data)))
        case _ if not args:
            return context.mpf(_random(node.serial))
        case "add":
            return context.fsum(args)
        case "neg":
            return -args[0]
        case "mul":
            return context.fprod(args)
        case "div":
            return args[0] / args[1]
        case "power":
            whole, rest = divmod(node.data, 1)
            return args[0] ** int(whole) * (exp(rest * generic("log", args[0])) if rest else 1)
        case "exp" | "expm1":
            return exp(args[0]) - node.is_call("expm1")
        case "log1p":
            return generic("log", 1 + args[0])
        case "pow" | "power_minus_one":
            return exp(args[1] * generic("log", args[0])) - node.is_call("power_minus_one")
    parity = node.graph.functions[node.data].parity
    return generic(node.data, *args) + (parity and parity * generic(node.data, -args[0]))


@functools.lru_cache(maxsize=4096)
def _random(*seed: object) -> float:
    return random.Random(repr(seed)).uniform(0.5, 1.5)


@functools.cache
def _context(bits: int) -> Any:
    context = mpmath.mp.clone()
    context.prec = bits
    return context
