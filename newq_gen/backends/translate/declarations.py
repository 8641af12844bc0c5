"""From annotations to types, and from types and constants to their declarations in C."""

import enum
import itertools
import math
import typing
from collections import Counter

from ...result import Status
from ...solver.outcomes import Outcome
from ..names import TAKEN_IN_C, Names, comment_text
from .types import (
    BOOL,
    COMPLEX,
    INT,
    REAL,
    Array,
    Choice,
    Object,
    Opaque,
    Record,
    Scalar,
    Several,
    Size,
    Type,
    length_from,
    names_in,
    size_of,
    size_text,
    terms_of,
)
from .values import ATOM, UNARY, Refusal, Value

_SCALARS = {bool: BOOL, int: INT, float: REAL, complex: COMPLEX}
_BY_HAND = "newq_gen.linalg.", "newq_gen.solver.host", "newq_gen.solver.constrained.host", "newq_gen.solver.outcomes"


def is_by_hand(thing: object) -> bool:
    """Whether a class or a function has its C in ``templates/c``."""
    return thing.__module__.startswith(_BY_HAND)


def c_name(name: str) -> str:
    return "newq_" + "_".join(part.strip("_") for part in name.split(".")[-2:])


class Declarations:
    """One program has one subclass of each class in ``leaves``' ancestry, so every call is bound when it is written."""

    def __init__(self, *leaves: type) -> None:
        self.leaves, self._members = leaves, Names(reserved=TAKEN_IN_C)
        self._fields: dict[type, dict[str, Type]] = {}
        self.constants: dict[str, str] = {}
        self.structs: dict[str, str] = {}  # and the functions that lay them out and copy them

    def type_of(self, hint: object) -> Type:
        origin, args = typing.get_origin(hint), typing.get_args(hint)
        if origin is typing.Annotated:
            shape = tuple(length_from(terms_of(str(length))) for length in args[1:] if length is not bool)
            return Array(shape, BOOL if bool in args else REAL)
        if origin is tuple:
            return Several(tuple(map(self.type_of, args)))
        if hint is type(None):
            return Several(())
        if hint in _SCALARS:
            return _SCALARS[hint]
        if not isinstance(hint, type) or hint.__module__.partition(".")[0] in ("builtins", "numpy"):
            raise Refusal(f"the type {hint} is outside the subset")
        if hint is Outcome or issubclass(hint, enum.Enum):
            return Choice(hint)
        if hasattr(hint, "DOUBLES"):
            return Opaque(hint)
        if issubclass(hint, tuple):
            return Record(hint)
        return Object(next((leaf for leaf in self.leaves if issubclass(leaf, hint)), hint))

    def fields(self, kind: Record | Object) -> dict[str, Type]:
        if kind.cls not in self._fields:
            hints = typing.get_type_hints(kind.cls, include_extras=True)
            self._fields[kind.cls] = {name: self.type_of(hint) for name, hint in hints.items()}
        return self._fields[kind.cls]

    def member(self, name: str) -> str:
        return self._members(name, name)

    def storable(self, kind: Type) -> Type:
        return Array(kind.shape) if isinstance(kind, Array) and kind.element is INT else kind

    def describe(self, kind: Type) -> str:
        if isinstance(kind, Array):
            return f"{'a mask' if kind.element is BOOL else 'an array'} of {' by '.join(map(str, kind.shape))}"
        return (
            "a tuple" if isinstance(kind, Several) else f"a {kind.c if isinstance(kind, Scalar) else kind.cls.__name__}"
        )

    def size(self, kind: Type) -> Size:
        """The workspace that a value owns. An object's fields only point to other objects."""
        if isinstance(kind, Array):
            return size_of(*map(str, kind.shape))
        if isinstance(kind, Opaque):
            return size_of(vars(kind.cls)["DOUBLES"])
        if isinstance(kind, Record | Object):
            return sum((self.size(own) for own in self.fields(kind).values() if not isinstance(own, Object)), Counter())
        return Counter()

    def declaration(self, kind: Type, name: str, is_pointer: bool = False, is_constant: bool = False) -> str:
        if isinstance(kind, Several):
            raise Refusal("a tuple must be unpacked")
        if isinstance(kind, Scalar | Choice):
            return f"{kind.c} {'*' * is_pointer}{name}"
        if isinstance(kind, Array | Opaque):
            return f"{'const ' * is_constant}double *{name}"
        return f"{'const ' * (is_constant and isinstance(kind, Record))}{self._struct(kind)} {'*' * is_pointer}{name}"

    def initial(self, kind: Type, work: str) -> str:
        """A new value's first content, or its place in the workspace."""
        if isinstance(kind, Array | Opaque):
            return f"newq_take({work}, {size_text(self.size(kind))})"
        if not isinstance(kind, Record | Object):
            return "0"
        struct, lengths = self._struct(kind), sorted(names_in(self.size(kind)))
        if (name := f"{struct}_take") not in self.structs:
            owned = {
                field: own for field, own in self.fields(kind).items() if not isinstance(own, Object) and self.size(own)
            }
            lines = [f"self.{self.member(field)} = {self.initial(own, 'work')};" for field, own in owned.items()]
            arguments = ", ".join([*(f"int64_t {length}" for length in lengths), "double **work"]) if owned else "void"
            lines = [f"{struct} self;", "memset(&self, 0, sizeof self);", *lines, "return self;"]
            self.structs[name] = _function(f"static inline {struct} {name}({arguments})", lines)
        return f"{name}({', '.join([*lengths, work] if self.size(kind) else [])})"

    def copying(self, kind: Record, source: str, target: str) -> str:
        """The statement that copies a record from one address to another."""
        struct, lengths = self._struct(kind), sorted(names_in(self.size(kind)))
        if (name := f"{struct}_copy") not in self.structs:
            lines = []
            for field, own in self.fields(kind).items():
                old, new = (f"{side}->{self.member(field)}" for side in ("from", "to"))
                if isinstance(own, Record):
                    lines.append(self.copying(own, f"&{old}", f"&{new}"))
                else:
                    size = self.size(own)
                    lines.append(f"newq_copy({size_text(size)}, {old}, {new});" if size else f"{new} = {old};")
            arguments = [*(f"int64_t {length}" for length in lengths), f"const {struct} *from", f"{struct} *to"]
            self.structs[name] = _function(f"static inline void {name}({', '.join(arguments)})", lines)
        return f"{name}({', '.join([*lengths, source, target])});"

    def literal(self, number: object) -> Value:
        if isinstance(number, bool):
            return Value(BOOL, str(number).lower())
        if not isinstance(number, int | float):
            raise Refusal(f"{number!r:.40} is outside the subset")
        text = repr(number) if math.isfinite(number) else repr(number).replace("inf", "INFINITY").replace("nan", "NAN")
        if not math.isfinite(number):
            return Value(REAL, f"(double){text}", UNARY)
        return Value(
            INT if isinstance(number, int) else REAL,
            text,
            UNARY if number < 0 else ATOM,
            length=text * (type(number) is int),
        )

    def constant(self, name: str, thing: object, comment: str = "") -> Value:
        """A constant of a module, or a member of an enumeration."""
        if isinstance(thing, Status):
            return Value(Choice(Status), f"NEWQ_{thing.name}")
        if isinstance(thing, Outcome):
            value = Value(Choice(Outcome), f"16 * {thing.number} + NEWQ_{thing.status.name}")
        elif isinstance(thing, enum.Enum):
            name, value = f"{type(thing).__name__}_{thing.name}", Value(Choice(type(thing)), str(thing.value))
        else:
            value = self.literal(thing)
        # Two solvers in one program may have constants whose names differ only by an underscore.
        stem, remark = f"NEWQ_{name.strip('_').upper()}", f"/* {comment_text(comment)} */\n" * bool(comment)
        for name in (f"{stem}_{k}" if k > 1 else stem for k in itertools.count(1)):
            line = f"static const {self.declaration(value.type, name)} = {value.text};"
            if self.constants.setdefault(name, remark + line).endswith(line):
                break
        return Value(value.type, name)

    def _struct(self, kind: Record | Object) -> str:
        name = c_name(kind.cls.__name__)
        if name not in self.structs and not is_by_hand(kind.cls):
            members = [
                f"    {self.declaration(own, self.member(field), isinstance(own, Object))};"
                for field, own in self.fields(kind).items()
            ]
            self.structs[name] = "\n".join(["typedef struct {", *members, f"}} {name};"])
        return name


def _function(header: str, lines: list[str]) -> str:
    return "\n".join([header, "{", *(f"    {line}" for line in lines), "}"])
