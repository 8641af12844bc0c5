"""Python's and NumPy's operations on single numbers, with their rules for NaN. Arrays apply them entry by entry."""

import ast
import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .types import BOOL, COMPLEX, INT, REAL, Choice, Scalar
from .values import (
    AND,
    CHOICE,
    COMPARISON,
    OR,
    PRODUCT,
    SUM,
    UNARY,
    Refusal,
    Value,
    called,
    converted,
    joined,
    reads_of,
    scalar_type,
)

Operation = Callable[..., Value]


def _common(*values: Value, least: Scalar = INT) -> tuple[Scalar, list[Value]]:
    kind = max(least, *map(scalar_type, values), key=lambda each: each.rank)
    return kind, [converted(value, kind) for value in values]


def _arithmetic(operator: str, precedence: int, left: Value, right: Value) -> Value:
    kind, sides = _common(left, right, least=REAL if operator == "/" else INT)
    if operator == "/" and kind is COMPLEX:
        return called(kind, "newq_divide", *sides)
    return joined(kind, sides[0], operator, sides[1], precedence)


def _comparison(operator: str, left: Value, right: Value) -> Value:
    if isinstance(left.type, Choice) and left.type == right.type and operator in ("==", "!="):
        return joined(BOOL, left, operator, right, COMPARISON)
    kind, sides = _common(left, right, least=BOOL)
    if kind is COMPLEX:
        raise Refusal("complex numbers cannot be compared")
    return joined(BOOL, sides[0], operator, sides[1], COMPARISON)


def _identity(operator: str, left: Value, right: Value) -> Value:
    if not isinstance(left.type, Choice):
        raise Refusal("only outcomes and enumerations are compared with 'is'")
    return _comparison(operator, left, right)


def truth(value: Value) -> Value:
    if value.type is not BOOL:
        raise Refusal("a condition must be one truth value: compare it, or use any() or all()")
    return value


def logic(operator: str, left: Value, right: Value) -> Value:
    return joined(BOOL, truth(left), operator, truth(right), AND if operator == "&&" else OR)


def negation(value: Value) -> Value:
    if truth(value).text.endswith("] != 0") and value.text.count(" ") == 2:
        return replace(value, text=value.text.replace("!=", "=="))
    return Value(BOOL, f"!{value.at_least(UNARY)}", UNARY, value.reads)


def minus(value: Value) -> Value:
    kind, (number,) = _common(value)
    return Value(kind, f"-{number.at_least(UNARY + 1)}", UNARY, value.reads)


def select(condition: Value, then: Value, otherwise: Value) -> Value:
    kind = then.type
    if kind != otherwise.type:
        kind, (then, otherwise) = _common(then, otherwise, least=BOOL)
    text = f"{truth(condition).at_least(OR)} ? {then.at_least(OR)} : {otherwise.text}"
    return Value(kind, text, CHOICE, reads_of(condition, then, otherwise))


def _real(name: str, result: Scalar = REAL) -> Operation:
    return lambda *args: called(result, name, *(converted(arg, REAL) for arg in args))


def _whole(name: str) -> Operation:
    return lambda *args: called(INT, name, *(converted(arg, INT) for arg in args))


def _size(value: Value) -> Value:
    kind, (number,) = _common(value)
    if kind is INT:
        return select(_comparison("<", number, Value(INT, "0")), minus(number), number)
    return called(REAL, "cabs" if kind is COMPLEX else "fabs", number)


def _extreme(name: str, *values: Value) -> Value:
    kind, numbers = _common(*values)
    return functools.reduce(_whole(f"newq_whole_{name}") if kind is INT else _real(f"newq_{name}"), numbers)


def _as_whole(value: Value) -> Value:
    return converted(value, INT)


def _as_complex(*parts: Value) -> Value:
    return parts[0] if parts[0].type is COMPLEX else _real("newq_complex_of", COMPLEX)(*parts)


OPERATORS: dict[type, Operation] = {
    ast.Add: functools.partial(_arithmetic, "+", SUM),
    ast.Sub: functools.partial(_arithmetic, "-", SUM),
    ast.Mult: functools.partial(_arithmetic, "*", PRODUCT),
    ast.Div: functools.partial(_arithmetic, "/", PRODUCT),
    ast.FloorDiv: _whole("newq_quotient"),
    ast.Mod: _whole("newq_remainder"),
    ast.Pow: _real("pow"),
    ast.BitAnd: functools.partial(logic, "&&"),
    ast.BitOr: functools.partial(logic, "||"),
    ast.Invert: negation,
    ast.USub: minus,
    ast.Is: functools.partial(_identity, "=="),
    ast.IsNot: functools.partial(_identity, "!="),
    **{
        node: functools.partial(_comparison, text)
        for node, text in zip(
            (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE), ("==", "!=", "<", "<=", ">", ">="), strict=True
        )
    },
}

# Functions that take arrays too, each with its number of arguments.
ELEMENTWISE: dict[object, tuple[int, Operation]] = {
    abs: (1, _size),
    np.where: (3, select),
    np.clip: (3, _real("newq_clip")),
    np.maximum: (2, _real("newq_maximum")),
    np.minimum: (2, _real("newq_minimum")),
    np.power: (2, _real("pow")),
    np.arctan2: (2, _real("atan2")),
    np.hypot: (2, _real("hypot")),
    np.isfinite: (1, _real("newq_is_finite", BOOL)),
    np.isinf: (1, _real("newq_is_infinite", BOOL)),
    np.isnan: (1, _real("newq_is_nan", BOOL)),
    **{getattr(np, name): (1, _real(name)) for name in ("sqrt", "floor", "exp", "log", "cos", "sin")},
}

ON_SCALARS: dict[object, Operation] = {
    max: functools.partial(_extreme, "max"),
    min: functools.partial(_extreme, "min"),
    bool: truth,
    int: _as_whole,
    float: lambda value: converted(value, REAL),
    complex: _as_complex,
    np.complex128: _as_complex,
}
