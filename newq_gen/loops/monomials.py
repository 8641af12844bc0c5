"""What a nest adds up, as a sum of products of factors."""

import functools
import itertools
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..graph.integers import Loop, highest, lowest
from ..graph.nodes import Array, Graph, Kind, Node, split_coefficient, substitute, walk
from .boxes import terms_of
from .tree import Place, position_in

_MOST_MONOMIALS = 8  # from one product of sums
_DEEPEST = 12  # levels of a formula that are taken apart


@dataclass(frozen=True)
class Monomial:
    """``scale`` times the ``factors`` where all the ``guards`` hold. Elsewhere it is 0, even if a factor is NaN."""

    scale: float = 1.0
    factors: tuple[Node, ...] = ()
    guards: tuple[Node, ...] = ()

    def __mul__(self, other: "Monomial") -> "Monomial":
        return Monomial(self.scale * other.scale, self.factors + other.factors, self.guards + other.guards)

    def node(self, graph: Graph) -> Node:
        node = graph.mul(graph.number(self.scale), *self.factors)
        for guard in self.guards:
            node = graph.select(guard, node, graph.zero)
        return node


@dataclass(frozen=True, eq=False)
class Term:
    """``array[place] += amount`` in each pass of ``loops``, which the ``step`` of a kernel with this number has.

    The last loop may stand for an index that is looked up in the data, ``gathered``. Then ``choice`` is among the
    factors, and is 1 where the two are equal and 0 elsewhere.
    """

    step: int
    loops: tuple[Loop, ...]
    array: Array
    place: Place
    amount: Monomial
    is_count: bool = False  # its factors are 0 or 1, and the array only notes where the sum is positive
    gathered: Node | None = None
    choice: Node | None = None

    @property
    def position(self) -> Node:
        return position_in(self.array, self.place) if self.place else self.loops[0].index.graph.integer(0)

    def own_loops(self, loops: tuple[Loop, ...]) -> tuple[Loop, ...]:
        """Without the one that stands for ``gathered``."""
        return tuple(loop for loop in loops if not (self.gathered and loop is self.loops[-1]))

    def own_nodes(self, nodes: tuple[Node, ...]) -> tuple[Node, ...]:
        """What they come to where ``choice`` is 1."""
        if not (self.gathered and self.choice):
            return nodes
        back = {self.choice: self.choice.graph.one, self.loops[-1].index: self.gathered}
        return tuple(substitute(node, back) for node in nodes)


def summands(amount: Node) -> list[Node]:
    found, pending = [], [amount]
    while pending:
        node = pending.pop()
        if node.op == "add":
            pending += reversed(node.args)
        elif node.op == "neg" and node.args[0].op == "add":
            pending += [-arg for arg in reversed(node.args[0].args)]
        else:
            found.append(node)
    return found


def monomials(node: Node, indices: int, levels: int = _DEEPEST) -> list[Monomial]:
    """Their sum is ``node``. Beyond products, only what depends on at least so many ``indices`` is taken apart."""
    graph, whole = node.graph, [Monomial(factors=(node,))]
    if node.op == "const":
        return [Monomial(float(node.data))]
    if not levels or (len(node.free) < indices and node.op not in ("mul", "neg")) or node.kind is not Kind.REAL:
        return whole

    def of(part: Node) -> list[Monomial]:
        return monomials(part, indices, levels - 1)

    def product(*sums: list[Monomial]) -> list[Monomial]:
        if math.prod(map(len, sums)) > _MOST_MONOMIALS:
            return whole
        return [functools.reduce(operator.mul, chosen) for chosen in itertools.product(*sums)]

    match node.op, node.args:
        case "mul", args:
            return product(*map(of, args))
        case "neg", (arg,):
            return product([Monomial(-1.0)], of(arg))
        case "div", (top, bottom) if len(bottom.free) < indices:
            return product(of(top), of(bottom**-1))
        case "select", (condition, then, otherwise) if graph.zero in (then, otherwise):
            guard, kept = (condition, then) if otherwise is graph.zero else (~condition, otherwise)
            return product([Monomial(guards=(guard,))], of(kept))
        case "add", args if len(args) <= _MOST_MONOMIALS:
            # A difference of numbers that are close is exact, and would lose its digits by being multiplied out.
            # Products have been rounded already.
            parts = [part for arg in args for part in of(arg)]
            return parts if all(len(part.factors) > 1 for part in parts) else whole
        case _, (arg,) if node.is_call("abs") or (node.op == "power" and node.data == 2):
            if arg.kind is Kind.REAL and len(parts := of(arg)) == 1:
                (part,) = parts
                scale = abs(part.scale) if node.op == "call" else part.scale * part.scale
                return [Monomial(scale, tuple(graph.rebuild(node, [each]) for each in part.factors), part.guards)]
    return whole


def with_gathers_as_loops(term: Term) -> Iterator[Term]:
    """The term again for each index that it looks up, with a loop over all the values that this may take."""
    amount, graph = term.amount, term.position.graph
    items = [node for node in walk(amount.factors) if node.op == "item" and node.args]
    parts = (split_coefficient(part)[1] for at in (term.position, *(n.args[0] for n in items)) for part in terms_of(at))
    for gathered in dict.fromkeys(part[0] for part in parts if len(part) == 1 and part[0].op != "index"):
        low, high = lowest(gathered, term.loops), highest(gathered, term.loops)
        if gathered.free and math.isfinite(high - low):
            loop = Loop(graph.index("choice", len(term.loops)), graph.integer(int(low)), graph.integer(int(high) + 1))
            place, factors = (
                tuple(substitute(node, {gathered: loop.index}) for node in own) for own in (term.place, amount.factors)
            )
            choice = graph.select(gathered.equals(loop.index), graph.one, graph.zero)
            yield replace(
                term,
                loops=(*term.loops, loop),
                place=place,
                amount=replace(amount, factors=(*factors, choice)),
                gathered=gathered,
                choice=choice,
            )
