"""Python's expressions as values, with the statements that must run before them."""

import ast
import builtins
import enum
import inspect
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import FunctionType, ModuleType

from ...result import Status
from ...solver.outcomes import Outcome
from . import arrays
from .frame import TEMPORARY, Frame
from .operations import ELEMENTWISE, ON_SCALARS, OPERATORS, logic, negation, select, truth
from .source import Source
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
    bound,
    bound_size,
)
from .values import ATOM, SUM, Refusal, Slot, Value, called, converted, reads_of

# Offers, for a result of some type, the place where it is wanted in the end.
Destination = Callable[[Type], Value | None]


@dataclass
class Signature:
    """In C a function takes its lengths, its parameters, places for its results, and the workspace."""

    name: str
    parameters: dict[str, Type]
    result: Type
    lengths: set[str] = field(default_factory=set)
    takes_work: bool = False
    work: Size = field(default_factory=Counter)
    # The fields that it reads and assigns, with all that it calls.
    reads: set[Slot] = field(default_factory=set)
    writes: set[Slot] = field(default_factory=set)


class Expressions:
    def __init__(self, source: Source, frame: Frame, signature_of: Callable[[FunctionType], Signature]) -> None:
        self.source, self.frame, self.signature_of = source, frame, signature_of
        self.locals: dict[str, Value] = {}
        self.used: set[str] = set()
        self.owned: set[str] = set()  # the objects that this function makes
        self.reads: set[Slot] = set()
        self.writes: set[Slot] = set()
        self.outside_writes: set[Slot] = set()  # those that a caller can see
        self.callees: list[Size] = []
        self.pending: set[Slot] = set()  # fields that this statement has read, but may not have used yet

    def value(self, node: ast.expr, into: Destination | None = None) -> Value:
        frame, earlier = self.frame, set(self.pending)
        match node:
            case ast.Constant(number):
                return frame.declarations.literal(number)
            case ast.Name(name) if name in self.locals:
                self.used.add(name)
                return self.locals[name]
            case ast.Name() | ast.Attribute() if self._is_global(node):
                return self._constant(node)
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), name)
            case ast.Tuple(items):
                parts = tuple(map(self.value, items))
                return Value(Several(tuple(part.type for part in parts)), parts=parts, reads=reads_of(*parts))
            case ast.UnaryOp(ast.Not(), operand):
                return negation(self.value(operand))
            case ast.UnaryOp(operator, operand) if type(operator) in OPERATORS:
                value = self.value(operand)
                if isinstance(operator, ast.Invert) and not isinstance(value.type, Array):
                    raise Refusal("~ is for masks; one truth value has 'not'")
                return frame.elementwise(OPERATORS[type(operator)], value)
            case ast.BinOp(left, ast.MatMult(), right):
                if isinstance((matrix := self.value(left)).type, Opaque):
                    return self.call(self._method(matrix, "__matmul__"), [matrix], [right], into)
                return arrays.product(frame, matrix, self.value(right))
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                return frame.elementwise(OPERATORS[type(operator)], self.value(left), self.value(right))
            case ast.BoolOp(operator, [first, *rest]):
                value = self.value(first)
                for other in rest:
                    read, self.pending = self.pending, set(earlier)  # if a call follows, the left side is stored first
                    value = self._short_circuit(value, isinstance(operator, ast.And), lambda: self.value(other))  # noqa: B023
                    self.pending |= read & value.reads
                return value
            case ast.Compare(left, operators, rights):
                return self._comparison(self.value(left), operators, rights)
            case ast.IfExp(test, then, otherwise):
                condition = truth(self.value(test))
                read, self.pending = self.pending, set(earlier)  # if a call follows, the test has been made
                value = self._conditional(condition, then, otherwise)
                self.pending |= read & value.reads
                return value
            case ast.Subscript(owner, index):
                return self._subscript(owner, index)
            case ast.Call():
                return self._any_call(node, into)
        raise Refusal(f"{ast.unparse(node)!r:.60} is outside the subset")

    def call(
        self, function: FunctionType, given: list[Value], nodes: Sequence[ast.expr], into: Destination | None
    ) -> Value:
        frame, callee, earlier = self.frame, self.signature_of(function), set(self.pending)
        args = [*given, *map(self.value, nodes)]
        if len(args) != len(callee.parameters):
            raise Refusal(f"{function.__name__} takes {len(callee.parameters)} arguments, all by position")
        if clash := earlier & callee.writes - reads_of(*given):
            raise Refusal(
                f"{function.__name__} assigns {min(name for _, name in clash)}, which this statement has read"
            )
        lengths: dict[str, str] = {}
        args = [self._argument(*pair, callee, lengths) for pair in zip(args, callee.parameters.values(), strict=True)]
        own = {arg.type.cls for arg in args if isinstance(arg.type, Object) and arg.text in self.owned}
        own -= {arg.type.cls for arg in args if isinstance(arg.type, Object) and arg.text not in self.owned}
        self.reads |= {slot for slot in callee.reads if slot[0] not in own}
        self.outside_writes |= {slot for slot in callee.writes if slot[0] not in own}
        self.writes |= callee.writes
        texts = [frame.use(bound(length, lengths)) for length in sorted(callee.lengths)]
        texts += [arg.address if isinstance(arg.type, Record | Object) else arg.text for arg in args]
        if callee.takes_work:
            self.callees.append(bound_size(callee.work, lengths))
        result, reads = _with_lengths(callee.result, lengths), reads_of(*args) | callee.reads
        if isinstance(result, Scalar | Choice):
            value = Value(result, f"{callee.name}({', '.join(texts + ['work'] * callee.takes_work)})", reads=reads)
            self.pending = earlier if callee.writes else self.pending | callee.reads
            return frame.constant(value) if callee.writes else value
        place = self._result_place(result, into and into(result), reads | callee.writes)
        for part in place.parts if isinstance(result, Several) else [place]:
            texts.append(part.text if isinstance(part.type, Array | Opaque) else part.address)
        frame.lines.append(f"{callee.name}({', '.join(texts + ['work'] * callee.takes_work)});")
        self.pending = earlier
        return place

    def global_object(self, node: ast.expr) -> object:
        if isinstance(node, ast.Attribute):
            return getattr(self.global_object(node.value), node.attr)
        assert isinstance(node, ast.Name)
        if node.id not in self.source.globals and not hasattr(builtins, node.id):
            raise Refusal(f"{node.id} has no value here")
        return self.source.globals.get(node.id, getattr(builtins, node.id, None))

    def made_class(self, node: ast.expr) -> Object | None:
        """The type of the object that a call makes, if it makes one."""
        thing = isinstance(node, ast.Call) and self._is_global(node.func) and self.global_object(node.func)
        is_own = isinstance(thing, type) and isinstance(thing.__init__, FunctionType)  # type: ignore[misc]
        return kind if is_own and isinstance(kind := self.frame.declarations.type_of(thing), Object) else None

    def _is_global(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Attribute):
            return self._is_global(node.value) and isinstance(
                self.global_object(node.value), ModuleType | enum.EnumMeta
            )
        return isinstance(node, ast.Name) and node.id not in self.locals

    def _constant(self, node: ast.Name | ast.Attribute) -> Value:
        thing, declarations = self.global_object(node), self.frame.declarations
        if isinstance(node, ast.Name):
            return declarations.constant(node.id, thing, self.source.comment_on(node.id))
        return declarations.constant("", thing) if isinstance(thing, enum.Enum) else declarations.literal(thing)

    def _attribute(self, owner: Value, name: str) -> Value:
        if isinstance(owner.type, Record | Object):
            value = self.frame.field(owner, name)
            if isinstance(owner.type, Object) and not isinstance(value.type, Object):
                self.pending |= value.reads
                self.reads |= value.reads if owner.text not in self.owned else set()
            return value
        if owner.type == Choice(Outcome) and name == "status":
            return called(Choice(Status), "newq_Outcome_status", owner)
        if owner.type is COMPLEX and name in ("real", "imag"):
            return called(REAL, f"c{name}", owner)
        if name == "T":
            return arrays.view(owner, arrays.shape_of(owner, 2)[::-1], lambda own: own[::-1])
        raise Refusal(f"the attribute {name} is outside the subset")

    def _subscript(self, owner: ast.expr, index: ast.expr) -> Value:
        match owner, index:
            case ast.Attribute(attr="r_"), ast.Tuple([first, second]):
                return arrays.concatenated(self.frame, self.value(first), self.value(second))
            case _, ast.Tuple([ast.Slice(None, None, None), ast.Constant(None)]):
                vector = self.value(owner)
                return arrays.view(vector, (*arrays.shape_of(vector, 1), None), lambda own: own[:1])
            case _, ast.Slice(start, stop, None):
                return arrays.sliced(self.value(owner), *(self.value(end) if end else None for end in (start, stop)))
        whole, position = self.value(owner), self.value(index)
        if isinstance(whole.type, Several) and position.text.isdigit():
            return whole.parts[int(position.text)]
        if position.type is not INT:
            raise Refusal("an index must be a whole number; masks choose with np.where")
        return arrays.indexed(self.frame, whole, position)

    def _comparison(self, left: Value, operators: Sequence[ast.cmpop], rights: Sequence[ast.expr]) -> Value:
        operator, frame = operators[0], self.frame
        if isinstance(operator, ast.In | ast.NotIn):
            left, among = frame.computed_once(left), Value(BOOL, "false")
            if len(operators) > 1 or not isinstance(rights[0], ast.Tuple):
                raise Refusal("'in' needs a tuple that is written out")
            for k, item in enumerate(rights[0].elts):
                same = OPERATORS[ast.Is](left, self.value(item))
                among = logic("||", among, same) if k else same
            return among if isinstance(operator, ast.In) else negation(among)
        right = self.value(rights[0])
        if len(operators) == 1:
            return frame.elementwise(OPERATORS[type(operator)], left, right)
        right = frame.computed_once(right)
        first = OPERATORS[type(operator)](left, right)
        return self._short_circuit(first, True, lambda: self._comparison(right, operators[1:], rights[1:]))

    def _short_circuit(self, left: Value, is_and: bool, later: Callable[[], Value]) -> Value:
        frame, lines = self.frame, list[str]()
        with frame.apart(lines):
            right = truth(later())
        if not lines:
            return logic("&&" if is_and else "||", left, right)
        result = left if left.reads == {TEMPORARY} and left.text.isidentifier() else frame.copy(truth(left))
        with frame.apart(lines):
            frame.store(result, right)
        frame.block(f"if ({result.text if is_and else negation(result).text})", lines)
        return result

    def _conditional(self, test: Value, *branches: ast.expr) -> Value:
        frame, blocks, values = self.frame, [list[str](), list[str]()], []
        for lines, branch in zip(blocks, branches, strict=True):
            with frame.apart(lines):
                values.append(self.value(branch))
        kind = values[0].type
        if not any(blocks) and isinstance(kind, Scalar | Choice):
            return select(test, *values)
        result = frame.temporary(
            select(test, *values).type if isinstance(kind, Scalar) else frame.declarations.storable(kind)
        )
        for lines, value in zip(blocks, values, strict=True):
            with frame.apart(lines):
                frame.store(result, value)
        frame.block(f"if ({test.text})", blocks[0])
        frame.block(frame.lines.pop() + " else", blocks[1])
        return result

    def _any_call(self, node: ast.Call, into: Destination | None) -> Value:
        frame, keywords = self.frame, {keyword.arg: ast.unparse(keyword.value) for keyword in node.keywords}
        match node.func:
            case ast.Attribute(ast.Call(ast.Name("super")), name):
                owner = self.value(ast.Name("self"))
                return self.call(self._method(owner, name, self.source.owner), [owner], node.args, into)
            case ast.Attribute(receiver, name) if not self._is_global(node.func):
                owner = self.value(receiver)
                if isinstance(owner.type, Array) and not node.args and keywords.keys() <= {"axis"}:
                    return arrays.method(frame, owner, name, keywords.get("axis"))
                if owner.type is COMPLEX and name == "conjugate":
                    return called(COMPLEX, "conj", owner)
                if not keywords:
                    return self.call(self._method(owner, name), [owner], node.args, into)
        if keywords or not self._is_global(node.func):
            raise Refusal(f"{ast.unparse(node)!r:.60} is outside the subset")
        function = self.global_object(node.func)
        if isinstance(function, FunctionType) and not function.__module__.startswith("numpy"):
            return self.call(function, [], node.args, into)
        args = list(map(self.value, node.args))
        if function in ELEMENTWISE and ELEMENTWISE[function][0] == len(args):
            return frame.elementwise(ELEMENTWISE[function][1], *args)
        if function in ON_SCALARS and all(isinstance(arg.type, Scalar) for arg in args):
            return ON_SCALARS[function](*args)
        if function is len:
            length = frame.use(arrays.shape_of(args[0])[0])
            return Value(INT, length, SUM if " " in length else ATOM, length=length)
        if isinstance(function, type) and issubclass(function, tuple) and function is not tuple:
            return Value(Record(function), parts=tuple(args), reads=reads_of(*args))
        if self.made_class(node):
            raise Refusal("an object is made by a statement of its own, as in descent = Descent(...)")
        if array := arrays.made(frame, function, args):
            return array
        raise Refusal(f"this call of {ast.unparse(node.func)} is outside the subset")

    def _method(self, owner: Value, name: str, after: str = "") -> FunctionType:
        """With ``after``, the method that ``super()`` finds in that class."""
        classes = list(getattr(owner.type, "cls", object).__mro__)
        classes = classes[[cls.__name__ for cls in classes].index(after) + 1 :] if after else classes
        method = next((vars(cls)[name] for cls in classes if name in vars(cls)), None)
        if not inspect.isfunction(method):
            raise Refusal(f"the method {name} is outside the subset")
        return method

    def _argument(self, value: Value, wanted: Type, callee: Signature, lengths: dict[str, str]) -> Value:
        frame = self.frame
        if isinstance(wanted, Scalar) and isinstance(value.type, Scalar):
            return converted(value, wanted)
        if isinstance(wanted, Array) and isinstance(value.type, Array) and wanted.shape == ("k",):
            lengths.setdefault("k", str(value.type.shape[0]))
        if (expected := _with_lengths(wanted, lengths)) != frame.declarations.storable(value.type):
            raise Refusal(
                f"{frame.declarations.describe(value.type)} cannot stand for {frame.declarations.describe(expected)}"
            )
        # In Python, an argument keeps its value when the field that it came from is assigned.
        is_at_risk = value.reads & callee.writes and isinstance(wanted, Array | Opaque | Record)
        return frame.copy(value) if is_at_risk else frame.stored(value)

    def _result_place(self, kind: Type, offer: Value | None, touched: frozenset[Slot]) -> Value:
        """The callee writes straight to the place on offer, if it cannot see that place."""
        if isinstance(kind, Several):
            offers = offer.parts if offer and len(offer.parts) == len(kind.items) else [None] * len(kind.items)
            parts = tuple(self._result_place(*pair, touched) for pair in zip(kind.items, offers, strict=True))
            return Value(kind, parts=parts, reads=reads_of(*parts))
        return offer if offer and offer.type == kind and not offer.reads & touched else self.frame.temporary(kind)


def _with_lengths(kind: Type, lengths: dict[str, str]) -> Type:
    if isinstance(kind, Several):
        return Several(tuple(_with_lengths(item, lengths) for item in kind.items))
    return (
        Array(tuple(bound(length, lengths) for length in kind.shape), kind.element) if isinstance(kind, Array) else kind
    )
