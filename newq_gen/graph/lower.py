"""From a sympy expression to a node, by one walk that visits each sub-expression once."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction

import numpy as np
import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom, BooleanFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import ProblemError
from . import matrices
from .definitions import hypergeometric
from .domains import real_order
from .expansions import check_arguments, expand_function, row_name
from .functions import FUNCTIONS, ORDERS
from .integers import Loop, as_ratio, floor_divide
from .monomials import accurate_sum
from .nodes import Array, Graph, Kind, Node, substitute
from .recursion import Steps, each, memoised
from .text import describe

LIMIT_OF_LOOPS = 1_000_000_000
_NUMBER_SIZE = 50  # a constant expression up to this size is evaluated exactly, and rounded once
_NUMBER_DEPTH = 3
_POLYGAMMAS = sp.digamma, sp.trigamma, sp.polygamma
_ALGEBRAIC = sp.CRootOf, sp.AlgebraicNumber
_POLYLOG_ORDERS = range(-8, 2)  # those that sympy expands in good time
_EXPANSION_DEPTH = 200


class Scope:
    """The bound symbols at one place in a formula."""

    def __init__(self, nodes: Mapping[sp.Basic, Node], expansions: int = 0) -> None:
        self.nodes, self.expansions = nodes, expansions
        self._inner: dict[tuple[sp.Basic, Node], Scope] = {}

    def binding(self, symbol: sp.Basic, node: Node) -> Scope:
        if (symbol, node) not in self._inner:
            self._inner[symbol, node] = Scope({**self.nodes, symbol: node}, self.expansions)
        return self._inner[symbol, node]


class Lowering:
    """Lowers expressions into one graph.

    ``read(name, indices)`` gives the node of a free symbol or an entry of one, and ``derive(node, leaf)`` a derivative.
    """

    def __init__(
        self,
        graph: Graph,
        read: Callable[[str, list[Node]], Node] | None = None,
        derive: Callable[[Node, Node], Node] | None = None,
    ) -> None:
        self.graph, self._read, self._derive = graph, read, derive
        self._lower = memoised(self._steps, key=lambda task: (id(task[0]), task[1]))
        self.outermost = Scope({})
        self._tables: dict[sp.Basic, Array] = {}

    def __call__(self, expr: sp.Basic, bindings: Mapping[sp.Basic, Node] | None = None) -> Node:
        return self.within(Scope(bindings) if bindings else self.outermost, expr)

    def within(self, scope: Scope, expr: sp.Basic) -> Node:
        node: Node = self._lower((expr, scope))
        return node

    def loop(self, scope: Scope, symbol: sp.Symbol, first: sp.Expr, last: sp.Expr) -> tuple[Loop, Scope]:
        """The loop of a family, and the scope inside it."""
        index, where = self._new_index(symbol.name, scope), f"the family over {symbol.name}"
        ends = self.within(scope, first), self.within(scope, last)
        for end in ends:
            if not end.varies and (end.has_loop or not (end.free or end.op == "const")):
                cause = "holds a loop; give its value as a parameter" if end.has_loop else "reads outside an array"
                raise ProblemError(f"the limit {describe(end)} of {where} {cause}")
        start, stop = _limit(ends[0], where, is_upper=False), _limit(ends[1], where, is_upper=True) + 1
        return Loop(index, start, stop), scope.binding(symbol, self.graph.call("real", index))

    def _steps(self, task: tuple[sp.Basic, Scope]) -> Steps:
        expr, scope = task
        graph = self.graph
        if isinstance(expr, sp.Idx):
            return (yield expr.label, scope)
        if isinstance(expr, sp.Symbol):
            return scope.nodes.get(expr) or self._as_written(self._entry(expr.name, []))
        if _is_small_number(expr) and (number := _evaluated(expr)) is not None:
            return graph.number(number)
        if getattr(expr, "is_Matrix", False) or isinstance(expr, sp.IndexedBase | sp.NDimArray):
            raise ProblemError(f"{expr!s:.60} is an array, but the formula uses it as a number; take an entry of it")
        for classes, handler in _HANDLERS:
            if isinstance(expr, classes):
                return self._as_written((yield from handler(self, expr, scope)))
        raise ProblemError(f"{type(expr).__name__} is not supported in a formula; evaluate it first, as with doit()")

    def _as_written(self, node: Node) -> Node:
        if self._read is not None:  # else this is a rule for a derivative, and no part of the user's formula
            for part in (node, node.args[0]) if node.op == "neg" else (node,):
                self.graph.written.setdefault(part, part)
        return node

    def _args(self, exprs: Iterable[sp.Basic], scope: Scope) -> Steps:
        return each((expr, scope) for expr in exprs)

    def _add(self, expr: sp.Basic, scope: Scope) -> Steps:
        nodes = list(map(self._numeric, (yield from self._args(expr.args, scope))))
        return (yield from accurate_sum(expr.args, nodes, scope, _is_small_number))

    def _mul(self, expr: sp.Basic, scope: Scope) -> Steps:
        graph, parts, logarithm = self.graph, list(expr.args), None
        exponential = next((part for part in parts if isinstance(part, sp.exp)), None)
        if (
            exponential is not None
            and parts[0].is_Number
            and parts[0].is_finite
            and parts[0]
            and not 1e-30 < abs(parts[0]) < 1e30
        ):
            # sympy turns exp(x - 800.0) into 3.7e-348*exp(x), whose factors are both out of range.
            parts.remove(exponential)
            logarithm, parts[0] = float(sp.log(abs(parts[0]))), sp.sign(parts[0])
        inverted = [part.is_Pow and part.exp is sp.S.NegativeOne and not part.base.is_Number for part in parts]
        nodes = yield from self._args(
            (part.base if below else part for part, below in zip(parts, inverted, strict=True)), scope
        )
        top, bottom = (
            [self._numeric(node) for node, below in zip(nodes, inverted, strict=True) if below == side]
            for side in (False, True)
        )
        if exponential is not None and logarithm is not None:
            top.append(graph.call("exp", (yield exponential.args[0], scope) + logarithm))
        return graph.div(graph.mul(*top), graph.mul(*bottom))

    def _pow(self, expr: sp.Basic, scope: Scope) -> Steps:
        base, exponent = map(self._numeric, (yield from self._args(expr.args, scope)))
        if expr.exp.is_Integer and abs(expr.exp) > 2**53 and expr.exp % 2:  # as a float it would be even
            return base * self.graph.call("pow", base, exponent)
        return self.graph.call("exp", exponent) if expr.base is sp.E else self.graph.call("pow", base, exponent)

    def _function(self, expr: sp.Basic, scope: Scope) -> Steps:
        graph = self.graph
        check_arguments(expr)
        if (name := row_name(expr)) is not None:
            args = list(map(self._numeric, (yield from self._args(expr.args, scope))))
            if name == "log" and len(args) == 2:  # the second is the base
                return graph.div(*(self._as_written(graph.call(name, arg)) for arg in args))
            if name == "beta" and len(args) == 1:  # the central beta function
                args *= 2
            args = [real_order(name, arg) if k in ORDERS.get(name, ()) else arg for k, arg in enumerate(args)]
            node = graph.call_as_written(name, *args)
            exact = node.is_call("floor", "ceiling") and as_ratio(node)
            return graph.call("real", exact[0]) if exact else node
        if isinstance(expr, sp.hyper) and (series := f"hyp{len(expr.ap)}f{len(expr.bq)}") in FUNCTIONS:
            upper, lower = (yield from self._args(expr.ap, scope)), (yield from self._args(expr.bq, scope))
            return hypergeometric(series, upper, lower, (yield expr.argument, scope))
        if type(expr) is sp.polylog and expr.args[0] == 2:
            return graph.call("dilogarithm", (yield expr.args[1], scope))
        if type(expr) is sp.polylog and expr.args[0] not in _POLYLOG_ORDERS:
            raise ProblemError(f"polylog is supported for the whole orders from {_POLYLOG_ORDERS[0]} to 2")
        if type(expr) is sp.KroneckerDelta:
            left, right = yield from self._args(expr.args[:2], scope)
            is_one = self._comparison("==", left, right)
            for limits in expr.args[2:]:  # it is 0 outside this range
                low, high = yield from self._args(limits, scope)
                is_one = is_one & self._comparison("<=", low, left) & self._comparison("<=", left, high)
            return self._numeric(is_one)
        if scope.expansions > _EXPANSION_DEPTH:
            raise ProblemError(f"the function {type(expr).__name__} keeps expanding, and never into known functions")
        # Stand-ins keep sympy's rewriting from walking the arguments, which may be huge as trees.
        stand_ins, bindings = [], {}
        for arg in expr.args:
            is_plain = not isinstance(arg, sp.Expr) or _is_small_number(arg)
            stand_ins.append(arg if is_plain else sp.Dummy(real=True if arg.is_Symbol and arg.is_real else None))
            if not is_plain:
                bindings[stand_ins[-1]] = yield arg, scope
        expanded = expand_function(sp.Basic.__new__(type(expr), *stand_ins))
        return (yield expanded, Scope({**scope.nodes, **bindings}, scope.expansions + 1))

    def _piecewise(self, expr: sp.Basic, scope: Scope) -> Steps:
        node = self.graph.nan
        for branch, condition in reversed([pair.args for pair in expr.args]):
            node = self.graph.select(self._truth((yield condition, scope)), self._numeric((yield branch, scope)), node)
        return node

    def _relation(self, expr: sp.Basic, scope: Scope) -> Steps:
        left, right = map(self._numeric, (yield from self._args(expr.args, scope)))
        if expr.rel_op == "!=":
            return ~self._comparison("==", left, right)
        return self._comparison(
            expr.rel_op.replace(">", "<"), *((right, left) if ">" in expr.rel_op else (left, right))
        )

    def _boolean(self, expr: sp.Basic, scope: Scope) -> Steps:
        graph = self.graph
        if isinstance(expr, BooleanAtom):
            return graph.true if expr else graph.false
        if isinstance(expr, sp.Contains) and isinstance(expr.args[1], sp.Interval | sp.FiniteSet | sp.Union):
            return (yield expr.args[1].as_relational(expr.args[0]), scope)
        if isinstance(expr, sp.Contains):
            raise ProblemError(f"a condition on membership of {expr.args[1]!s:.60} is not supported")
        if not isinstance(expr, sp.And | sp.Or | sp.Not):
            return (yield expr.to_nnf(simplify=False), scope)
        parts = [self._truth(part) for part in (yield from self._args(expr.args, scope))]
        if isinstance(expr, sp.Not):
            return ~parts[0]
        return functools.reduce(functools.partial(graph.logic, "and" if isinstance(expr, sp.And) else "or"), parts)

    def _reduction(self, expr: sp.Basic, scope: Scope) -> Steps:
        graph, loops = self.graph, []
        for symbol, *limits in reversed(expr.limits):
            symbol = symbol.label if isinstance(symbol, sp.Idx) else symbol
            index = self._new_index(symbol.name, scope)
            loops.append((index, *(yield from self._args(limits, scope))))
            scope = scope.binding(symbol, graph.call("real", index))
        node = self._numeric((yield expr.function, scope))
        for index, low, high in reversed(loops):
            where = f"the {type(expr).__name__} over {index.data[0]} of {describe(node, 60)}"
            start, last = _limit(low, where, is_upper=False), _limit(high, where, is_upper=True)
            node = graph.reduce("sum" if isinstance(expr, sp.Sum) else "product", index, start, last + 1, node)
        return node

    def _indexed(self, expr: sp.Basic, scope: Scope) -> Steps:
        base, *indices = expr.args
        if isinstance(base, sp.IndexedBase) and not isinstance(base.label, sp.Symbol):
            base = base.label
        is_explicit = isinstance(base, sp.MatrixBase | sp.NDimArray)
        if not is_explicit and not isinstance(base, sp.IndexedBase | sp.MatrixSymbol):
            return (yield matrices.expand_element(base, *indices), scope)
        name = "a literal array" if is_explicit else base.name
        nodes = [_index(node, name) for node in (yield from self._args(indices, scope))]
        if not is_explicit:
            return self._entry(name, nodes)
        if all(node.op == "const" and 0 <= node.data < n for node, n in zip(nodes, base.shape, strict=False)):
            return (yield base[tuple(node.data for node in nodes)], scope)
        return (yield from self._literal(base, nodes, scope))

    def _literal(self, array: sp.NDimArray, indices: list[Node], scope: Scope) -> Steps:
        """An entry of a written-out matrix: a table if it holds numbers, else a choice among its formulas."""
        graph, shape = self.graph, tuple(map(int, array.shape))
        entries = yield from self._args(sp.flatten(array.tolist()), scope)
        if all(entry.op == "const" and entry.kind is Kind.REAL for entry in entries):
            if array not in self._tables:
                values = np.array([entry.data for entry in entries], float).reshape(shape)
                is_whole = np.all((values == np.rint(values)) & (abs(values) < 2**53))
                self._tables[array] = graph.table(values.astype(np.int64) if is_whole else values)
            return graph.item(self._tables[array], *indices)
        node = graph.nan
        for place, entry in zip(np.ndindex(shape), entries, strict=True):
            matches = [index.equals(k) for index, k in zip(indices, place, strict=False)]
            node = graph.select(functools.reduce(Node.__and__, matches), entry, node)
        return node

    def _derivative(self, expr: sp.Basic, scope: Scope) -> Steps:
        node = yield expr.expr, scope
        for symbol, count in expr.variable_count:
            leaf = yield symbol, scope
            if self._derive is None or not count.is_Integer or leaf.op != "item":
                raise ProblemError(f"cannot evaluate the Derivative with respect to {symbol!s:.60}")
            for _ in range(count):
                node = self._derive(node, leaf)
        return node

    def _subs(self, expr: sp.Basic, scope: Scope) -> Steps:
        points = yield from self._args(expr.point, scope)
        leaves = [self.graph.item(Array(str(symbol), (), "variable", active=True)) for symbol in expr.variables]
        inner = Scope({**scope.nodes, **dict(zip(expr.variables, leaves, strict=True))}, scope.expansions)
        return substitute((yield expr.expr, inner), dict(zip(leaves, points, strict=True)))

    def _rewritten(self, expr: sp.Basic, scope: Scope) -> Steps:
        if isinstance(expr, sp.Trace | sp.Determinant):
            return (yield (matrices.trace if isinstance(expr, sp.Trace) else matrices.determinant)(expr.arg), scope)
        return (yield expr.args[0], scope)

    def _entry(self, name: str, indices: list[Node]) -> Node:
        if self._read is None:
            raise ProblemError(f"no value for {name}")
        return self._read(name, indices)

    def _new_index(self, name: str, scope: Scope) -> Node:
        """An index that captures none of those that the scope can reach."""
        reachable = frozenset().union(*(node.free for node in scope.nodes.values()))
        return self.graph.index(name, 1 + max((index.data[1] for index in reachable), default=0))

    def _comparison(self, op: str, left: Node, right: Node) -> Node:
        if (a := as_ratio(left)) and (b := as_ratio(right)):
            left, right = a[0] * b[1], b[0] * a[1]
        return self.graph.compare(op, left, right)

    def _numeric(self, node: Node) -> Node:
        return self.graph.select(node, self.graph.one, self.graph.zero) if node.kind is Kind.BOOL else node

    def _truth(self, node: Node) -> Node:
        return node if node.kind is Kind.BOOL else ~node.equals(0)


_HANDLERS: list[tuple[type | tuple[type, ...], Callable[[Lowering, sp.Basic, Scope], Steps]]] = [
    (sp.Add, Lowering._add),
    (sp.Mul, Lowering._mul),
    (sp.Pow, Lowering._pow),
    (sp.Piecewise, Lowering._piecewise),
    (Relational, Lowering._relation),
    (BooleanAtom | BooleanFunction | sp.Contains, Lowering._boolean),
    (sp.Function | sp.Max | sp.Min, Lowering._function),
    (sp.Indexed | MatrixElement, Lowering._indexed),
    (sp.Sum | sp.Product, Lowering._reduction),
    (sp.Derivative, Lowering._derivative),
    (sp.Subs, Lowering._subs),
    (sp.Trace | sp.Determinant | sp.UnevaluatedExpr, Lowering._rewritten),
]


def _is_small_number(expr: sp.Basic) -> bool:
    """Whether it is a constant that sympy evaluates quickly. Its time is exponential in the nesting of functions."""
    parts = [(expr, 0)]
    for part, depth in parts:  # the nearest first, as a symbol is seldom far
        if part.is_symbol or not isinstance(part, sp.Expr) or part.is_Matrix or depth > _NUMBER_DEPTH:
            return False
        if isinstance(part, _POLYGAMMAS):  # at n, sympy adds up n exact fractions
            return False
        if not isinstance(part, _ALGEBRAIC):
            if len(parts) + len(part.args) > _NUMBER_SIZE:
                return False
            parts += [(arg, depth + part.is_Function) for arg in part.args]
    return True


def _evaluated(expr: sp.Basic) -> sp.Basic:
    """A constant expression as a number of Python's, or None if sympy cannot evaluate it."""
    if expr.is_Pow and expr.exp is sp.S.NegativeOne and expr.base.is_Rational:
        expr = 1 / expr.base
    if expr.is_Rational and max(abs(expr.p), expr.q) < 2**53:
        return Fraction(expr.p, expr.q)
    if expr is sp.nan or expr is sp.zoo:
        return math.nan
    try:
        value = expr if expr.is_Number else expr.evalf(40)
        number = float(value) if value.is_Number else complex(value)
    except (TypeError, ValueError, ArithmeticError):
        return None
    if math.isinf(abs(number)) and value.is_finite:
        raise ProblemError(f"the constant {value.evalf(3)} is too large for floating point; rescale the formula")
    return number


