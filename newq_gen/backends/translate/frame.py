"""The body of one C function as it is written: its lines, its locals, and its share of the workspace."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..names import Names
from ..statements import indent
from .declarations import Declarations
from .operations import Operation
from .types import (
    Array,
    Choice,
    Object,
    Opaque,
    Record,
    Scalar,
    Several,
    Shape,
    Size,
    Type,
    names_in,
    size_of,
    size_text,
)
from .values import ATOM, Refusal, Slot, Value, converted, reads_of, scalar_type

TEMPORARY: Slot = None, ""


class Frame:
    """Everything is declared at the top. Temporaries are used again by later statements."""

    def __init__(self, declarations: Declarations, names: Names) -> None:
        self.declarations, self.names = declarations, names
        self.head: list[str] = []
        self.lines: list[str] = []
        self.size: Size = Counter()
        self.lengths: set[str] = set()
        self.indices = names("first index", "i"), names("second index", "j")
        self._busy: list[Value] = []
        self._spare: list[Value] = []

    def declare(self, name: str, kind: Type, slot: Slot) -> Value:
        size = self.declarations.size(kind)
        self.size += size
        self.lengths |= names_in(size)
        self.head.append(f"{self.declarations.declaration(kind, name)} = {self.declarations.initial(kind, '&work')};")
        return Value(kind, name, reads=frozenset([slot]))

    def temporary(self, kind: Type) -> Value:
        if isinstance(kind, Several):
            return Value(kind, parts=tuple(map(self.temporary, kind.items)), reads=frozenset([TEMPORARY]))
        value = next((each for each in self._spare if each.type == kind), None)
        if value:
            self._spare.remove(value)
        self._busy.append(value or self.declare(self.names.numbered("t"), kind, TEMPORARY))
        return self._busy[-1]

    def release(self) -> None:
        self._spare, self._busy = self._spare + self._busy, []

    def constant(self, value: Value) -> Value:
        """A scalar that is computed here and now."""
        name = self.names.numbered("t")
        self.lines.append(f"const {self.declarations.declaration(value.type, name)} = {value.text};")
        return Value(value.type, name, length=value.length)

    def computed_once(self, value: Value) -> Value:
        return self.constant(value) if isinstance(value.type, Scalar) and "(" in value.text else value

    @contextlib.contextmanager
    def apart(self, lines: list[str]) -> Iterator[None]:
        """Write into ``lines`` for a while."""
        outer, self.lines = self.lines, lines
        try:
            yield
        finally:
            self.lines = outer

    def block(self, header: str, lines: list[str]) -> None:
        self.lines += [f"{header} {{", *indent(lines), "}"]

    def use(self, length: str | None) -> str:
        if length is None:
            raise Refusal("this axis has no length of its own")
        self.lengths |= names_in(size_of(length))
        return length

    def loop(self, shape: Shape, statement: str) -> None:
        """``statement`` for every entry, column by column."""
        headers = [
            f"for (int64_t {i} = 0; {i} < {self.use(n)}; {i}++)" for i, n in zip(self.indices, shape, strict=False)
        ]
        inner = f"{headers[0]} {statement}"
        self.lines += [inner] if len(headers) == 1 else [headers[1], *indent([inner])]

    def elementwise(self, operation: Operation, *args: Value) -> Value:
        shapes = [arg.type.shape for arg in args if isinstance(arg.type, Array)]
        if not shapes:
            return operation(*args)
        parts = list(map(self.computed_once, args))

        def entry(indices: Sequence[str]) -> Value:
            return operation(*(part.at(indices) for part in parts))

        shape = _broadcast(shapes)
        kind = Array(shape, scalar_type(entry(self.indices[: len(shape)])))
        return Value(kind, entry=entry, reads=reads_of(*parts), is_shuffled=any(arg.is_shuffled for arg in args))

    def stored(self, value: Value) -> Value:
        """The value itself if it has a place, and else a temporary."""
        return value if value.text else self.copy(value)

    def copy(self, value: Value) -> Value:
        place = self.temporary(self.declarations.storable(value.type))
        self.store(place, value)
        return replace(place, length=value.length)

    def store(self, place: Value, value: Value) -> None:
        kind = place.type
        if place.text and place.text == value.text:
            return
        if isinstance(kind, Scalar):
            self.lines.append(f"{place.text} = {converted(self._require(value, Scalar), kind).text};")
        elif isinstance(kind, Several):
            self._store_parts(place.parts, self._require(value, Several).parts)
        elif self.declarations.storable(value.type) != kind:
            raise Refusal(
                f"{self.declarations.describe(value.type)} cannot stand for {self.declarations.describe(kind)}"
            )
        elif isinstance(kind, Choice):
            self.lines.append(f"{place.text} = {value.text};")
        elif isinstance(kind, Array):
            value = self.copy(value) if value.is_shuffled and value.reads & place.reads else value
            indices = self.indices[: len(kind.shape)]
            entry = value.place(indices) if value.text else value.at(indices).text
            self.loop(kind.shape, f"{place.place(indices)} = {entry};")
        elif isinstance(kind, Opaque):
            size = size_text(self.declarations.size(kind))
            self.lines.append(f"newq_copy({self.use(size)}, {value.text}, {place.text});")
        elif isinstance(kind, Record) and value.parts:
            self._store_parts([self.field(place, name) for name in self.declarations.fields(kind)], value.parts)
        elif isinstance(kind, Record):
            self.lengths |= names_in(self.declarations.size(kind))
            self.lines.append(self.declarations.copying(kind, value.address, place.address))
        else:
            self.lines.append(f"{place.text} = {value.address};")

    def field(self, owner: Value, name: str) -> Value:
        assert isinstance(owner.type, Record | Object)
        fields = self.declarations.fields(owner.type)
        if name not in fields:
            raise Refusal(f"{owner.type.cls.__name__} declares no field {name}")
        if owner.parts:
            return owner.parts[list(fields).index(name)]
        reads = owner.reads if isinstance(owner.type, Record) else frozenset([(owner.type.cls, name)])
        text = owner.member(self.declarations.member(name))
        return Value(fields[name], text, ATOM, reads, is_pointer=isinstance(fields[name], Object))

    def _store_parts(self, places: Sequence[Value], values: Sequence[Value]) -> None:
        """All at once, as in Python: no value may see what an earlier one has overwritten."""
        if len(places) != len(values):
            raise Refusal(f"{len(values)} values cannot fill {len(places)} places")
        safe = [
            self.copy(value) if value.reads & reads_of(*places[:k]) and not isinstance(value.type, Object) else value
            for k, value in enumerate(values)
        ]
        for place, value in zip(places, safe, strict=True):
            self.store(place, value)

    def _require(self, value: Value, family: type) -> Value:
        if not isinstance(value.type, family):
            raise Refusal(f"{self.declarations.describe(value.type)} does not fit here")
        return value


def _broadcast(shapes: list[Shape]) -> Shape:
    rank = max(map(len, shapes))
    axes = [
        {length for length in axis if length}
        for axis in zip(*((None,) * (rank - len(s)) + s for s in shapes), strict=True)
    ]
    if clash := next((axis for axis in axes if len(axis) > 1), None):
        raise Refusal(f"the lengths {' and '.join(sorted(clash))} do not match")
    return tuple(axis.pop() if axis else None for axis in axes)
