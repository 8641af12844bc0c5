"""The expression graph: scalar operations, each stored once, with the cheap simplifications done on the way in.

Operations, with what ``Node.data`` holds:

- leaves: ``const`` (the number), ``index`` (name and nesting level), ``size`` (a length known at run time:
  "rows", or an ``Extent``) and ``item`` (the ``Array``; the arguments are its indices)
- arithmetic: ``add`` and ``mul`` of any number of arguments, ``neg``, ``div``, ``power`` (the constant exponent) and
  ``call`` (a name in the graph's table of functions)
- choice: ``select`` (condition, then, otherwise), ``<``, ``<=``, ``==``, ``and``, ``or``, ``not``
- reductions: ``sum``, ``product`` and ``largest`` (index, start, stop, body), where ``stop`` is excluded
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from ..errors import ProblemError
from .spelling import evaluate

NODE_LIMIT = 2_000_000
REDUCTIONS = {"sum": 0.0, "product": 1.0, "largest": -math.inf}
COMPARISONS = {"<": operator.lt, "<=": operator.le, "==": operator.eq}
_UNROLLED_TRIPS = 4
_UNROLLED_NODES = 400

# An int, a float or a complex number. Which one follows from a node's kind, and no static type can say that.
Number = Any


class Kind(IntEnum):
    BOOL = 0
    INT = 1
    REAL = 2
    COMPLEX = 3


@dataclass(frozen=True)
class Function:
    """A row of the table of functions. Its key is the name of sympy's class, where sympy has one.

    A spelling is the name of a function, or a format string over the arguments. A row with ``define`` needs none: it
    is replaced by its definition at once or, if it has ``partials`` of its own, after differentiation.
    """

    numpy: str = ""
    c: str = ""  # empty: libm lacks it
    # (graph, value, *arguments) -> the derivative by each argument, None where unknown. Default: sympy's rule.
    partials: Callable[..., Sequence[Node | None]] | None = None
    define: Callable[..., Node] | None = None
    c_complex: str = ""
    takes_complex: bool = False
    is_holomorphic: bool = True
    is_flat: bool = False  # constant between its jumps
    parity: int = 0  # 1 if even, -1 if odd
    of_real: Callable[..., Node] | None = None  # what it comes to for a real argument
    part_of: str = ""  # the function whose real or imaginary part this is
    result: str = ""  # the kind of its value, if not that of its arguments


@dataclass(eq=False)
class Array:
    """Something that is read by index. A scalar has the shape ``()``."""

    name: str
    shape: tuple[Node, ...]
    role: Literal["variable", "vector", "parameter", "table", "stage"]  # the vector is all the variables, flat
    values: np.ndarray | None = None  # a table's content, or a parameter's default
    offset: int = 0  # a variable's first place in the flat vector
    is_integer: bool = False
    is_complex: bool = False  # a parameter with one more axis: real part, imaginary part
    active: bool = False

    @property
    def flat_values(self) -> np.ndarray:
        assert self.values is not None
        return self.values.ravel()


class Node:
    """One operation. Equal expressions are the same object, and ``serial`` sorts arguments before their users."""

    __slots__ = ("active", "args", "data", "free", "graph", "has_loop", "height", "kind", "op", "serial", "varies")
    graph: Graph
    op: str
    args: tuple[Node, ...]
    data: Any
    kind: Kind
    serial: int
    height: int
    free: frozenset[Node]  # the loop indices that it depends on
    varies: bool  # it changes with the variables
    active: bool  # and may have a derivative other than zero
    has_loop: bool

    def __add__(self, other: Operand) -> Node:
        return self.graph.add(self, self._like(other))

    def __sub__(self, other: Operand) -> Node:
        return self.graph.add(self, -self._like(other))

    def __rsub__(self, other: Operand) -> Node:
        return self.graph.add(self._like(other), -self)

    def __mul__(self, other: Operand) -> Node:
        return self.graph.mul(self, self._like(other))

    def __truediv__(self, other: Operand) -> Node:
        return self.graph.div(self, self._like(other))

    def __pow__(self, exponent: float) -> Node:
        return self.graph.power(self, exponent)

    def __neg__(self) -> Node:
        return self.graph.neg(self)

    def __lt__(self, other: Operand) -> Node:
        return self.graph.compare("<", self, self._like(other))

    def __gt__(self, other: Operand) -> Node:
        return self.graph.compare("<", self._like(other), self)

    def __and__(self, other: Node) -> Node:
        return self.graph.logic("and", self, other)

    def __or__(self, other: Node) -> Node:
        return self.graph.logic("or", self, other)

    def __invert__(self) -> Node:
        return self.graph.negation(self)

    __radd__ = __add__
    __rmul__ = __mul__

    def equals(self, other: Operand) -> Node:
        return self.graph.compare("==", self, self._like(other))

    def is_const(self, value: complex) -> bool:
        return self.op == "const" and self.data == value

    def is_call(self, *names: str) -> bool:
        return self.op == "call" and self.data in names

    def _like(self, other: Operand) -> Node:
        if isinstance(other, Node):
            return other
        return self.graph.integer(int(other.real)) if self.kind is Kind.INT else self.graph.number(other)


Operand = Node | float | complex | Fraction
by_serial = operator.attrgetter("serial")
_kind = operator.attrgetter("kind")
_WITH_COEFFICIENT = ("const", "neg")
_NO_INDICES: frozenset[Node] = frozenset()


class Graph:
    """Makes nodes."""

    def __init__(self, functions: Mapping[str, Function]) -> None:
        self.functions = functions
        self._nodes: dict[tuple[Hashable, ...], Node] = {}
        # For each node that is worth naming in a message, the part of the user's formula that it computes.
        self.written: dict[Node, Node] = {}
        self.running_products: dict[tuple[Node, int], list[Node]] = {}  # of a product's factors, from either end
        self.zero, self.one, self.nan = self.number(0), self.number(1), self._make("const", (), math.nan, Kind.REAL)
        self.true, self.false = (self._make("const", (), truth, Kind.BOOL) for truth in (True, False))

    @property
    def room(self) -> int:
        """For how many more nodes."""
        return NODE_LIMIT - len(self._nodes)

    def number(self, value: Any) -> Node:
        """A real or complex constant. A ``Fraction`` is kept, so that x/3 stays an exact division."""
        if isinstance(value, complex):
            if value.imag:
                return self._make("const", (), complex(value), Kind.COMPLEX)
            value = value.real
        if not (type(value) is Fraction and _is_exact_division(value)):
            value = float(value) + 0.0
        return self._make("const", (), value, Kind.REAL) if value == value else self.nan

    def integer(self, value: int) -> Node:
        return self._make("const", (), int(value), Kind.INT)

    def index(self, name: str, level: int = 0) -> Node:
        node = self._make("index", (), (name, level), Kind.INT)
        node.free = frozenset([node])
        return node

    def size(self, name: Hashable) -> Node:
        return self._make("size", (), name, Kind.INT)

    def item(self, array: Array, *indices: Node, kind: Kind = Kind.REAL) -> Node:
        if array.role == "table" and all(index.op == "const" for index in indices):
            assert array.values is not None
            place = tuple(index.data for index in indices)
            if len(place) == array.values.ndim and all(
                0 <= k < n for k, n in zip(place, array.values.shape, strict=True)
            ):
                return self._constant(array.values[place].item(), kind)
        node = self._make("item", indices, array, kind)
        node.varies, node.active = array.role not in ("parameter", "table"), array.active
        return node

    def table(self, values: np.ndarray) -> Array:
        shape = tuple(map(self.integer, values.shape))
        return Array("table", shape, "table", values, is_integer=values.dtype.kind == "i")

    def neg(self, node: Node) -> Node:
        if node.op == "neg":
            return node.args[0]
        if node.op == "const":
            return self._constant(-node.data, node.kind)
        if node.op == "add" and node.kind is Kind.INT:
            return self.add(*map(self.neg, node.args))
        return self._make("neg", (node,), None, node.kind)

    def add(self, *terms: Node) -> Node:
        if len(terms) == 1:
            return terms[0]
        kind = max(map(_kind, terms), default=Kind.REAL)
        if kind is Kind.INT:
            terms = tuple(part for term in terms for part in (term.args if term.op == "add" else (term,)))
        constant: Number = 0
        alike: dict[tuple[Node, ...], Node] = {}
        for term in terms:
            if term.op == "const":
                constant = constant + term.data
                continue
            coefficient, factors = split_coefficient(term)
            if factors in alike:
                term = self.mul(self._constant(coefficient + split_coefficient(alike.pop(factors))[0], kind), *factors)
            if term.op != "const":
                alike[factors] = term
        kept = sorted(alike.values(), key=_unsigned_serial)
        if constant != 0 or not kept:
            kept.append(self._constant(constant, kind))
        return kept[0] if len(kept) == 1 else self._make("add", tuple(kept), None, max(map(_kind, kept)))

    def mul(self, *factors: Node) -> Node:
        if len(factors) == 2:  # most products are the chain rule's, and have nothing to simplify
            a, b = factors if factors[0].serial < factors[1].serial else factors[::-1]
            if b.op not in _WITH_COEFFICIENT and (a.op not in _WITH_COEFFICIENT or a is self.one):
                return b if a is self.one else self._make("mul", (a, b), None, max(a.kind, b.kind))
        kind = max(map(_kind, factors), default=Kind.REAL)
        coefficient: Number = 1
        kept, is_constant = [], all(factor.op == "const" for factor in factors)
        for factor in factors:
            if factor.op == "neg":
                coefficient, factor = -coefficient, factor.args[0]
            if factor.op != "const":
                kept.append(factor)
            elif is_constant or coefficient in (1, -1) or factor.data == 0 or _is_moderate(coefficient * factor.data):
                coefficient = coefficient * factor.data
            else:
                kept.append(factor)
        if coefficient == 0 or not kept:
            return self._constant(coefficient, kind)
        if len(kept) == 1 and coefficient not in (1, -1):
            inner, rest = split_coefficient(kept[0])
            if inner != 1 and _is_moderate(coefficient * inner):
                coefficient, kept = coefficient * inner, list(rest)
            if kind is Kind.INT and kept[0].op == "add" and len(kept) == 1:
                return self.add(*(term * coefficient for term in kept[0].args))
        kept.sort(key=by_serial)
        negative = coefficient.real < 0
        if coefficient not in (1, -1):
            kept.insert(0, self._constant(-coefficient if negative else coefficient, kind))
        node = kept[0] if len(kept) == 1 else self._make("mul", tuple(kept), None, max(map(_kind, kept)))
        return self.neg(node) if negative else node

    def div(self, top: Node, bottom: Node) -> Node:
        if bottom is self.one:
            return top
        if top.op == bottom.op == "const":
            return self._folded(operator.truediv, top, bottom)
        if top is self.zero:  # as for a product
            return top
        if top.op == "neg" or (top.op == "const" and top.data.real < 0):
            return -self.div(-top, bottom)
        if top is self.one:
            return self.power(bottom, -1)
        return self._make("div", (top, bottom), None, max(top.kind, bottom.kind))

    def power(self, base: Node, exponent: float) -> Node:
        exponent = int(exponent) if float(exponent).is_integer() and abs(exponent) < 2**53 else float(exponent)
        if exponent in (0, 1):
            return base if exponent else self.one
        if base.op == "const":
            return self._folded(operator.pow, base, self.number(exponent))
        if base.op == "power" and isinstance(base.data, float) and is_sum_of_squares(base.args[0]):
            return self.power(base.args[0], base.data * exponent)
        if isinstance(exponent, int):
            if base.op == "neg":
                even = self.power(base.args[0], exponent)
                return -even if exponent % 2 else even
            if base.op == "power" and isinstance(base.data, int) and abs(base.data * exponent) > 1:
                return self.power(base.args[0], base.data * exponent)
            if base.is_call("abs") and exponent % 2 == 0 and base.args[0].kind is Kind.REAL:
                return self.power(base.args[0], exponent)
        return self._make("power", (base,), exponent, base.kind)

    def call(self, name: str, *args: Node) -> Node:
        function = self.functions[name]
        constant = all(arg.op == "const" for arg in args)
        if function.define and (function.partials is None or constant):
            return function.define(self, *args)
        kind = max(map(_kind, args))
        if kind is Kind.REAL and function.of_real:
            return function.of_real(self, *args)
        if name == "pow" and args[1].op == "const" and args[1].kind is Kind.REAL:
            return self.power(args[0], args[1].data)
        if function.parity and args[0].op == "neg":
            return self.call(name, args[0].args[0]) * function.parity
        if function.parity == 1 and args[0].is_call("abs") and args[0].args[0].kind is Kind.REAL:
            return self.call(name, args[0].args[0])
        result = Kind[function.result] if function.result else kind
        if constant and (kind is not Kind.COMPLEX or function.takes_complex):
            return self._constant(evaluate(function.numpy, *(arg.data for arg in args)), result)
        node = self._make("call", args, name, result)
        node.active = node.active and not function.is_flat
        return node

    def differentiated_as(self, value: Node, other: Node) -> Node:
        """``value``, with the derivatives of ``other``."""
        return value if other is value else self.call("differentiated_as", self.call("frozen", value), other)

    def select(self, condition: Node, then: Node, otherwise: Node) -> Node:
        if condition.op == "const" or then is otherwise:
            return then if condition.data else otherwise
        if condition.op == "not":
            return self.select(condition.args[0], otherwise, then)
        if then.kind is Kind.BOOL:
            return (condition & then) | (~condition & otherwise)
        if all(branch.op == "neg" or branch is self.zero for branch in (then, otherwise)):
            return -self.select(condition, -then, -otherwise)
        return self._make("select", (condition, then, otherwise), None, max(then.kind, otherwise.kind))

    def compare(self, op: str, left: Node, right: Node) -> Node:
        if op != "==":
            left, right = (self.call("re", side) if side.kind is Kind.COMPLEX else side for side in (left, right))
        if left.op == right.op == "const":
            return self._constant(COMPARISONS[op](left.data, right.data), Kind.BOOL)
        return self._make(op, (left, right), None, Kind.BOOL)

    def logic(self, op: str, left: Node, right: Node) -> Node:
        for one, other in (left, right), (right, left):
            if one.op == "const":
                return other if one.data == (op == "and") else one
        return left if left is right else self._make(op, (left, right), None, Kind.BOOL)

    def negation(self, condition: Node) -> Node:
        if condition.op == "const":
            return self._constant(not condition.data, Kind.BOOL)
        return condition.args[0] if condition.op == "not" else self._make("not", (condition,), None, Kind.BOOL)

    def reduce(self, op: str, index: Node, start: Node, stop: Node, body: Node) -> Node:
        """``body`` combined over ``start <= index < stop``. A very short loop is written out."""
        trips = stop - start
        if body.is_const(REDUCTIONS[op]) or (trips.op == "const" and trips.data <= 0):
            return self.number(REDUCTIONS[op])
        is_short = trips.op == "const" and trips.data <= _UNROLLED_TRIPS and op != "largest"
        if is_short and (trips.data == 1 or trips.data * len(walk([body])) <= _UNROLLED_NODES):
            parts = [substitute(body, {index: start + k}) for k in range(trips.data)]
            return self.add(*parts) if op == "sum" else self.mul(*parts)
        node = self._make(op, (index, start, stop, body), None, body.kind)
        node.free, node.has_loop = (body.free - {index}) | start.free | stop.free, True
        return node

    def rebuild(self, node: Node, args: Iterable[Node]) -> Node:
        """The operation of ``node`` on other arguments."""
        if (args := tuple(args)) == node.args:
            return node
        return self.in_place_of(node, self._apply(node, args))

    def in_place_of(self, old: Node, new: Node) -> Node:
        """``new``, which messages will call what they would have called ``old``."""
        if old in self.written and new.serial > old.serial and new.args:
            is_one_pass = len(new.free) < len(old.free) and self.written[old] is old  # of a loop that is written out
            self.written.setdefault(new, new if is_one_pass else self.written[old])
            if new.op == "neg" and new.args[0].serial > old.serial:
                self.written.setdefault(new.args[0], -self.written[new])
        return new

    def call_as_written(self, name: str, *args: Node) -> Node:
        """As ``call``, but messages will show this call and not its definition."""
        node = self.call(name, *args)
        if node.args and not node.is_call(name) and self.functions[name].define:
            self.written.setdefault(node, self._make("call", args, name, node.kind))
        return node

    def _apply(self, node: Node, args: tuple[Node, ...]) -> Node:
        op = node.op
        if op in ("add", "mul", "neg", "div", "select"):
            return getattr(self, op)(*args)
        if op == "call":
            return self.call(node.data, *args)
        if op == "power":
            return self.power(args[0], node.data)
        if op == "item":
            return self.item(node.data, *args, kind=node.kind)
        if op in COMPARISONS:
            return self.compare(op, *args)
        if op in REDUCTIONS:
            return self.reduce(op, *args)
        return self.negation(*args) if op == "not" else self.logic(op, *args)

    def _constant(self, value: Number, kind: Kind) -> Node:
        if kind is Kind.BOOL:
            return self.true if value else self.false
        return self.integer(value) if kind is Kind.INT else self.number(value)

    def _folded(self, operation: Callable[..., Number], *constants: Node) -> Node:
        dtype = complex if any(node.kind is Kind.COMPLEX for node in constants) else float
        with np.errstate(all="ignore"):
            return self.number(operation(*np.array([node.data for node in constants], dtype)).item())

    def _make(self, op: str, args: tuple[Node, ...], data: Hashable, kind: Kind) -> Node:
        key = (op, args, data, kind)
        node = self._nodes.get(key)
        if node is not None:
            return node
        if len(self._nodes) >= NODE_LIMIT:
            raise too_many_operations()
        free, height, varies, active, has_loop = _NO_INDICES, 0, False, False, False
        for arg in args:
            if arg.free and not arg.free <= free:
                free = free | arg.free if free else arg.free
            if arg.height >= height:
                height = arg.height + 1
            varies, active, has_loop = varies or arg.varies, active or arg.active, has_loop or arg.has_loop
        node = self._nodes[key] = Node()
        node.graph, node.op, node.args, node.data, node.kind = self, op, args, data, kind
        node.serial, node.height, node.free, node.has_loop = len(self._nodes), height, free, has_loop
        node.varies, node.active = varies, active and kind >= Kind.REAL
        return node


def too_many_operations() -> ProblemError:
    return ProblemError(
        f"the formula and its derivatives take more than {NODE_LIMIT:,} operations; "
        "write its repeated parts with Sum, so that they stay loops"
    )


def split_coefficient(node: Node) -> tuple[Number, tuple[Node, ...]]:
    """The constant factor of ``node``, with its sign, and the other factors."""
    sign = 1
    if node.op == "neg":
        sign, node = -1, node.args[0]
    if node.op == "const":
        return node.data, ()
    if node.op != "mul":
        return sign, (node,)
    return (sign * node.args[0].data, node.args[1:]) if node.args[0].op == "const" else (sign, node.args)


def is_sum_of_squares(node: Node, depth: int = 4) -> bool:
    """Whether its form shows that it is never negative, so that its gradient is 0 wherever its value is."""
    if node.kind is not Kind.REAL or depth == 0:
        return False
    if node.op in ("add", "mul", "div", "sum"):
        return all(is_sum_of_squares(arg, depth - 1) for arg in node.args[3 * (node.op == "sum") :])
    return bool(node.data % 2 == 0 if node.op == "power" else node.op == "const" and node.data >= 0)


def walk(roots: Iterable[Node], enter: Callable[[Node], object] | None = None) -> list[Node]:
    """The nodes below ``roots``, arguments first. The walk passes through a node only if ``enter`` accepts it."""
    stack = list(roots)
    seen = set(stack)
    while stack:
        node = stack.pop()
        if enter is None or enter(node):
            for arg in node.args:
                if arg not in seen:
                    seen.add(arg)
                    stack.append(arg)
    return sorted(seen, key=by_serial)


def transform(
    roots: Iterable[Node], rule: Callable[[Node], Node], enter: Callable[[Node], object] | None = None
) -> list[Node]:
    """Apply ``rule`` to every node, from the leaves up."""
    roots = list(roots)
    new: dict[Node, Node] = {}
    for node in walk(roots, enter):
        inside = node.args and (enter is None or enter(node))
        new[node] = rule(node.graph.rebuild(node, [new[arg] for arg in node.args]) if inside else node)
    return [new[root] for root in roots]


def substitute(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """Replace nodes, all at once. An index that a reduction binds again is left alone inside it."""
    only_indices = all(node.op == "index" for node in replacements)

    def enter(node: Node) -> bool:
        if node in replacements or (only_indices and node.free.isdisjoint(replacements)):
            return False
        return not (node.op in REDUCTIONS and node.args[0] in replacements)

    new: dict[Node, Node] = {}
    for node in walk([root], enter):
        if enter(node):
            new[node] = node.graph.rebuild(node, [new[arg] for arg in node.args])
        elif node not in replacements and node.op in REDUCTIONS and node.args[0] in replacements:
            index, start, stop, body = node.args
            outer = {old: value for old, value in replacements.items() if old is not index}
            limits = [substitute(limit, replacements) for limit in (start, stop)]
            new[node] = node.graph.rebuild(node, [index, *limits, substitute(body, outer)])
        else:
            new[node] = replacements.get(node, node)
    return new[root]


def _unsigned_serial(node: Node) -> int:
    return node.args[0].serial if node.op == "neg" else node.serial


def _is_exact_division(fraction: Fraction) -> bool:
    """Whether floats hold both of its parts, but not the quotient."""
    return fraction.denominator.bit_count() > 1 and max(abs(fraction.numerator), fraction.denominator) < 2**53


def _is_moderate(coefficient: Number) -> bool:
    """Constants are merged only where that cannot overflow what the formula keeps in range."""
    return bool(1e-250 < abs(coefficient) < 1e250)
