"""What a kernel is made of: nests of statements, and operations on whole arrays between them.

No pass of a nest reads what another pass of it writes. So a backend may run the passes in turn, as C does, or all at
once, as NumPy does.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from ..graph.integers import Loop
from ..graph.nodes import Array, Node
from ..program.program import Check

# No index for a plain number, one for a position in a flat array, and two for a row and a column.
Place = tuple[Node, ...]


@dataclass(frozen=True)
class Transposed:
    array: Array


@dataclass(frozen=True, eq=False)
class Listed:
    """A matrix with few entries in a row, whose columns are noted as they come. C keeps them in a ``pool``."""

    name: str
    height: Node
    width: Node
    pool: Node


@dataclass(frozen=True, eq=False)
class Sparse:
    """A matrix in compressed rows, whose pattern is worked out ahead. ``entries`` holds its numbers.

    If it ``is_symmetric``, an ``AddRow`` or ``AddOuter`` adds its transpose too.
    """

    output: str  # whose derivatives it holds
    entries: Array
    height: Node
    width: Node
    is_symmetric: bool = False


Matrix = Array | Transposed | Listed | Sparse


@dataclass(frozen=True)
class View:
    """Entries of a flat array, as an array with several axes. The offset and the strides count entries.

    The left operand of a thin product may be read through a function, which saves a copy of it.
    """

    array: Array
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    through: Literal["", "abs", "square"] = ""

    def along(self, *axes: int) -> View:
        """With only these axes, in this order."""
        shape, strides = (tuple(own[axis] for axis in axes) for own in (self.shape, self.strides))
        return replace(self, shape=shape, strides=strides)

    @property
    def transposed(self) -> View:
        """Each matrix in its last two axes."""
        count = len(self.shape)
        return self.along(*range(count - 2), count - 1, count - 2)


@dataclass(frozen=True)
class Add:
    array: Array
    place: Place
    amount: Node


@dataclass(frozen=True)
class Store:
    """No two passes store to one place."""

    array: Array
    places: tuple[Place, ...]
    amount: Node


@dataclass(frozen=True)
class KeepLarger:
    array: Array
    place: Place
    amount: Node


@dataclass(frozen=True)
class Mark:
    """Makes an entry positive where the ``condition`` holds."""

    array: Array
    place: Place
    condition: Node


@dataclass(frozen=True)
class Enter:
    """Adds to an entry whose slot is looked up once, when the pattern is."""

    target: Sparse
    place: Place
    amount: Node


@dataclass(frozen=True)
class AddRow:
    """target[row] += amount * source[at], where None is the identity. An amount of 0 skips a row that may hold NaN."""

    target: Matrix
    row: Node
    amount: Node
    source: Array | Listed | None
    at: Node


@dataclass(frozen=True)
class AddOuter:
    """target += amount * left[row]' * right[at]."""

    target: Array | Sparse
    amount: Node
    left: Listed
    row: Node
    right: Listed
    at: Node


@dataclass(frozen=True)
class Report:
    check: Check


Statement = Add | Store | KeepLarger | Mark | Enter | AddRow | AddOuter | Report


def nodes_of(statement: Statement) -> Iterator[Node]:
    match statement:
        case Report(check):
            yield from (check.condition, check.value)
        case Store(_, places, amount):
            yield from (*(index for place in places for index in place), amount)
        case Add(_, place, node) | KeepLarger(_, place, node) | Mark(_, place, node) | Enter(_, place, node):
            yield from (*place, node)
        case _:
            yield from (statement.row, statement.amount, statement.at)


@dataclass(eq=False)
class Nest:
    """Statements that run in each pass of ``loops``, or in those where ``only_if`` holds."""

    loops: tuple[Loop, ...]
    title: str = ""
    counter: Node | None = None  # an index that numbers the passes
    only_if: Node | None = None
    is_revisited: bool = False  # the backward sweep runs the same loops again
    _statements: list[Statement] = field(default_factory=list)
    _sums: dict[tuple[Array, Place], list[Node]] = field(default_factory=dict)

    def do(self, statement: Statement) -> None:
        if isinstance(statement, Add):
            self._sums.setdefault((statement.array, statement.place), []).append(statement.amount)
        else:
            self._statements.append(statement)

    @property
    def body(self) -> list[Statement]:
        """What is added to one place is summed first."""
        sums = [Add(*target, amounts[0].graph.add(*amounts)) for target, amounts in self._sums.items()]
        return [*self._statements, *sums]

    def doing(self, statements: Iterable[Statement]) -> Nest:
        """The same passes, with other statements."""
        nest = replace(self, _statements=[], _sums={})
        for statement in statements:
            nest.do(statement)
        return nest


OperationName = Literal[
    "fill",  # (array, number)
    "running_product",  # (cells, run): along each run of cells
    # (rows, run, links): along each run, rows[k] += links[k] * rows[k - 1], where no links stand for ones
    "carry",
    "carry_back",  # the transpose of that
    "clear_unused",  # (rows, used)
    "add_scaled_rows",  # (target, weights, rows)
    "add_squares",  # (half, weights, rows): with its transpose, twice the sum of weights[k] * rows[k]' * rows[k]
    "add_product",  # (target, left, right)
    "contract",  # (target, left, right, scale): target += scale * left right, for views of stacks of matrices
    # (product, left, right, used): sums again each entry that is not finite, over the entries of left that are used
    "mend_product",
    "mirror",  # (matrix): from the upper triangle to the lower
    "add_transpose",  # (matrix)
]
Operand = Matrix | View | Node | None


@dataclass(frozen=True)
class Operation:
    """Each has a function of its name in ``runtime``, and one in C. ``contract`` is spelt in several ways."""

    name: OperationName
    operands: tuple[Operand, ...]


Step = Nest | Operation


class Target(NamedTuple):
    """What the backend that will print a kernel is good at."""

    has_blas: bool = False  # and loops so slow beside it that a dense product beats any sparser way
    contracts: bool = False  # it has the operations on views
    has_residuals_by_columns: bool = False  # as the C solver takes their dense Jacobian


@dataclass
class Kernel:
    """A function of the point and the parameters. All its arrays start as zeros, but for results that it overwrites.

    A result that is a plain number is returned, and the others are filled in. Arrays that are ``kept`` are filled by a
    kernel with no ``inputs``, and read by those with some, at the same point.
    """

    name: str
    purpose: str
    results: list[Array | Transposed | Sparse]
    steps: list[Step]
    arrays: dict[Array, tuple[Node, ...]] = field(default_factory=dict)  # the workspace, with the shape of each
    listed: list[Listed] = field(default_factory=list)
    overwritten: frozenset[Array] = frozenset()
    reads_point: bool = True
    inputs: tuple[Array, ...] = ()  # vectors that it takes beside the point
    kept: dict[Array, tuple[Node, ...]] = field(default_factory=dict)

    @property
    def nests(self) -> list[Nest]:
        return [step for step in self.steps if isinstance(step, Nest)]

    @property
    def sparse(self) -> Sparse | None:
        return next((result for result in self.results if isinstance(result, Sparse)), None)


def array_of(matrix: Array | Transposed | Sparse) -> Array:
    return matrix if isinstance(matrix, Array) else matrix.array if isinstance(matrix, Transposed) else matrix.entries


def position_in(array: Array, place: Place) -> Node:
    """Of an entry, in the flat array."""
    return place[0] * array.shape[1] + place[1] if len(place) == 2 else place[0]
