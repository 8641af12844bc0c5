"""Formula strings: from Python's syntax tree to sympy, through a list of allowed forms.

Nothing is evaluated as Python, and nothing but exact fractions is simplified: sympy's automatic rules can take
for ever, and they change the domain (``sqrt(x)^2`` would become ``x``).
"""

import ast
import difflib
import math
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from typing import Any

import sympy as sp

from ...errors import ProblemError
from .functions import FUNCTIONS, add, divide, multiply, negate, piecewise, power
from .syntax import NO_CONDITION, Syntax

MAX_DEPTH = 500  # operations inside one another; a whole sum or product is one
MAX_DIGITS = 4000  # of any constant part
MAX_EXPONENT = 1e18
MAX_SERIES_ARGUMENT = 1000

_EXACT_BITS = int(MAX_DIGITS * math.log2(10))
_LARGEST = sp.Float(10) ** MAX_DIGITS
_TOO_LARGE = f"this number is too large: the limit is {MAX_DIGITS} digits"
_COMPARISONS = {ast.Lt: sp.Lt, ast.LtE: sp.Le, ast.Gt: sp.Gt, ast.GtE: sp.Ge, ast.Eq: sp.Eq, ast.NotEq: sp.Ne}
_RELATIONS = {"eq": sp.Eq, "ne": sp.Ne}

# A rule yields the rule for a part and is sent that part's expression: recursion that needs no call stack.
_Rule = Generator[Any, Any, Any]


def parse_formula(
    text: str, symbols: Mapping[str, sp.Symbol] | None = None, defined: Collection[str] = ()
) -> sp.Expr | sp.Eq:
    """The expression, or the equation, that ``text`` spells.

    A name that is not among ``symbols`` is a plain ``Symbol``. The ``defined`` ones hide functions and constants.
    """
    return _followed(_Reader(Syntax(text), symbols or {}, defined).formula())


def parse_relations(
    text: str, symbols: Mapping[str, sp.Symbol] | None = None, defined: Collection[str] = ()
) -> list[sp.Basic]:
    """As ``parse_formula``, but ``text`` may be a condition. Those that must all hold are listed in order."""
    return list(_followed(_Reader(Syntax(text, is_constraint=True), symbols or {}, defined).relations()))


def _followed(rule: _Rule) -> Any:
    stack, part = [rule], None
    try:
        while stack and len(stack) <= MAX_DEPTH:
            try:
                stack.append(stack[-1].send(part))
                part = None
            except StopIteration as finished:
                stack.pop()
                part = finished.value
                hash(part)  # sympy caches it; left to the end, it would recurse through the whole depth
    except RecursionError:
        raise ProblemError("the formula is nested too deeply") from None
    if stack:
        raise ProblemError(f"the formula is nested too deeply: the limit is {MAX_DEPTH} levels")
    return part


