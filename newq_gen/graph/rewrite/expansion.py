"""The power series of a formula about the zero of one of its parts, from the same rules that give its derivatives."""

import cmath
import math
from collections.abc import Callable, Mapping

from ...errors import ProblemError
from ..definitions import power_logarithm
from ..functions import FUNCTIONS
from ..nodes import Array, Kind, Node, substitute
from ..rules import derivative, partial
from .factors import OPERATIONS, affine, factorise, is_product, linear_terms, multiply, radicand
from .identities import is_zero
from .series import MOST_ZEROS, TERMS, Composition, Integral, NoSeries, Polynomial, Series, Sum

_DEPTH = 12
_MOST_NODES = 300  # that are looked into for one anchor; the others count as coefficients
# f(a + h) = f(a)*even(h) + f'(a)*odd(h)
_WAVES = {"sin": ("cos", "sin"), "cos": ("cos", "sin"), "sinh": ("cosh", "sinh"), "cosh": ("cosh", "sinh")}
_STAND_IN = Array("t", (), "variable", active=True)


class Taylor(Series):
    """Of a function of one argument, about a point that may hold symbols."""

    def __init__(self, function: Callable[[Node], Node], centre: Node) -> None:
        super().__init__(0)
        self.is_numeric, self.centre = False, centre
        self._variable = centre.graph.item(_STAND_IN, kind=centre.kind)
        self._derivatives = [function(self._variable)]

    def derivative(self, order: int, point: Node) -> Node:
        while len(self._derivatives) <= order:
            try:
                self._derivatives.append(derivative(self._derivatives[-1], self._variable))
            except ProblemError:
                raise NoSeries from None
        return substitute(self._derivatives[order], {self._variable: point})

    def _coefficient(self, k: int) -> Node:
        return self.derivative(k, self.centre) * (1 / math.factorial(k))


class Expansion:
    """Series in t, where t is the value of ``anchor``. ``equals`` maps a node to one that is expanded in its place.

    With ``is_symbolic``, any part that is not seen to change with t is a coefficient. That is never wrong: what holds
    for all values of a coefficient holds for one that happens to follow t. Without it, only numbers are.
    """

    def __init__(self, anchor: Node, equals: Mapping[Node, Node], is_symbolic: bool) -> None:
        self.anchor, self._equals, self._is_symbolic = anchor, equals, is_symbolic
        self._square = radicand(anchor)
        self._series: dict[Node, Series | None] = {}
        self._solve_for_a_part(self._square or anchor)

    def __call__(self, node: Node, depth: int = _DEPTH) -> Series:
        if node not in self._series:
            self._series[node] = None
            self._series[node] = series = self._expanded(node, depth - 1)
            series.node = node
        if (known := self._series[node]) is None:
            raise NoSeries
        return known

    def _solve_for_a_part(self, line: Node) -> None:
        """The anchor a - b makes a equal to b + t."""
        terms = linear_terms(line)
        choices = [
            (len(factors), factor.height, factor.serial, term, factor)
            for term in terms
            for factors in [factorise(term, highest=1)[1]]
            for factor, power in factors.items()
            if power == 1 and len(terms) > 1
        ]
        if choices:
            *_, term, part = min(choices, key=lambda choice: choice[:3])
            coefficient, factors = factorise(term, highest=1)
            del factors[part]
            slope = multiply(line.graph, coefficient, factors) ** -1
            rest = line.graph.add(*(other for other in terms if other is not term))
            series = self._line(-rest * slope, slope, self._square is not None)
            if series.is_numeric or self._is_symbolic:
                self._series[part], series.node = series, part

    @staticmethod
    def _line(constant: object, slope: object, is_in_square: bool) -> Series:
        return Polynomial(constant, *[0.0] * is_in_square, slope)

    def _expanded(self, node: Node, depth: int) -> Series:
        if node.op == "const":
            return Polynomial(node)
        for line in filter(None, (self.anchor, self._square)):
            if found := affine(node, line):
                return self._line(*found, line is self._square)
        is_open = depth >= 0 and len(node.args) <= TERMS and node.kind >= Kind.REAL
        if not is_open or (self._is_symbolic and len(self._series) > _MOST_NODES):
            return self._constant(node)
        if (other := self._equals.get(node) or in_plain_functions(node)) is not None:
            series = self(other, depth)
            if _is_constant(series):
                return self._constant(node)
            return self._of_power(node, depth) or series if node.is_call("pow", "power_minus_one") else series
        if is_product(node) and (split := _split_off(node, self.anchor)):
            return Polynomial(0.0, 1.0) ** split[0] * self(split[1], depth)
        if node.op not in OPERATIONS:
            return self._constant(node)
        if node.is_call("with_slopes") and self._is_symbolic:  # a function of its first argument, however long
            x = node.args[0]
            function = Taylor(lambda at: substitute(node, {x: at}), self._at_zero(inner := self(x, depth)))
            return self._constant(node) if _is_constant(inner) else Composition(function, _change(inner))
        args = [self(arg, depth) for arg in node.args]
        if all(map(_is_constant, args)):
            return self._constant(node)
        if node.op == "add":
            return Sum(*args)
        if node.op == "call":
            return self._of_call(node, args)
        if node.op == "power":
            if node.data % 1 and self._square is None and args[0].trimmed().order:  # sqrt(t**2) is |t|
                raise NoSeries
            return args[0] ** node.data
        if node.op == "div":
            return args[0] * args[1] ** -1
        return Polynomial(-1.0) * args[0] if node.op == "neg" else math.prod(args[1:], start=args[0])

    def _constant(self, node: Node) -> Series:
        if not self._is_symbolic:
            raise NoSeries
        return Polynomial(node)

    def _of_power(self, node: Node, depth: int) -> Series | None:
        """With a first coefficient that is still a power, so that p**1 is seen to be p."""
        base, exponent = args = [self(arg, depth).trimmed() for arg in node.args]
        if base.order or exponent.order < 0 or self._at_zero(base).op == "const":
            return None
        graph, value = node.graph, node.graph.call("pow", *map(self._at_zero, args))
        rise = _composed("expm1", [graph.zero], 0, _change(self(power_logarithm(*node.args), depth)))
        return Sum(Polynomial(value - node.is_call("power_minus_one")), Polynomial(value) * rise)

    def _of_call(self, node: Node, args: list[Series]) -> Series:
        graph, function = node.graph, FUNCTIONS[node.data]
        if not function.is_holomorphic or function.is_flat:
            return self._constant(node)
        args = [arg.trimmed() if arg.order < 0 else arg for arg in args]
        if any(arg.order < 0 for arg in args):
            raise NoSeries
        centre = [self._at_zero(arg) for arg in args]
        if any(part.op == "const" and part.data.imag for part in centre):
            raise NoSeries
        value = graph.call(node.data, *centre)
        if value.op == "const" and not cmath.isfinite(value.data):  # a pole, as of coth, shows in the definition
            if function.define is None:
                raise NoSeries
            return self(function.define(graph, *node.args))
        moving = [position for position, arg in enumerate(args) if not _is_constant(arg)]
        if value.op == "const" and all(arg.is_numeric for arg in args):
            return Integral(value.data * 1.0, [args[k] for k in moving], lambda k: self._slope(node, moving[k]))
        if len(moving) > 1 or not self._is_symbolic:
            raise NoSeries
        return _composed(node.data, centre, moving[0], _change(args[moving[0]]))

    def _at_zero(self, series: Series) -> Node:
        graph, value = self.anchor.graph, series.at(0)
        if not isinstance(value, Node):
            return graph.number(value)
        return graph.one if not _is_constant(series) and is_zero(value - 1) else value

    def _slope(self, node: Node, position: int) -> Series:
        try:
            slope = self(partial(node, position))
        except ProblemError:
            raise NoSeries from None
        if not slope.is_numeric or (slope.order < 0 and slope.trimmed().order < 0):
            raise NoSeries
        return slope


