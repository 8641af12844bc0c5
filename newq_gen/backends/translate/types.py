"""The types of the subset, and the workspace that their values take."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

# A length is a sum of names and numbers, such as "m + n". None is an axis that broadcasts.
Shape = tuple[str | None, ...]
# A number of doubles, as a polynomial in the lengths: for each product of names, its coefficient.
Size = Counter[tuple[str, ...]]


@dataclass(frozen=True)
class Scalar:
    c: str
    rank: int  # a scalar may be assigned to one of a higher rank


BOOL, INT, REAL, COMPLEX = Scalar("bool", 0), Scalar("int64_t", 1), Scalar("double", 2), Scalar("newq_complex", 3)


@dataclass(frozen=True)
class Choice:
    """An enumeration, or an ``Outcome``."""

    cls: type
    c: str = "int"


@dataclass(frozen=True)
class Array:
    """Stored column by column. A mask is stored as doubles, like everything else in the workspace."""

    shape: Shape
    element: Scalar = REAL


@dataclass(frozen=True)
class Opaque:
    """A value of the linear algebra: a block of ``cls.DOUBLES`` numbers that only C by hand looks into."""

    cls: type


@dataclass(frozen=True)
class Record:
    """A ``NamedTuple``. Like an array, it is a value: assignment copies it."""

    cls: type


@dataclass(frozen=True)
class Object:
    """An instance of any other class. It is never copied."""

    cls: type


@dataclass(frozen=True)
class Several:
    """A tuple, which is returned or unpacked but never stored."""

    items: tuple["Type", ...]


Type = Scalar | Choice | Array | Opaque | Record | Object | Several


def terms_of(length: str) -> list[str]:
    return length.split(" + ")


def length_from(terms: list[str]) -> str:
    return " + ".join(sorted(terms))


def bound(length: str | None, lengths: Mapping[str, str]) -> str | None:
    """A callee's length in the caller's terms."""
    return length and length_from([part for term in terms_of(length) for part in terms_of(lengths.get(term, term))])


def size_of(*factors: str) -> Size:
    """The product of sums such as "n * n + 1"."""
    size: Size = Counter({(): 1})
    for factor in factors:
        product: Size = Counter()
        for names, count in size.items():
            for term in terms_of(factor):
                parts, times = term.split(" * "), count
                for number in filter(str.isdigit, parts):
                    times *= int(number)
                product[tuple(sorted([*names, *filter(str.isidentifier, parts)]))] += times
        size = product
    return size


def bound_size(size: Size, lengths: Mapping[str, str]) -> Size:
    return sum((size_of(str(count), *(lengths.get(n, n) for n in names)) for names, count in size.items()), Counter())


def size_text(size: Size) -> str:
    ordered = sorted(size.items(), key=lambda term: (-len(term[0]), term[0]))
    return " + ".join(" * ".join([str(count)] * (count > 1 or not names) + [*names]) for names, count in ordered) or "0"


def names_in(size: Size) -> set[str]:
    return {name for names in size for name in names}
