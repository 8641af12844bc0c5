"""Expressions on their way to C. One of arrays stays a formula for its entries until it is stored, in one loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from .types import BOOL, COMPLEX, REAL, Array, Scalar, Type

CHOICE, OR, AND, COMPARISON, SUM, PRODUCT, UNARY, ATOM = range(8)
# Something that can be assigned: a field, as (class, name), or a local, as (None, name).
Slot = tuple[type | None, str]


class Refusal(Exception):
    """What is wrong with a construct. The function that holds it adds the file and the line."""


@dataclass(frozen=True)
class Value:
    type: Type
    text: str = ""  # of a scalar, or of the place where anything else is stored
    precedence: int = ATOM
    reads: frozenset[Slot] = frozenset()
    entry: Callable[[Sequence[str]], "Value"] | None = None  # of an array that is not stored, by its indices
    parts: tuple["Value", ...] = ()  # of a tuple, or of a record that is not stored
    is_pointer: bool = False  # ``text`` is the address of a struct
    is_shuffled: bool = False  # an entry may come from another position of what it reads
    length: str = ""  # the length that a whole number stands for

    def at_least(self, precedence: int) -> str:
        return self.text if self.precedence >= precedence else f"({self.text})"

    @property
    def address(self) -> str:
        return self.text if self.is_pointer else f"&{self.text}"

    def member(self, name: str) -> str:
        return f"{self.text}{'->' if self.is_pointer else '.'}{name}"

    def at(self, indices: Sequence[str]) -> "Value":
        """The entry of an array, which broadcasts as in NumPy; or a scalar itself."""
        if not isinstance(self.type, Array):
            return self
        own = indices[len(indices) - len(self.type.shape) :]
        if self.entry:
            return self.entry(own)
        place = self.place(own)
        return Value(BOOL, f"{place} != 0", COMPARISON) if self.type.element is BOOL else Value(REAL, place)

    def place(self, indices: Sequence[str]) -> str:
        assert isinstance(self.type, Array)
        if len(indices) == 1:
            return f"{self.text}[{indices[0]}]"
        column, rows = (text if " " not in text else f"({text})" for text in (indices[1], str(self.type.shape[0])))
        return f"{self.text}[{column} * {rows} + {indices[0]}]"


def reads_of(*values: Value) -> frozenset[Slot]:
    return frozenset[Slot]().union(*(value.reads for value in values))


def scalar_type(value: Value) -> Scalar:
    kind = value.type.element if isinstance(value.type, Array) else value.type
    if not isinstance(kind, Scalar):
        raise Refusal("a number or an array is needed here")
    return kind


def converted(value: Value, to: Scalar) -> Value:
    """A number as one of a type that holds it."""
    kind = scalar_type(value)
    if kind is to or to is COMPLEX and kind is REAL:
        return value
    if kind.rank > to.rank:
        raise Refusal(f"a {kind.c} cannot stand for a {to.c}")
    if value.text.lstrip("-").isdigit() and to.rank >= REAL.rank:
        return replace(value, type=REAL, text=f"{value.text}.0")
    to = REAL if to is COMPLEX else to
    return replace(value, type=to, text=f"({to.c}){value.at_least(UNARY)}", precedence=UNARY)


def called(kind: Type, name: str, *args: Value) -> Value:
    return Value(kind, f"{name}({', '.join(arg.text for arg in args)})", reads=reads_of(*args))


def joined(kind: Type, left: Value, operator: str, right: Value, precedence: int) -> Value:
    """Floating point is not associative, so the right side keeps its brackets. Compilers want more around logic."""
    least = COMPARISON if precedence <= AND else precedence + 1
    first = left.at_least(precedence if left.precedence == precedence != COMPARISON else least)
    second = right.at_least(precedence if right.precedence == precedence <= AND else least)
    return Value(kind, f"{first} {operator} {second}", precedence, reads_of(left, right))