class _Reader:
    def __init__(self, syntax: Syntax, symbols: Mapping[str, sp.Symbol], defined: Collection[str]) -> None:
        self._syntax, self._symbols, self._defined = syntax, symbols, defined
        # Rough values of the constant parts, to refuse 9^9^9^9 before anything tries to work it out.
        self._estimates: dict[sp.Basic, sp.Expr | None] = {}

    def formula(self) -> _Rule:
        match tree := self._syntax.tree:
            case ast.Tuple([left, right]) if self._syntax.is_equation:
                pass
            case ast.Tuple():
                raise self._syntax.error("a value is missing", None)
            case ast.Call(ast.Name() as name, [left, right]) if self._function_name(name) == "eq":
                pass
            case ast.Compare() | ast.BoolOp():
                raise self._error(NO_CONDITION, tree)
            case _:
                return (yield self._value(tree))
        return sp.Eq((yield self._value(left)), (yield self._value(right)), evaluate=False)

    def relations(self) -> _Rule:
        tree, found = self._syntax.tree, list[sp.Basic]()
        if isinstance(tree, ast.IfExp) and isinstance(tree.body, ast.Compare):
            raise self._error("a side that is a conditional needs brackets, as in x <= (1 if y > 0 else 2)", tree.test)
        if not isinstance(tree, ast.Compare | ast.BoolOp) and not isinstance(getattr(tree, "op", None), ast.Not):
            return ((yield self.formula()),)
        for node in tree.values if isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And) else [tree]:
            found += (
                (yield from self._comparisons(node))
                if isinstance(node, ast.Compare)
                else [(yield self._condition(node))]
            )
        return tuple(found)

    def _value(self, node: ast.expr) -> _Rule:
        match node:
            case ast.Name():
                return self._atom(node)
            case ast.UnaryOp(ast.UAdd(), operand):
                return (yield self._value(operand))
            case ast.UnaryOp(ast.USub(), operand):
                expression = negate((yield self._value(operand)))
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.LShift()):
                expression = yield from self._sum(node)
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                expression = yield from self._product(node)
            case ast.BinOp(left, ast.Pow(), right):
                expression = self._power((yield self._value(left)), (yield self._value(right)), node)
            case ast.BinOp(left, ast.Mod(), right):
                expression = sp.Mod((yield self._value(left)), (yield from self._divisor(right)), evaluate=False)
            case ast.BinOp(left, ast.FloorDiv(), right):
                quotient = divide((yield self._value(left)), (yield from self._divisor(right)))
                expression = sp.floor(quotient, evaluate=False)
            case ast.IfExp():
                return (yield from self._conditional(node))
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
                return piecewise((sp.S.One, (yield self._condition(node))), (sp.S.Zero, sp.true))
            case ast.Call(ast.Name() as name, arguments):
                expression = yield from self._call(name, arguments)
            case ast.Tuple([_, second, *_]):
                raise self._error("a comma is out of place before this; decimals are written with a point", second)
            case _:
                raise self._error("a value is expected here", node)
        self._estimate(expression, node)
        return expression

    def _condition(self, node: ast.expr) -> _Rule:
        match node:
            case ast.Compare():
                tests = yield from self._comparisons(node)
                return tests[0] if len(tests) == 1 else sp.And(*tests, evaluate=False)
            case ast.BoolOp(operator, operands):
                join = sp.And if isinstance(operator, ast.And) else sp.Or
                return join(*(yield from self._each(self._condition, operands)), evaluate=False)
            case ast.UnaryOp(ast.Not(), operand):
                return sp.Not((yield self._condition(operand)), evaluate=False)
            case ast.Call(ast.Name() as name, [left, right]) if relation := _RELATIONS.get(self._function_name(name)):
                return relation((yield self._value(left)), (yield self._value(right)), evaluate=False)
            case ast.Name() if self._syntax.token(node).text == "True":
                return sp.true
        raise self._error("a condition such as x > 0 is expected here", node)

    def _comparisons(self, node: ast.Compare) -> _Rule:
        sides = yield from self._each(self._value, [node.left, *node.comparators])
        return [
            _COMPARISONS[type(operator)](left, right, evaluate=False)
            for operator, left, right in zip(node.ops, sides, sides[1:], strict=False)
        ]

    def _each(self, rule: Callable[[ast.expr], _Rule], nodes: Sequence[ast.expr]) -> _Rule:
        parts = []
        for node in nodes:
            parts.append((yield rule(node)))
        return parts

    def _atom(self, node: ast.Name) -> sp.Expr:
        kind, text, _ = self._syntax.token(node)
        if kind == "name":
            module, _, name = text.rpartition(".")
            if (name == "pi" and text not in self._defined) or (module and name in ("e", "E")):
                return sp.pi if name == "pi" else sp.E
            if module:
                raise self._error(f"{text} is not a known constant", node)
            return self._symbols[name] if name in self._symbols else sp.Symbol(name)
        digits = text.rstrip("jJ").replace("_", "")
        if digits.lstrip("-").isdigit():
            if len(digits) > MAX_DIGITS:
                raise self._error(_TOO_LARGE, node)
            number = sp.Integer(int(digits))
        elif math.isfinite(float(digits)):
            number = sp.Float(float(digits))
        else:
            raise self._error("this number is too large for floating point", node)
        return number * sp.I if text[-1] in "jJ" else number

    def _sum(self, node: ast.expr) -> _Rule:
        head, tail = _chain(node, (ast.LShift,))
        terms = []
        for run in [head, *[run for _, run in tail]]:
            first, rest = _chain(run, (ast.Add, ast.Sub))
            if run is head:  # later runs open with a 0
                terms.append((yield self._value(first)))
            for operator, operand in rest:
                term = yield self._value(operand)
                terms.append(negate(term) if operator is ast.Sub else term)
        return sp.Add(*terms) if _are_small_fractions(terms) else add(*terms)

    def _product(self, node: ast.expr) -> _Rule:
        first, rest = _chain(node, (ast.Mult, ast.Div))
        factors = [(yield self._value(first))]
        for operator, operand in rest:
            if operator is ast.Mult:
                factors.append((yield self._value(operand)))
            else:
                divisor = yield from self._divisor(operand)
                factors.append(1 / divisor if divisor.is_Rational else power(divisor, -1))
        if _are_small_fractions(factors):
            return sp.Mul(*factors)
        return multiply(*[factor for factor in factors if factor is not sp.S.One])

    def _divisor(self, node: ast.expr) -> _Rule:
        divisor = yield self._value(node)
        if divisor.is_Number and divisor.is_zero:
            raise self._error("division by zero", node)
        return divisor

    def _power(self, base: sp.Expr, exponent: sp.Expr, node: ast.expr) -> sp.Expr:
        if self._size(exponent, node) > MAX_EXPONENT:
            raise self._error(f"this power is too large: the limit for an exponent is {MAX_EXPONENT:g}", node)
        if base.is_Number and base.is_zero and exponent.is_Number and exponent.is_negative:
            raise self._error("division by zero", node)
        if exponent.is_Rational and abs(exponent) * (_bits(base) if base.is_Rational else 1) > _EXACT_BITS:
            exponent = sp.Float(exponent)  # so that no later step works out the exact power
        return base**exponent if base.is_Rational and exponent.is_Integer else power(base, exponent)

    def _conditional(self, node: ast.expr) -> _Rule:
        branches = []
        while isinstance(node, ast.IfExp):
            branches.append(((yield self._value(node.body)), (yield self._condition(node.test))))
            node = node.orelse
        return piecewise(*branches, ((yield self._value(node)), sp.true))

    def _call(self, node: ast.Name, arguments: list[ast.expr]) -> _Rule:
        match name := self._function_name(node), arguments:
            case "where" | "if" | "ifelse", [test, body, orelse]:
                return (yield from self._conditional(ast.IfExp(test, body, orelse)))
            case "pow" | "power", [base, exponent]:
                return self._power((yield self._value(base)), (yield self._value(exponent)), node)
            case "piecewise", [_, *_]:
                return (yield from self._piecewise(arguments))
            case "where" | "if" | "ifelse" | "pow" | "power" | "piecewise", _:
                raise self._error(f"{name} has the wrong number of arguments", node)
        if name not in FUNCTIONS:
            raise self._unknown_function(node)
        build, fewest, most, is_series = FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            wanted = fewest if fewest == most else f"{fewest} or {'more' if most == math.inf else most}"
            raise self._error(f"{name} takes {wanted} argument{'s' * (most > 1)}, not {len(arguments)}", node)
        values = yield from self._each(self._value, arguments)
        if is_series and any(self._size(value, node) > MAX_SERIES_ARGUMENT for value in values):
            raise self._error(f"a constant argument of {name} is too large: the limit is {MAX_SERIES_ARGUMENT}", node)
        if name == "factorial" and values[0].is_Integer and 0 <= values[0] <= MAX_SERIES_ARGUMENT:
            return sp.factorial(values[0])
        try:
            return build(*values)
        except (TypeError, ValueError) as error:
            raise self._error(f"{name} cannot take these arguments: {error}", node) from None

    def _piecewise(self, pairs: list[ast.expr]) -> _Rule:
        branches = []
        for pair in pairs:
            if not isinstance(pair, ast.Tuple) or len(pair.elts) != 2:
                raise self._error("Piecewise takes pairs such as (x, x > 0)", pair)
            branches.append(((yield self._value(pair.elts[0])), (yield self._condition(pair.elts[1]))))
        return piecewise(*branches)

    def _function_name(self, node: ast.Name) -> str:
        if (text := self._syntax.token(node).text) in self._defined:
            raise self._error(
                f"{text} is defined in where, so it is no function; for a product, write {text}*(...)", node
            )
        return text.rpartition(".")[2].lower()

    def _unknown_function(self, node: ast.Name) -> ProblemError:
        text, name = self._syntax.token(node).text, self._function_name(node)
        if name in ("sum", "product", "integral", "derivative"):
            hint = "it needs a sympy expression, not a formula string"
        elif near := difflib.get_close_matches(name, FUNCTIONS, n=1, cutoff=0.7):
            hint = f"did you mean {near[0]}?"
        else:
            hint = f"for a product, write {text}*(...)"
        return self._error(f"{text} is not a known function; {hint}", node)

    def _size(self, expression: sp.Expr, node: ast.expr) -> sp.Expr | int:
        """The rough modulus of a constant, else 0."""
        estimate = self._estimate(expression, node)
        return 0 if estimate is None else abs(estimate)

    def _estimate(self, expression: sp.Basic, node: ast.expr) -> sp.Expr | None:
        """The rough value of a finite constant, else None. Only the parts that are new get visited."""
        if expression.is_Symbol or expression.is_Piecewise:
            return None
        if expression not in self._estimates:
            parts = [part if part.is_Atom else self._estimate(part, node) for part in expression.args]
            estimate = None
            if not any(part is None or part.is_Symbol for part in parts):
                estimate = _evaluate(expression, parts)
            if estimate is not None and abs(estimate) > _LARGEST:
                raise self._error(_TOO_LARGE, node)
            self._estimates[expression] = estimate
        return self._estimates[expression]

    def _error(self, cause: str, node: ast.expr) -> ProblemError:
        return self._syntax.error(cause, self._syntax.token(node))


def _chain(node: ast.expr, operators: tuple[type, ...]) -> tuple[ast.expr, list[tuple[type, ast.expr]]]:
    """``a + b - c`` as ``a, [(Add, b), (Sub, c)]``."""
    rest = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        rest.append((type(node.op), node.right))
        node = node.left
    return node, rest[::-1]


def _bits(fraction: sp.Rational) -> int:
    return max(abs(fraction.p), fraction.q).bit_length()


def _are_small_fractions(parts: list[sp.Expr]) -> bool:
    return all(part.is_Rational for part in parts) and sum(map(_bits, parts)) <= 2 * _EXACT_BITS


def _evaluate(expression: sp.Basic, parts: list[sp.Basic]) -> sp.Expr | None:
    """``expression`` in floating point, given its parts; None where that is no finite number."""
    try:
        value = (expression.func(*[part.evalf() for part in parts]) if parts else expression).evalf()
    except (ArithmeticError, TypeError, ValueError):
        return None
    return value if all(part.is_Number and part.is_finite for part in value.as_real_imag()) else None