def in_plain_functions(node: Node) -> Node | None:
    """An equal formula in which the zeros, and the square roots behind them, can be seen."""
    call = node.graph.call
    match (node.data, *node.args) if node.op == "call" else None:
        case "pow", base, exponent:
            return call("exp", power_logarithm(base, exponent))
        case "power_minus_one", base, exponent:
            return call("expm1", power_logarithm(base, exponent))
        case "sinc", x:
            return call("sin", x) / x
        case "acos", x if x.kind is Kind.REAL:
            return 2 * call("asin", (0.5 * (1 - x)) ** 0.5)
        case "acosh", x if x.kind is Kind.REAL:
            return 2 * call("asinh", (0.5 * (x - 1)) ** 0.5)
        case "atan2", y, x:
            return 2 * call("atan", y / ((x**2 + y**2) ** 0.5 + x))
    return None


def _composed(name: str, centre: list[Node], position: int, change: Series) -> Series:
    """A function's series, where its argument is ``centre`` plus ``change``. Some carry over from a fixed point."""
    graph, point = centre[0].graph, centre[position]

    def function(argument: Node) -> Node:
        return graph.call(name, *centre[:position], argument, *centre[position + 1 :])

    value = function(point)
    if all(part.op == "const" for part in centre):
        variable = graph.item(_STAND_IN, kind=point.kind)
        return Composition(Expansion(variable, {}, is_symbolic=False)(function(point + variable)), change)
    if name in ("exp", "expm1"):
        rise = Polynomial(graph.call("exp", point)) * _composed("expm1", [graph.zero], 0, change)
    elif name in ("log", "log1p"):
        rise = _composed("log1p", [graph.zero], 0, change * Polynomial((point + (name == "log1p")) ** -1))
    elif name in _WAVES:
        even, odd = (_composed(each, [graph.zero], 0, change) for each in _WAVES[name])
        return Sum(Polynomial(value) * even, Polynomial(Taylor(function, point)[1]) * odd)
    else:
        return Composition(Taylor(function, point), change)
    return Sum(Polynomial(value), rise)


def _change(series: Series) -> Series:
    if series.trimmed().order < 0:
        raise NoSeries
    return series.from_power(1).trimmed()


def _is_constant(series: Series) -> bool:
    return isinstance(series, Polynomial) and len(series.coefficients) == 1


def _split_off(product: Node, anchor: Node) -> tuple[int, Node] | None:
    """The n and the rest with product = anchor**n * rest, where the anchor is a product too, as q*R is."""
    if not is_product(anchor):
        return None
    (coefficient, factors), (scale, own) = factorise(product), factorise(anchor)
    order, *others = {factors.pop(factor, 0) / exponent for factor, exponent in own.items()}
    if others or order not in range(-MOST_ZEROS, MOST_ZEROS) or order == 0:
        return None
    return int(order), multiply(product.graph, coefficient / scale ** int(order), factors)
