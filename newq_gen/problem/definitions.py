"""The definitions in ``where``. A named quantity is put in place of its name, and shared by all that use it."""

import re
from collections.abc import Mapping

import sympy as sp
from sympy.concrete.expr_with_limits import ExprWithLimits
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom

from ..errors import ProblemError
from ..layout import listing
from .families import Each
from .flat import remade
from .symbols import unwrapped

_LEFT_SIDE = re.compile(r"\s*([^=]*?)\s*=(?!=?\s*$)")
_FORM = 'a definition is Eq(k, formula) or "k = formula", with a name on the left'


def defined_name(definition: object) -> str:
    """The name of the quantity on the left. Any other kind of definition is refused."""
    if isinstance(definition, Each):
        raise _not_a_quantity("a family")
    if isinstance(definition, bool | BooleanAtom):
        raise ProblemError(f"a definition is just {definition}; write Eq(k, formula), not k == formula")
    if isinstance(definition, str):
        left = found[1] if (found := _LEFT_SIDE.match(definition[:1000])) else ""
        if left.isidentifier():
            return left
        if re.fullmatch(r"\w+'*\s*[(\[].*[)\]]", left):
            raise _not_a_quantity(left)
        raise ProblemError(f"{_FORM}, not {definition!r:.60}")
    if not isinstance(definition, sp.Eq):
        raise ProblemError(f"{_FORM}, not a {type(definition).__name__}")
    if isinstance(definition.lhs, sp.Symbol):
        return definition.lhs.name
    if isinstance(definition.lhs, sp.Indexed | sp.IndexedBase | sp.MatrixExpr | AppliedUndef | sp.Derivative | sp.Subs):
        raise _not_a_quantity(str(definition.lhs))
    raise ProblemError(f"{_FORM}, not {type(definition.lhs).__name__} on the left")


def _not_a_quantity(what: str) -> ProblemError:
    return ProblemError(f"where defines scalars by name, and no arrays or functions, so it cannot define {what:.60}")


class Quantities:
    """Each name with the formula that it stands for, which may use the others."""

    def __init__(self, formulas: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._symbols, self._formulas = set(formulas), {symbol.name: formula for symbol, formula in formulas.items()}
        # By the address of a part, which is kept beside what it becomes.
        self._expanded: dict[int, tuple[sp.Basic, sp.Basic]] = {}
        self._constants: set[int] = set()
        for symbol in formulas:  # a circle is refused even if nothing uses it
            self.expanded(symbol)

    def expanded(self, root: sp.Basic) -> sp.Basic:
        if not self._formulas:
            return root
        stack = [root]
        pending: dict[str, int] = {}  # the names on the way down to here, each with its height on the stack
        while stack:
            part = stack[-1]
            if id(part) in self._expanded:
                stack.pop()
                continue
            is_defined = self._is_defined(part)
            if is_defined and pending.setdefault(part.name, len(stack)) != len(stack):
                raise _circular(list(pending)[list(pending).index(part.name) :])
            args = [self._formulas[part.name]] if is_defined else self._arguments(part)
            if missing := [arg for arg in args if id(arg) not in self._expanded]:
                stack += missing
                continue
            if is_defined:
                del pending[part.name]
            self._expanded[id(part)] = part, self._expanded[id(args[0])][1] if is_defined else self._rebuilt(part, args)
            is_constant = self._are_constant(args) if args else part.is_number
            if is_constant:
                self._constants.add(id(part))
        return self._expanded[id(root)][1]

    def _is_defined(self, part: sp.Basic) -> bool:
        """A name means one thing, whatever the assumptions on its symbol. But a ``Dummy`` is only itself."""
        if not isinstance(part, sp.Symbol) or part.name not in self._formulas:
            return False
        return not part.is_Dummy or part in self._symbols

    def _arguments(self, part: sp.Basic) -> list[sp.Basic]:
        """Those in which a name can be replaced."""
        if isinstance(part, sp.IndexedBase | sp.MatrixSymbol) and isinstance(part.args[0], sp.Atom):
            return []
        if isinstance(part, ExprWithLimits | sp.Subs | sp.Derivative | sp.Idx):
            for index in [part.label] if isinstance(part, sp.Idx) else map(unwrapped, part.variables):
                if self._is_defined(index):
                    raise ProblemError(
                        f"{index} is defined in where, so it cannot also be the index or the variable of a "
                        f"{type(part).__name__}; rename one"
                    )
        return [] if isinstance(part, sp.Idx | sp.CRootOf) else list(part.args)

    def _rebuilt(self, part: sp.Basic, args: list[sp.Basic]) -> sp.Basic:
        new = [self._expanded[id(arg)][1] for arg in args]
        if all(one is other for one, other in zip(new, args, strict=True)):
            return part
        is_evaluated = part.is_Pow or (isinstance(part, sp.Function) and not part.is_Piecewise)
        if is_evaluated and new[-1] is not args[-1] and self._are_constant(args):
            # In floating point, a^a^a^a overflows at once. sympy would work at it for ever.
            new[-1] = sp.Expr.__new__(sp.UnevaluatedExpr, new[-1])
        return remade(type(part), new)

    def _are_constant(self, parts: list[sp.Basic]) -> bool:
        return all(id(part) in self._constants for part in parts)


def _circular(names: list[str]) -> ProblemError:
    if len(names) == 1:
        return ProblemError(f"the definition of {names[0]} is circular: it uses {names[0]} itself")
    return ProblemError(f"the definitions of {listing(names)} are circular: each uses the next, and the last the first")
