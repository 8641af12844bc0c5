"""What a user wrote, as one short line, however vast it is as a tree."""

import itertools
from typing import Any

import sympy as sp
from sympy.core.relational import Relational
from sympy.printing.str import StrPrinter

from .families import Each

_LENGTH = 100  # characters
_PARTS = 100  # in a formula that is printed whole
_FIRST = 4  # the items of a list, or terms of a long sum, that are shown
_MORE = "..."


class _Printer(StrPrinter):
    """sympy's own ways with sums and coefficients take longer than all the rest of reading a constraint."""

    def _as_ordered_terms(self, expr: sp.Add, order: object = None) -> list[sp.Expr]:
        return sorted(expr.args, key=lambda term: (term.is_Number, term.is_Mul and term.args[0] is sp.S.NegativeOne))

    def _print_Mul(self, product: sp.Mul) -> str:
        first, *others = product.args
        if not (first.is_Integer or first.is_Float) or any(each.is_Number or _is_divisor(each) for each in others):
            return str(super()._print_Mul(product))
        factors = (f"({self._print(each)})" if each.is_Add else self._print(each) for each in others)
        return ("-" if first is sp.S.NegativeOne else f"{self._print(first)}*") + "*".join(factors)

    def _print_MatrixBase(self, matrix: sp.MatrixBase) -> str:
        return str(self._print(list(matrix) if matrix.cols == 1 else matrix.tolist()))

    def _print_Float(self, number: sp.Float) -> str:
        return f"{float(number):.12g}"


def quoted(item: Any) -> str:
    text = " ".join(_text(item).split())
    return text if len(text) <= _LENGTH else text[: _LENGTH - len(_MORE)] + _MORE


def _text(item: Any) -> str:
    if isinstance(item, Each):
        ranges = (f"{index} from {_text(first)} to {_text(last)}" for index, first, last in item.limits)
        return f"{_text(item.item)} for {', '.join(ranges)}"
    if isinstance(item, tuple):
        return f"[{', '.join([*map(_text, item[:_FIRST]), *[_MORE] * (len(item) > _FIRST)])}]"
    if isinstance(item, Relational):
        return f"{_text(item.lhs)} {item.rel_op.replace('==', '=')} {_text(item.rhs)}"
    if isinstance(item, sp.And):
        return " and ".join(map(_text, item.args[:_FIRST]))
    if isinstance(item, sp.Symbol):
        return str(item.name)
    if not isinstance(item, sp.Basic):
        return str(item)[: 10 * _LENGTH]
    if _is_short(item):
        return str(_Printer({"order": "none"}).doprint(item))
    terms = itertools.takewhile(_is_short, item.args[:_FIRST] if item.is_Add else ())
    return " + ".join([*map(_text, terms), _MORE]).replace("+ -", "- ")


def _is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative)


def _is_short(formula: sp.Basic) -> bool:
    parts = [formula]
    for part in parts:
        if not isinstance(part, sp.IndexedBase | sp.MatrixSymbol):
            parts += [arg for arg in part.args[:_PARTS] if isinstance(arg, sp.Basic)]
        if len(parts) > _PARTS:
            return False
    return True