def _index(node: Node, array: str) -> Node:
    if node.varies:
        raise ProblemError(f"the index {describe(node)} of {array} depends on a variable, so it has no derivative")
    ratio = as_ratio(node, claim=True)
    if ratio is None or (ratio[0].op == "const" and ratio[1] > 1):
        raise ProblemError(f"the index {describe(node)} of {array} is not a whole number; wrap it in floor()")
    top, bottom = ratio
    if bottom == 1:
        return top
    # Where the division is not exact, the index is put out of range, for the check of indices to find.
    graph = node.graph
    is_exact = graph.call("Mod", top, graph.integer(bottom)).equals(0)
    return graph.select(is_exact, floor_divide(top, bottom), graph.integer(-1))


def _limit(node: Node, where: str, is_upper: bool) -> Node:
    if node.varies:
        raise ProblemError(f"the limit {describe(node)} of {where} depends on a variable; make that a parameter")
    if node.op == "const" and math.isinf(abs(node.data)):
        raise ProblemError(f"{where} has an infinite limit; cut it off at a finite number of terms")
    if node.op == "const" and abs(node.data) > LIMIT_OF_LOOPS:
        raise ProblemError(f"the limit {describe(node)} of {where} is too large: it can be at most {LIMIT_OF_LOOPS:,}")
    ratio = as_ratio(node, claim=True)
    if ratio is None or (ratio[1] > 1 and (not is_upper or ratio[0].op == "const")):
        raise ProblemError(f"the limit {describe(node)} of {where} is not a whole number; wrap it in floor()")
    return floor_divide(*ratio)
