"""Puts back the conditions that sympy lifts out of an inner loop.

``Sum`` moves every ``Piecewise`` to the top of its term, even out of an inner ``Sum`` whose index the condition reads:
Sum(sqrt(Sum(Piecewise((r, Ne(i, j)), (0, True)), j)), i) becomes Sum(Piecewise((sqrt(Sum(r, j)), Ne(i, j)), ...), i),
where j is loose. The branches differ only where the ``Piecewise`` stood, which shows where it belongs.
"""

from collections.abc import Callable, Collection, Hashable, Sequence

import sympy as sp

from ..errors import ProblemError
from .flat import parts_of, remade
from .symbols import Usage, unwrapped


def unfolded(expressions: Sequence[sp.Expr], usage: Usage) -> tuple[sp.Expr, ...]:
    repairs = {}
    for loop in usage.loops:
        if isinstance(loop.function, sp.Piecewise):
            branches, conditions = zip(*(pair.args for pair in loop.function.args), strict=True)
            read = {part for part in parts_of(conditions) if isinstance(part, sp.Symbol)} - _indices(loop)
            free = {symbol for symbol in read if symbol.name in usage.symbols}
            if free and (loose := free & _bound_in(branches)):
                repairs[loop] = _with_term(loop, _merged(branches, conditions, loose))
    return tuple(expression.xreplace(repairs) if repairs else expression for expression in expressions)


def _merged(branches: Sequence[sp.Expr], conditions: Sequence[sp.Expr], loose: set[sp.Expr]) -> sp.Expr:
    """One formula for all the branches, with each choice between them inside the loops over the ``loose`` indices."""
    first = branches[0]
    if all(branch == first for branch in branches):
        return first
    if not loose & _bound_in(branches):
        # Any index that is still loose belongs to another sum, so its value cannot matter here.
        settled = (condition.xreplace(dict.fromkeys(loose, sp.S.Zero)) for condition in conditions)
        return sp.Piecewise(*zip(branches, settled, strict=True), evaluate=False)
    if join := next((kind for kind in (sp.Add, sp.Mul) if any(isinstance(branch, kind) for branch in branches)), None):
        columns = _matched([join.make_args(branch) for branch in branches], join, loose)
        return join(*(_merged(column, conditions, loose) for column in columns))
    is_loop = isinstance(first, sp.Sum | sp.Product)
    if len({(b.func, b.limits if is_loop and b.func == first.func else len(b.args)) for b in branches}) > 1:
        raise _refusal(loose)
    if is_loop:
        return _with_term(first, _merged([branch.function for branch in branches], conditions, loose - _indices(first)))
    columns = list(zip(*(branch.args for branch in branches), strict=True))
    return first.func(*(_merged(column, conditions, loose) for column in columns), evaluate=False)


def _matched(
    rows: list[Sequence[sp.Expr]], join: Callable[..., sp.Expr], loose: set[sp.Expr]
) -> list[Sequence[sp.Expr]]:
    """The terms or factors of each branch, in columns: first all that hold no such loop, then the others by form."""
    plain = [join(*(part for part in row if not loose & _bound_in([part]))) for row in rows]
    looped = [[part for part in row if loose & _bound_in([part])] for row in rows]
    forms = [{_form(part): part for part in row} for row in looped]
    if any(len(own) != len(row) or own.keys() != forms[0].keys() for own, row in zip(forms, looped, strict=True)):
        raise _refusal(loose)
    return [plain, *([own[form] for own in forms] for form in forms[0])]


def _form(part: sp.Expr) -> Hashable:
    """``part`` without the terms of its loops."""
    blanks = {loop: sp.Symbol(f"{loop.func.__name__}{loop.limits}") for loop in part.atoms(sp.Sum, sp.Product)}
    return part.xreplace(blanks)


def _with_term(loop: sp.Expr, term: sp.Expr) -> sp.Expr:
    """Made without the constructor, which would lift the condition out again."""
    return remade(loop.func, [term, *loop.limits])


def _indices(loop: sp.Expr) -> set[sp.Expr]:
    return {unwrapped(limits[0]) for limits in loop.limits}


def _bound_in(parts: Collection[sp.Expr]) -> set[sp.Expr]:
    return {index for loop in parts_of(parts) if isinstance(loop, sp.Sum | sp.Product) for index in _indices(loop)}


def _refusal(loose: set[sp.Expr]) -> ProblemError:
    index = min(map(str, loose))
    return ProblemError(
        f"sympy moved a Piecewise on {index} out of the inner sum over {index}, and where it stood cannot be told; "
        "give each inner sum an index of its own, or put the condition into the limits or a KroneckerDelta"
    )
