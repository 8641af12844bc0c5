"""sympy's units and physical constants become their numbers in SI, if the dimensions agree.

A symbol is a pure number, so ``x*meter = 3*kilometer`` has the same solution in any system of units.
``x = 3*kilometer`` does not, and is refused.
"""

from collections.abc import Sequence

import sympy as sp
from sympy.core.relational import Relational
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.physics.units import Dimension, Quantity
from sympy.physics.units.prefixes import Prefix
from sympy.physics.units.systems.si import SI, dimsys_SI

from ..errors import ProblemError
from .flat import flattened, unflattened

_GRAMS = 1000  # in a kilogram: sympy's scale factors count grams
_PURE = sp.S.One
# Their arguments have one dimension, which is the result's too, or which the result does not have.
_KEEPING = sp.Add, sp.Max, sp.Min, sp.Piecewise, sp.Mod, sp.Abs, sp.re, sp.im, sp.conjugate, sp.Trace, sp.Transpose
_DROPPING = Relational, sp.atan2, sp.sign, sp.arg


def in_si(expressions: Sequence[sp.Expr], are_sides: bool) -> tuple[sp.Expr, ...]:
    """The sides of a fit are first divided by the unit of the left one, which is that of its errors too."""
    dimensions = _dimensions(expressions)
    if are_sides:
        _common(dimensions, sp.Eq(*expressions, evaluate=False))
        side = expressions[1] if expressions[0] is sp.S.Zero else expressions[0]
        unit, *others = {_unit_of(term) for term in sp.Add.make_args(side)}
        if others or _dimensions([unit]) != _dimensions([side]):
            raise ProblemError(
                f"it is unclear which unit the residuals and sigma of {side!s:.80} have; divide both sides by it"
            )
        expressions = [sp.Mul(each, 1 / unit, evaluate=False) for each in expressions]
    entries, roots = flattened(expressions)
    for place, entry in enumerate(entries):
        if not isinstance(entry, tuple):
            entries[place] = entry.xreplace({unit: _number(unit) for unit in entry.atoms(Quantity, Prefix)})
    return unflattened(entries, roots)


def _unit_of(term: sp.Expr) -> sp.Expr:
    return sp.Mul(*(each for each in sp.Mul.make_args(term) if isinstance(each.as_base_exp()[0], Quantity | Prefix)))


def _exponents(unit: Quantity) -> dict[str, sp.Expr]:
    found = dimsys_SI.get_dimensional_dependencies(SI.get_quantity_dimension(unit))
    return {str(base.name if isinstance(base, Dimension) else base): sp.S(power) for base, power in found.items()}


def _number(unit: Quantity | Prefix) -> sp.Expr:
    if isinstance(unit, Prefix):
        return unit.scale_factor
    return SI.get_quantity_scale_factor(unit) / _GRAMS ** _exponents(unit).get("mass", sp.S.Zero)


def _dimensions(roots: Sequence[sp.Basic]) -> list[sp.Expr | None]:
    """Each as a product of powers of symbols such as ``length``. None is that of 0 and infinity, which fit any."""
    found: dict[int, sp.Expr | None] = {}
    stack = list(roots)
    while stack:
        part = stack[-1]
        args = () if isinstance(part, Quantity | Prefix | sp.Atom) else part.args
        if missing := [arg for arg in args if id(arg) not in found]:
            stack += missing
        else:
            found[id(stack.pop())] = _dimension(part, [found[id(arg)] for arg in args])
    return [found[id(root)] for root in roots]


def _dimension(part: sp.Basic, args: Sequence[sp.Expr | None]) -> sp.Expr | None:
    if isinstance(part, Quantity):
        return sp.Mul(*(sp.Symbol(base, positive=True) ** power for base, power in _exponents(part).items()))
    if part.is_Number and (part.is_zero or not part.is_finite):
        return None
    if isinstance(part, sp.Mul):
        return None if None in args else sp.Mul(*args)
    if isinstance(part, _KEEPING + _DROPPING):
        common = _common(args, part)
        return common if isinstance(part, _KEEPING) else _PURE
    if isinstance(part, sp.Pow) and part.exp.is_Number:
        return None if args[0] is None else args[0] ** sp.nsimplify(part.exp)
    # The first argument of these may have any dimension.
    is_first_free = isinstance(part, sp.Sum | sp.Derivative | ExprCondPair | sp.Heaviside)
    if stray := next((each for each in args[is_first_free:] if each not in (None, _PURE)), None):
        raise _refusal(f"{type(part).__name__} takes pure numbers, but in {part!s:.80} it is given {stray}")
    return args[0] if is_first_free and not isinstance(part, sp.Heaviside) else _PURE


def _common(dimensions: Sequence[sp.Expr | None], part: sp.Basic) -> sp.Expr | None:
    distinct = list(dict.fromkeys(each for each in dimensions if each is not None))
    if len(distinct) > 1:
        first, second = ("a pure number" if each is _PURE else each for each in distinct[:2])
        raise _refusal(f"{part!s:.80} has both {first} and {second}")
    return distinct[0] if distinct else None


def _refusal(cause: str) -> ProblemError:
    return ProblemError(
        f"the units do not agree: {cause}. A symbol is a pure number, so write each with its unit, as in x*meter"
    )
