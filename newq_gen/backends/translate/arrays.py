"""What the subset does with whole arrays: making, indexing, multiplying and reducing them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .frame import Frame
from .operations import logic, select
from .types import BOOL, INT, REAL, Array, Shape, length_from, terms_of
from .values import ATOM, COMPARISON, SUM, Refusal, Value, converted, reads_of, scalar_type

# For each reduction: what it takes, its type, its start, and how it takes in an entry.
_REDUCTIONS: dict[str, tuple[object, Value, Callable[[Value, Value], str]]] = {
    "any": (BOOL, Value(BOOL, "false"), lambda total, entry: logic("||", total, entry).text),
    "all": (BOOL, Value(BOOL, "true"), lambda total, entry: logic("&&", total, entry).text),
    "sum": (BOOL, Value(INT, "0"), lambda total, entry: f"{total.text} + {converted(entry, INT).text}"),
    "max": (REAL, Value(REAL, "-INFINITY"), lambda total, entry: f"newq_maximum({total.text}, {entry.text})"),
    "min": (REAL, Value(REAL, "INFINITY"), lambda total, entry: f"newq_minimum({total.text}, {entry.text})"),
}


def shape_of(array: Value, rank: int | None = None) -> Shape:
    if not isinstance(array.type, Array) or rank not in (None, len(array.type.shape)):
        raise Refusal(f"{('an array', 'a vector', 'a matrix')[rank or 0]} is needed here")
    return array.type.shape


def view(array: Value, shape: Shape, indices: Callable[[Sequence[str]], Sequence[str]]) -> Value:
    """The entries of ``array`` in another arrangement."""
    kind = Array(shape, scalar_type(array))
    return Value(kind, entry=lambda own: array.at(indices(own)), reads=array.reads, is_shuffled=True)


def made(frame: Frame, function: object, args: list[Value]) -> Value | None:
    """The result of one of NumPy's constructors, if ``function`` is one."""
    if function not in (np.arange, np.eye, np.zeros, np.ones, np.full):
        return None
    if len(args) != 1 + (function is np.full) or not args[0].length:
        raise Refusal("an array's length must be a number, or the len() of another")
    length = args[0].length
    if function is np.arange:
        return Value(Array((length,), INT), entry=lambda own: Value(INT, own[0], SUM if " " in own[0] else ATOM))
    if function is np.eye:
        return Value(
            Array((length, length)), entry=lambda own: converted(Value(BOOL, " == ".join(own), COMPARISON), REAL)
        )
    fill = frame.computed_once(args[1]) if function is np.full else Value(REAL, "1.0" if function is np.ones else "0.0")
    return Value(Array((length,), scalar_type(fill)), entry=lambda own: fill, reads=fill.reads)


def indexed(frame: Frame, array: Value, index: Value) -> Value:
    """An entry of a vector, or a row of a matrix."""
    shape, position = shape_of(array), frame.computed_once(converted(index, INT))
    if position.text.startswith("-"):
        raise Refusal("an index must count from the front")
    if len(shape) == 1:
        return replace(array.at([position.text]), reads=reads_of(array, position))
    return replace(view(array, shape[1:], lambda own: [position.text, *own]), reads=reads_of(array, position))


def sliced(vector: Value, start: Value | None, stop: Value | None) -> Value:
    """``vector[:n]`` or ``vector[n:]``."""
    (whole,), cut = shape_of(vector, 1), start or stop
    if not cut or (start and stop) or not Counter(terms_of(cut.length)) < Counter(terms_of(str(whole))):
        raise Refusal("a slice must have one end, at a part of the vector's length")
    if stop:
        return view(vector, (stop.length,), lambda own: own)
    rest = Counter(terms_of(str(whole))) - Counter(terms_of(cut.length))
    return view(vector, (length_from(list(rest.elements())),), lambda own: [f"{cut.length} + {own[0]}"])


def concatenated(frame: Frame, first: Value, second: Value) -> Value:
    (head,), (tail,) = shape_of(first, 1), shape_of(second, 1)
    split = frame.use(head)

    def entry(own: Sequence[str]) -> Value:
        return select(
            Value(BOOL, f"{own[0]} < {split}", COMPARISON), first.at(own), second.at([f"{own[0]} - ({split})"])
        )

    kind = Array((length_from(terms_of(split) + terms_of(str(tail))),), scalar_type(entry(frame.indices[:1])))
    return Value(kind, entry=entry, reads=reads_of(first, second), is_shuffled=True)


def product(frame: Frame, left: Value, right: Value) -> Value:
    """A matrix times a vector, or a vector times a matrix."""
    is_transposed = len(shape_of(left)) == 1
    matrix, vector = (right, left) if is_transposed else (left, right)
    if len(shape_of(matrix)) != 2 or len(shape_of(vector)) != 1:
        raise Refusal("@ is for a matrix and a vector; two vectors have dot()")
    rows, columns = shape_of(matrix)
    if (inner := rows if is_transposed else columns) != shape_of(vector)[0]:
        raise Refusal(f"the lengths {inner} and {shape_of(vector)[0]} do not match")
    factors = [frame.stored(factor).text for factor in (matrix, vector)]
    result = frame.temporary(Array((columns if is_transposed else rows,)))
    arguments = ", ".join([frame.use(rows), frame.use(columns), *factors, result.text])
    frame.lines.append(f"newq_{'transposed_' * is_transposed}times({arguments});")
    return result


def method(frame: Frame, array: Value, name: str, axis: str | None) -> Value:
    shape = shape_of(array)
    if name == "diagonal" and axis is None:
        return view(array, shape_of(array, 2)[:1], lambda own: [own[0], own[0]])
    if name == "argmax" and axis is None:
        return Value(
            INT, f"newq_argmax({frame.use(shape_of(array, 1)[0])}, {frame.stored(array).text})", reads=array.reads
        )
    if name not in _REDUCTIONS:
        raise Refusal(f"the method {name} of an array is outside the subset")
    takes, start, combine = _REDUCTIONS[name]
    if scalar_type(array) is not takes:
        raise Refusal(
            f"{name}() is for {'masks' if takes is BOOL else 'numbers'}" + "; numbers have dot()" * (name == "sum")
        )
    entry = array.at(frame.indices[: len(shape)])
    if axis is None:
        total = Value(start.type, frame.names.numbered(name))
        frame.lines.append(f"{frame.declarations.declaration(total.type, total.text)} = {start.text};")
        frame.loop(shape, f"{total.text} = {combine(total, entry)};")
        return total
    if axis not in ("0", "1") or takes is not REAL:
        raise Refusal("only max() and min() take an axis, which is 0 or 1")
    kept = 1 - int(axis)
    totals = frame.temporary(Array((shape_of(array, 2)[kept],)))
    frame.store(totals, Value(totals.type, entry=lambda own: start))
    total = totals.at([frame.indices[kept]])
    frame.loop(shape, f"{total.text} = {combine(total, entry)};")
    return totals
