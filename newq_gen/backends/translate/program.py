"""A whole program: the functions that some entry points reach, with their types and constants."""

import re
import typing
from types import FunctionType

from .declarations import Declarations, c_name, is_by_hand
from .expressions import Signature
from .source import Source
from .statements import FunctionWriter
from .types import Array, Object, Opaque, Several, Type, names_in
from .values import Refusal


class Translation:
    """``by_hand`` is the C of the functions that are not translated, and ``leaves`` are as in ``Declarations``."""

    def __init__(self, by_hand: str, *leaves: type) -> None:
        self.declarations, self._by_hand = Declarations(*leaves), by_hand
        self._macros = set(re.findall(r"^#define (\w+)", by_hand, re.MULTILINE))
        self._signatures: dict[FunctionType, Signature | None] = {}
        self._functions: dict[str, str] = {}

    def signature_of(self, function: FunctionType) -> Signature:
        """Translates the function, if that has not been done."""
        if function not in self._signatures:
            self._signatures[function] = None
            self._signatures[function] = (
                self._declared(function) if is_by_hand(function) else self._translated(function)
            )
        if (signature := self._signatures[function]) is None:
            raise Refusal(f"{function.__name__} is recursive, so its workspace has no known size")
        return signature

    def constants(self) -> str:
        return "\n".join(self.declarations.constants.values())

    def definitions(self) -> str:
        return "\n\n".join([*self.declarations.structs.values(), *self._functions.values()])

    def _bare(self, function: FunctionType) -> Signature:
        code, hints = function.__code__, typing.get_type_hints(function, include_extras=True)
        names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        if owner := function.__qualname__.rpartition(".")[0]:
            hints["self"] = function.__globals__[owner]
        if missing := [name for name in (*names, "return") if name not in hints]:
            raise Refusal(f"{missing[0]} has no annotation")
        parameters = {name: self.declarations.type_of(hints[name]) for name in names}
        return Signature(c_name(function.__qualname__), parameters, self.declarations.type_of(hints["return"]))

    def _translated(self, function: FunctionType) -> Signature:
        source = Source(function)
        try:
            signature = self._bare(function)
        except Refusal as refusal:
            raise source.error(source.tree, refusal) from None
        # The first pass finds the fields that are assigned, which tells the second where it need not copy.
        first = FunctionWriter(source, signature, Declarations(*self.declarations.leaves), self.signature_of, None)
        first.text()
        text = FunctionWriter(source, signature, self.declarations, self.signature_of, first.expressions.writes).text()
        if clash := self.declarations.constants.keys() & self._macros:
            raise source.error(source.tree, f"the constant {min(clash)} has the name of a macro in the C by hand")
        if self._functions.setdefault(signature.name, text) is not text:
            raise source.error(source.tree, f"two functions are named {signature.name}")
        return signature

    def _declared(self, function: FunctionType) -> Signature:
        """A function by hand takes every length in its types, and the workspace if its definition names that last."""
        signature = self._bare(function)
        if not (definition := re.search(rf"^static .*\b{signature.name}\(([^)]*)\)", self._by_hand, re.MULTILINE)):
            raise Refusal(f"{function.__qualname__} has no definition in C")
        signature.lengths = set().union(*map(self._lengths, [*signature.parameters.values(), signature.result]))
        signature.takes_work = definition[1].endswith("*work")
        if isinstance(signature.parameters.get("self"), Object):  # unlike a value, it may change
            signature.writes = {(object, "the host")}
        return signature

    def _lengths(self, kind: Type) -> set[str]:
        if isinstance(kind, Several):
            return set().union(*map(self._lengths, kind.items))
        return names_in(self.declarations.size(kind)) if isinstance(kind, Array | Opaque) else set()
