"""The statements of one function, in C."""

import ast
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from types import FunctionType

from ..c.printer import wrapped
from ..names import TAKEN_IN_C, Names, comment_text
from ..statements import LINE, indent
from .declarations import Declarations
from .expressions import Expressions, Signature
from .frame import TEMPORARY, Frame
from .operations import OPERATORS, negation, select, truth
from .source import Source
from .types import INT, Array, Choice, Object, Opaque, Record, Scalar, Several, Type
from .values import SUM, Refusal, Slot, Value, converted, reads_of


class FunctionWriter:
    """Fills in ``signature``. ``writes`` are the fields that the function is known to assign."""

    def __init__(
        self,
        source: Source,
        signature: Signature,
        declarations: Declarations,
        signature_of: Callable[[FunctionType], Signature],
        writes: set[Slot] | None,
    ) -> None:
        self.source, self.signature, self._writes = source, signature, writes
        self._assignments = _count_assignments(source.tree)
        names = Names(reserved=TAKEN_IN_C)
        for name in "k", "m", "n":
            names(("length", name), name)
        for name in [*signature.parameters, *self._assignments]:
            names(name, name if name != "_" else "turn")
        self.frame = Frame(declarations, names)
        self.expressions = Expressions(source, self.frame, signature_of)
        self._arguments: list[str] = []
        self._homes: dict[str, Value] = {}  # locals that are kept where the caller wants the result

    def text(self) -> str:
        frame, signature, expressions, tree = self.frame, self.signature, self.expressions, self.source.tree
        try:
            self._begin()
        except Refusal as refusal:
            raise self.source.error(tree, refusal) from None
        frame.lines += self._suite(tree.body[bool(ast.get_docstring(tree)) :])
        signature.work = frame.size + _largest(expressions.callees)
        signature.takes_work = bool(frame.size or expressions.callees)
        signature.reads, signature.writes = expressions.reads, expressions.outside_writes
        body = frame.head + frame.lines
        words = set(re.findall(r"(?<![\w.>])\w+", re.sub(r"/\*.*?\*/", "", "\n".join(body), flags=re.DOTALL)))
        signature.lengths = words & {"k", "m", "n"}
        unused = [name for argument in self._arguments if (name := re.split(r"\W", argument)[-1]) not in words]
        arguments = [f"int64_t {length}" for length in sorted(signature.lengths)] + self._arguments
        result = signature.result.c if isinstance(signature.result, Scalar | Choice) else "void"
        arguments += ["double *work"] * signature.takes_work
        header = f"static {result} {signature.name}({', '.join(arguments) or 'void'})"
        lines = [header, "{", *indent([f"(void){name};" for name in unused] + body), "}"]
        return "\n".join(_comment(ast.get_docstring(tree) or "") + wrapped(lines))

    def _begin(self) -> None:
        frame, declare = self.frame, self.frame.declarations.declaration
        for name, kind in self.signature.parameters.items():
            is_copied = name in self._assignments and not isinstance(kind, Scalar | Choice)
            text = frame.names(("given", name), f"given_{name}") if is_copied else frame.names(name)
            value = Value(kind, text, reads=frozenset([(None, name)]), is_pointer=isinstance(kind, Record | Object))
            self._arguments.append(declare(kind, text, value.is_pointer, is_constant=True))
            if is_copied:
                frame.store(self._place(ast.Name(name), kind), value)
            else:
                self.expressions.locals[name] = value
        result, parts = self.signature.result, []
        for k, kind in enumerate(() if isinstance(result, Scalar | Choice) else getattr(result, "items", (result,)), 1):
            text = frame.names(("result", k), f"result{k}" if isinstance(result, Several) else "result")
            self._arguments.append(declare(kind, text, is_pointer=True))
            parts.append(
                Value(kind, "*" * isinstance(kind, Scalar | Choice) + text, is_pointer=isinstance(kind, Record))
            )
        self._result = parts[0] if parts and not isinstance(result, Several) else Value(result, parts=tuple(parts))
        returns = [node.value for node in ast.walk(self.source.tree) if isinstance(node, ast.Return)]
        if parts and len(returns) == 1:
            self._find_homes(returns[0], self._result)

    def _find_homes(self, node: ast.expr | None, place: Value) -> None:
        match node:
            case ast.Name(name) if name not in self.expressions.locals and isinstance(
                place.type, Array | Opaque | Record
            ):
                self._homes.setdefault(name, replace(place, reads=frozenset([(None, name)])))
            case ast.Tuple(items):
                for item, part in zip(items, place.parts, strict=False):
                    self._find_homes(item, part)
            case ast.Call(ast.Name(name), items) if isinstance(place.type, Record) and name == place.type.cls.__name__:
                for item, field in zip(items, self.frame.declarations.fields(place.type), strict=False):
                    self._find_homes(item, self.frame.field(place, field))

    def _suite(self, statements: Sequence[ast.stmt]) -> list[str]:
        lines: list[str] = []
        with self.frame.apart(lines):
            for statement in statements:
                lines += _comment(self.source.comment_above(statement.lineno))
                self.frame.release()
                self.expressions.pending = set()
                try:
                    self._statement(statement)
                except Refusal as refusal:
                    raise self.source.error(statement, refusal) from None
        return lines

    def _statement(self, node: ast.stmt) -> None:
        frame, value = self.frame, self.expressions.value
        match node:
            case ast.Assign([ast.Name(name)], ast.Call(args=args) as call) if kind := self.expressions.made_class(call):
                if name not in self.expressions.locals:
                    self.expressions.locals[name] = frame.declare(frame.names(name), kind, (None, name))
                    self.expressions.owned.add(frame.names(name))
                self.expressions.call(vars(kind.cls)["__init__"], [self.expressions.locals[name]], args, None)
            case ast.Assign([*others, target], source):
                place = self._assign(target, self._inline(value(source, lambda kind: self._place(target, kind))))
                for other in others:
                    self._assign(other, place)
            case ast.AugAssign(target, operator, source) if type(operator) in OPERATORS:
                if not isinstance((old := value(target)).type, Scalar):
                    raise Refusal("arrays are never changed in place; write a = a + b")
                self._assign(target, OPERATORS[type(operator)](old, value(source)))
            case ast.Expr(ast.Call() as call):
                if (result := self._inline(value(call))).text and isinstance(result.type, Scalar | Choice):
                    frame.lines.append(f"{result.text};")
            case ast.Return(None):
                frame.lines.append("return;")
            case ast.Return(ast.expr() as source):
                self._return(node, self._inline(value(source, lambda kind: None if self._homes else self._result)))
            case ast.If(test, body, otherwise):
                frame.block(f"if ({truth(self._inline(value(test))).text})", self._suite(body))
                if otherwise:
                    frame.block(frame.lines.pop() + " else", self._suite(otherwise))
            case ast.While(test, body, []):
                with frame.apart(lines := list[str]()):
                    condition = truth(self._inline(value(test)))
                lines += [f"if ({negation(condition).text}) break;"] * bool(lines)
                frame.block("for (;;)" if lines else f"while ({condition.text})", lines + self._suite(body))
            case ast.For(ast.Name(name), items, body, []):
                self._for(name, items, body)
            case ast.Break() | ast.Continue():
                frame.lines.append(f"{type(node).__name__.lower()};")
            case _:
                raise Refusal(f"{ast.unparse(node).splitlines()[0]!r:.60} is outside the subset")

    def _return(self, node: ast.stmt, value: Value) -> None:
        if isinstance(kind := self.signature.result, Scalar | Choice):
            if isinstance(kind, Scalar) and isinstance(value.type, Scalar):
                value = converted(value, kind)
            elif value.type != kind:
                raise Refusal(f"{self.frame.declarations.describe(value.type)} is not what the function returns")
            self.frame.lines.append(f"return {value.text};")
        else:
            self.frame.store(self._result, value)
            self.frame.lines += ["return;"] * (node is not self.source.tree.body[-1])

    def _for(self, name: str, items: ast.expr, body: list[ast.stmt]) -> None:
        """The loop's variable ends with it."""
        frame, scope = self.frame, self.expressions.locals
        outer, text, first = scope.get(name), frame.names(name), []
        if name != "_" and (outer or any(_count_assignments(statement)[name] for statement in body)):
            raise Refusal(f"the loop's variable {name} is assigned elsewhere too")
        match items:
            case ast.Call(ast.Name("range"), [limit]):
                stop = converted(self.expressions.value(limit), INT)
                stop = frame.constant(stop) if stop.reads or "(" in stop.text else stop
                counter = text if name != "_" else frame.names.numbered("turn")
                scope[name] = Value(INT, counter)
            case ast.Tuple(options) if not reads_of(*(values := list(map(self.expressions.value, options)))):
                counter, stop, chosen = frame.names.numbered("turn"), Value(INT, str(len(values))), values.pop()
                for k, earlier in reversed(list(enumerate(values))):
                    chosen = select(OPERATORS[ast.Eq](Value(INT, counter), Value(INT, str(k))), earlier, chosen)
                scope[name] = Value(chosen.type, text)
                first = [f"const {frame.declarations.declaration(chosen.type, text)} = {chosen.text};"]
            case _:
                raise Refusal("a loop must run over range(stop), or over constants that are written out")
        frame.block(
            f"for (int64_t {counter} = 0; {counter} < {stop.at_least(SUM)}; {counter}++)", first + self._suite(body)
        )
        scope.pop(name, None)

    def _assign(self, target: ast.expr, value: Value) -> Value:
        frame, scope = self.frame, self.expressions.locals
        if isinstance(target, ast.Tuple) and isinstance(value.type, Several) and len(target.elts) == len(value.parts):
            pairs = [pair for pair in zip(target.elts, value.parts, strict=True) if not self._names_again(*pair)]
            places = tuple(self._place(item, part.type) for item, part in pairs)
            frame.store(Value(value.type, parts=places), replace(value, parts=tuple(part for _, part in pairs)))
            return value
        if self._names_again(target, value):
            return value
        place = self._place(target, value.type)
        frame.store(place, value)
        if isinstance(target, ast.Name) and self._assignments[target.id] == 1 and value.length:
            scope[target.id] = replace(place, length=value.length)
        return place

    def _names_again(self, target: ast.expr, value: Value) -> bool:
        """Make a new local another name for a value, with no copy, if neither will ever change."""
        scope, frame = self.expressions.locals, self.frame
        if not isinstance(target, ast.Name) or target.id in scope or target.id in self._homes:
            return False
        is_single = self._assignments[target.id] == 1
        if isinstance(value.type, Object):
            if not is_single:
                raise Refusal("a name for an object is assigned once")
        elif value.length and is_single and not value.reads:
            scope[target.id] = value
            return True
        elif not (
            is_single and value.text and isinstance(value.type, Array | Opaque | Record) and self._is_steady(value)
        ):
            return False
        name, is_struct = frame.names(target.id), isinstance(value.type, Record | Object)
        frame.head.append(f"{frame.declarations.declaration(value.type, name, is_struct, is_constant=True)} = NULL;")
        frame.lines.append(f"{name} = {value.address if is_struct else value.text};")
        scope[target.id] = Value(value.type, name, reads=value.reads, is_pointer=is_struct)
        return True

    def _is_steady(self, value: Value) -> bool:
        if self._writes is None or TEMPORARY in value.reads or value.reads & self._writes:
            return False
        given = self.signature.parameters
        return all(self._assignments[name] + (name in given) <= 1 for owner, name in value.reads if owner is None)

    def _place(self, target: ast.expr, kind: Type) -> Value:
        frame, expressions = self.frame, self.expressions
        match target:
            case ast.Name(name):
                if name not in expressions.locals:
                    home = self._homes.get(name)
                    expressions.locals[name] = home or frame.declare(
                        frame.names(name), frame.declarations.storable(kind), (None, name)
                    )
                return expressions.locals[name]
            case ast.Attribute(owner, name) if isinstance((holder := expressions.value(owner)).type, Object):
                place = frame.field(holder, name)
                expressions.writes |= place.reads
                expressions.outside_writes |= place.reads if holder.text not in expressions.owned else set()
                return place
            case ast.Tuple(items) if isinstance(kind, Several) and len(items) == len(kind.items):
                return Value(kind, parts=tuple(self._place(*pair) for pair in zip(items, kind.items, strict=True)))
        raise Refusal(f"{ast.unparse(target)!r:.60} cannot be assigned: only names and the fields of objects can")

    def _inline(self, value: Value) -> Value:
        """Put back a call that was only moved out of its expression to keep the order of effects."""
        lines = self.frame.lines
        if lines and (moved := re.fullmatch(rf"const \w+ {re.escape(value.text)} = (.*);", lines[-1])):
            lines.pop()
            return replace(value, text=moved[1])
        return value


def _count_assignments(tree: ast.AST) -> Counter[str]:
    """One in a loop counts as several."""
    counts, left = Counter[str](), [(tree, 1)]
    while left:
        node, weight = left.pop()
        if not isinstance(node, ast.Name):
            weight = 2 if isinstance(node, ast.For | ast.While) else weight
            left += [(child, weight) for child in ast.iter_child_nodes(node)][::-1]
        elif isinstance(node.ctx, ast.Store):
            counts[node.id] += weight
    return counts


def _largest(sizes: list[Counter[tuple[str, ...]]]) -> Counter[tuple[str, ...]]:
    """A size that is no less than any of these, whatever the lengths."""
    largest: Counter[tuple[str, ...]] = Counter()
    for size in sizes:
        largest |= size
    return largest


def _comment(text: str) -> list[str]:
    lines = textwrap.wrap(" ".join(comment_text(text).replace("``", "").split()), LINE - 24)
    return [f"{' *' if k else '/*'} {line}{' */' * (k == len(lines) - 1)}" for k, line in enumerate(lines)]
