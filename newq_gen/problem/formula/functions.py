"""The functions that a formula string may call. Each builds its expression as written, unsimplified."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import sympy as sp


class Function(NamedTuple):
    build: Callable[..., sp.Expr]
    fewest: int = 1
    most: float = 1
    # Evaluated by a series or a recurrence, whose length grows with the arguments.
    is_series: bool = False


def add(*terms: sp.Expr) -> sp.Expr:
    return sp.Add(*terms, evaluate=False)


def multiply(*factors: sp.Expr) -> sp.Expr:
    return sp.Mul(*factors, evaluate=False)


def power(base: sp.Expr, exponent: sp.Expr | int) -> sp.Expr:
    return sp.Pow(base, exponent, evaluate=False)


def negate(x: sp.Expr) -> sp.Expr:
    return -x if x.is_Number else multiply(sp.S.NegativeOne, x)


def divide(numerator: sp.Expr, denominator: sp.Expr) -> sp.Expr:
    return multiply(numerator, power(denominator, -1))


def piecewise(*branches: tuple[sp.Basic, sp.Basic]) -> sp.Expr:
    # The pair's own constructor multiplies out conditionals inside a condition, which takes exponential time.
    pair = sp.functions.elementary.piecewise.ExprCondPair
    return sp.Piecewise(*[sp.Tuple.__new__(pair, *branch) for branch in branches], evaluate=False)


def _held(name: str) -> Callable[..., sp.Expr]:
    return functools.partial(getattr(sp, name), evaluate=False)


def _table(names: str, fewest: int = 1, most: float = 1, is_series: bool = False) -> dict[str, Function]:
    return {name: Function(_held(name), fewest, most, is_series) for name in names.split()}


_exp, _ln, _abs, _sign, _floor, _max, _min = map(_held, ["exp", "log", "Abs", "sign", "floor", "Max", "Min"])
_CIRCULAR = [stem + h for h in ("", "h") for stem in ("sin", "cos", "tan", "cot", "sec", "csc")]


def _log(x: sp.Expr, base: sp.Expr | int | None = None) -> sp.Expr:
    return _ln(x) if base is None else divide(_ln(x), _ln(base))


def _sqrt(x: sp.Expr) -> sp.Expr:
    return power(x, sp.S.Half)


def _cbrt(x: sp.Expr) -> sp.Expr:
    """The real cube root, as in C and NumPy."""
    return multiply(_sign(x), power(_abs(x), sp.Rational(1, 3)))


FUNCTIONS = {
    **_table(" ".join(_CIRCULAR + ["a" + name for name in _CIRCULAR])),
    **_table("exp sinc Abs sign floor ceiling frac re im arg conjugate"),
    **_table("erf erfc erfi erfinv erfcinv gamma loggamma digamma trigamma factorial"),
    **_table("atan2 Mod beta binomial", 2, 2),
    **_table("Heaviside LambertW", 1, 2),
    **_table("Max Min", 2, math.inf),
    **_table("Ei Si Ci Shi Chi li fresnels fresnelc airyai airybi airyaiprime airybiprime elliptic_k", is_series=True),
    **_table("zeta elliptic_e", 1, 2, is_series=True),
    **_table("besselj bessely besseli besselk jn yn polygamma lowergamma uppergamma expint", 2, 2, is_series=True),
    **_table("elliptic_f polylog legendre hermite laguerre chebyshevt chebyshevu", 2, 2, is_series=True),
    **_table("assoc_laguerre assoc_legendre gegenbauer", 3, 3, is_series=True),
    **_table("jacobi", 4, 4, is_series=True),
    "log": Function(_log, 1, 2),
    "log2": Function(lambda x: _log(x, 2)),
    "log10": Function(lambda x: _log(x, 10)),
    "log1p": Function(lambda x: _ln(add(sp.S.One, x))),
    "expm1": Function(lambda x: add(_exp(x), sp.S.NegativeOne)),
    "exp2": Function(lambda x: power(sp.Integer(2), x)),
    "sqrt": Function(_sqrt),
    "cbrt": Function(_cbrt),
    "square": Function(lambda x: power(x, 2)),
    "hypot": Function(lambda *sides: _sqrt(add(*[power(side, 2) for side in sides])), 2, math.inf),
    "sigmoid": Function(lambda x: power(add(sp.S.One, _exp(negate(x))), -1)),
    "softplus": Function(lambda x: _ln(add(sp.S.One, _exp(x)))),
    "logsumexp": Function(lambda *terms: _ln(add(*map(_exp, terms))), 2, math.inf),
    "erfcx": Function(lambda x: multiply(_exp(power(x, 2)), sp.erfc(x, evaluate=False))),
    "xlogy": Function(lambda x, y: multiply(x, _ln(y)), 2, 2),
    "clip": Function(lambda x, low, high: _min(_max(x, low), high), 3, 3),
    "radians": Function(lambda x: multiply(x, sp.pi / 180)),
    "degrees": Function(lambda x: multiply(x, 180 / sp.pi)),
}
_ALIASES = {
    **{prefix + name: "a" + name for name in _CIRCULAR for prefix in ("arc", "ar")},
    "arctan2": "atan2",
    "ln": "log",
    "fabs": "Abs",
    "absolute": "Abs",
    "sgn": "sign",
    "ceil": "ceiling",
    "maximum": "Max",
    "minimum": "Min",
    "real": "re",
    "imag": "im",
    "conj": "conjugate",
    "lgamma": "loggamma",
    "gammaln": "loggamma",
    "expit": "sigmoid",
    "logaddexp": "logsumexp",
}
# Looked up in lower case, so that abs, Abs and a spreadsheet's ABS are one function.
FUNCTIONS = {name.lower(): FUNCTIONS[_ALIASES.get(name, name)] for name in [*FUNCTIONS, *_ALIASES]}
