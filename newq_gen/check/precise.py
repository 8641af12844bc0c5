"""An objective or outputs in mpmath's arithmetic, read straight from the sympy expression and not from the graph.

Several points are evaluated in one walk: whatever depends on the variables is an array with an entry for each.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import mpmath
import numpy as np
import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom, BooleanFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import ProblemError
from ..graph import matrices
from ..graph.expansions import expand_function
from ..graph.recursion import Steps, each, memoised
from ..problem.families import written_out
from ..problem.flat import parts_of
from ..problem.losses import rho
from ..problem.specification import Specification
from ..problem.symbols import unwrapped

# A number of mpmath's, an exact integer or a truth value, or an array of them.
Precise: TypeAlias = mpmath.mpf | mpmath.mpc | int | np.ndarray
Bindings = Mapping[sp.Basic, Precise]
# An equal expression of plainer parts, or else a function of numbers with its arguments.
Meaning: TypeAlias = sp.Basic | tuple[Callable[..., Precise], Sequence[sp.Basic]]
precise = np.frompyfunc(mpmath.mpmathify, 1, 1)


def precise_objective(problem: Specification, parameters: Mapping[str, np.ndarray], points: np.ndarray) -> np.ndarray:
    """The objective at each column of ``points``, which holds mpmath's numbers, at the working precision."""
    kind, rows = problem.traits, len(parameters[problem.columns[0]]) if problem.columns else 1
    reader, total = _reader(problem, parameters, points), np.zeros(points.shape[1], object)
    if kind.is_least_squares and not kind.has_data:
        z, unit = sp.Dummy(), mpmath.mpf(problem.scale) ** 2
        loss = rho(problem.loss, z)
        for term in _terms(problem, reader):
            total += reader.value(loss, {z: sum(abs(row) ** 2 for row in term) / unit}) * unit
        return total
    for row in range(rows):
        reader.replace({name: parameters[name][row, ...] for name in problem.columns})
        sigma = reader.entry(problem.sigma_name, ()) if problem.sigma_name else 1
        (term,) = kind.terms([side for (side,) in _terms(problem, reader)], sigma)
        total += abs(term) ** 2 if kind.is_least_squares or kind.is_complex else term
    return total / mpmath.mpf(rows if kind.is_mean else 1)


def precise_outputs(function: Specification, parameters: Mapping[str, np.ndarray], points: np.ndarray) -> np.ndarray:
    """A row for each output, with a column for each of ``points``."""
    terms = _terms(function, _reader(function, parameters, points))
    return np.array([np.broadcast_to(row * mpmath.mpf(1), points.shape[1]) for term in terms for row in term])


def _reader(problem: Specification, parameters: Mapping[str, np.ndarray], points: np.ndarray) -> "_Reader":
    layout = problem.layout
    arrays: dict[str, Any] = {name: np.array(size) for name, size in problem.sizes.items()} | dict(parameters)
    for name, place in layout.places.items():
        arrays[name] = (
            points[0] + 1j * points[1] if layout.is_complex else points[place].reshape(*layout.shapes[name], -1)
        )
    return _Reader(arrays)


def _terms(problem: Specification, reader: "_Reader") -> Iterator[list[np.ndarray]]:
    for term in written_out(problem.parts, lambda end, indices: int(mpmath.floor(reader.value(end, indices)))):
        yield [np.asarray(reader.value(problem.expressions[place], indices), object) for place, indices in term]


class _Reader:
    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self._arrays = arrays
        self._loops: dict[tuple[object, ...], Precise] = {}
        # By the address of a part, which is kept beside its entry. sympy's hashes would walk shared parts as a tree.
        self._notes: dict[int, tuple[Any, Any]] = {}

    def replace(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._arrays.update(arrays)
        self._loops.clear()

    def entry(self, name: str, place: tuple[int, ...]) -> Precise:
        found = self._arrays[name][place]
        return found if isinstance(found, np.ndarray) else mpmath.mpmathify(found.item())

    def value(self, expr: sp.Basic, bindings: Bindings) -> Precise:
        return memoised(lambda part: self._steps(part, bindings), key=id)(expr)

    def _noted(self, expr: sp.Basic, make: Callable[[Any], Any]) -> Any:
        if id(expr) not in self._notes:
            self._notes[id(expr)] = expr, make(expr)
        return self._notes[id(expr)][1]

    def _steps(self, expr: sp.Basic, bindings: Bindings) -> Steps:
        expr = unwrapped(expr)
        if isinstance(expr, sp.Symbol):
            return bindings[expr] if expr in bindings else self.entry(expr.name, ())
        if not expr.args:
            return self._noted(expr, _constant)
        if expr.is_Add or expr.is_Mul:
            parts = yield from each(expr.args)
            return _snapped(_combined(parts, is_sum=expr.is_Add))
        if expr.is_Pow:
            return _power(*(yield from each(expr.args)))
        if isinstance(expr, sp.Indexed | MatrixElement):
            return (yield from self._element(expr))
        if isinstance(expr, sp.Sum | sp.Product):
            return self._loop(expr, bindings)
        if isinstance(expr, sp.Piecewise):
            return (yield from self._piecewise(expr))
        if isinstance(expr, sp.And | sp.Or):
            return (yield from self._logic(expr))
        if isinstance(expr, sp.Subs):
            points = yield from each(expr.point)
            return self.value(expr.expr, {**bindings, **dict(zip(expr.variables, points, strict=True))})
        meaning = self._noted(expr, _meaning)
        if isinstance(meaning, sp.Basic):
            return (yield meaning)
        function, arguments = meaning
        return function(*(yield from each(arguments)))

    def _element(self, expr: sp.Basic) -> Steps:
        base, *indices = expr.args
        if isinstance(base, sp.IndexedBase) and not isinstance(base.label, sp.Symbol):
            base = base.label
        if not isinstance(base, sp.IndexedBase | sp.MatrixSymbol | sp.MatrixBase | sp.NDimArray):
            return (yield self._noted(expr, lambda _: matrices.expand_element(base, *indices)))
        place = tuple(map(int, (yield from each(indices))))
        return (yield base[place]) if isinstance(base, sp.MatrixBase | sp.NDimArray) else self.entry(base.name, place)

    def _loop(self, expr: sp.Basic, bindings: Bindings) -> Precise:
        """An inner loop is run once for each value of the outer indices that it uses."""
        used = self._noted(expr, _symbols_in)
        outer = [value for symbol, value in bindings.items() if symbol in used]
        if any(isinstance(value, np.ndarray) for value in outer):
            return self._reduced(expr, expr.limits, bindings)
        if (key := (id(expr), *outer)) not in self._loops:
            self._loops[key] = self._reduced(expr, expr.limits, bindings)
        return self._loops[key]

    def _reduced(self, expr: sp.Basic, limits: tuple[sp.Tuple, ...], bindings: Bindings) -> Precise:
        if not limits:
            return self.value(expr.function, bindings)
        index, low, high = limits[-1]
        steps = range(int(mpmath.ceil(self.value(low, bindings))), int(mpmath.floor(self.value(high, bindings))) + 1)
        terms = (self._reduced(expr, limits[:-1], {**bindings, unwrapped(index): k}) for k in steps)
        return _combined(terms, is_sum=isinstance(expr, sp.Sum))

    def _piecewise(self, expr: sp.Basic) -> Steps:
        """A branch that no point takes is not read, since its indices may be out of range."""
        value, undecided = mpmath.nan, np.True_
        for branch, condition in (pair.args for pair in expr.args):
            taken = undecided & np.asarray((yield condition), bool)
            if taken.all():
                return (yield branch)
            if taken.any():
                value, undecided = np.where(taken, (yield branch), value), undecided & ~taken
            if not undecided.any():
                break
        return value

    def _logic(self, expr: sp.Basic) -> Steps:
        """A condition that reads no array may guard the indices of those that do, so it goes first."""
        is_and = isinstance(expr, sp.And)
        truth = np.bool_(is_and)
        for part in self._noted(expr, lambda _: sorted(expr.args, key=lambda arg: arg.has(sp.Indexed))):
            truth = (np.logical_and if is_and else np.logical_or)(truth, np.asarray((yield part), bool))
            if (truth != is_and).all():
                break
        return truth.astype(object) if truth.ndim else bool(truth)


def _symbols_in(expr: sp.Basic) -> set[sp.Basic]:
    return {part for part in parts_of([expr]) if isinstance(part, sp.Symbol)}


def _constant(atom: sp.Basic) -> Precise:
    if isinstance(atom, BooleanAtom) or atom.is_Integer:
        return int(bool(atom)) if isinstance(atom, BooleanAtom) else int(atom)
    return mpmath.nan if atom in (sp.nan, sp.zoo) else atom._to_mpmath(mpmath.mp.prec)


def _combined(parts: Iterable[Precise], is_sum: bool) -> Precise:
    """The sum or the product. An array goes on the left: mpmath takes long to find that it is not a number."""
    combine, parts = operator.add if is_sum else operator.mul, iter(parts)
    total = next(parts, 0 if is_sum else 1)
    for part in parts:
        total = combine(part, total) if isinstance(part, np.ndarray) else combine(total, part)
    return total


def _snapped(value: Precise) -> Precise:
    """A constant that misses a whole number by rounding alone is that number, as 3 * (1/3) must be under a floor."""
    if isinstance(value, mpmath.mpf) and abs(value - (whole := mpmath.nint(value))) < 16 * mpmath.eps * abs(value):
        return whole
    return value


def _elementwise(function: Callable[..., Precise], count: int) -> Callable[..., Precise]:
    def total(*args: Precise) -> Precise:
        try:
            return function(*args)
        except (ArithmeticError, ValueError, TypeError):  # a pole, or a complex number where a real one must be
            return mpmath.nan

    return np.frompyfunc(total, count, 1)


_power = _elementwise(lambda base, exponent: mpmath.mpmathify(base) ** exponent, 2)
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq}


def _meaning(expr: sp.Basic) -> Meaning:
    if isinstance(expr, Relational):
        return _elementwise(_COMPARISONS.get(expr.rel_op, operator.ne), 2), expr.args
    if isinstance(expr, sp.Not):
        return _elementwise(operator.not_, 1), expr.args
    if isinstance(expr, sp.Contains):
        return expr.args[1].as_relational(expr.args[0])
    if isinstance(expr, BooleanFunction):
        return expr.to_nnf(simplify=False)
    if isinstance(expr, sp.Trace | sp.Determinant):
        return (matrices.trace if isinstance(expr, sp.Trace) else matrices.determinant)(expr.arg)
    if isinstance(expr, sp.erfcinv):  # which neither mpmath nor evalf has
        return sp.erfinv(1 - expr.args[0])
    if type(expr) is sp.KroneckerDelta and len(expr.args) == 3:  # it is 0 outside a range
        first, second, limits = expr.args
        return _elementwise(lambda a, b, low, high: int(low <= a == b <= high), 4), (first, second, *limits)
    if isinstance(expr, sp.UnevaluatedExpr):
        return expr.args[0]
    if isinstance(expr, sp.Derivative):
        if (derivative := expr.expr.diff(*expr.variable_count)).has(expr):
            raise ProblemError(f"sympy cannot evaluate {expr!s:.60}, so there is nothing to check against")
        return derivative
    return _function(expr)


def _function(call: sp.Basic) -> Meaning:
    kind = type(call)
    if kind is sp.hyper:
        upper, arguments = len(call.ap), [*call.ap, *call.bq, call.argument]
        return _elementwise(lambda *a: mpmath.hyper(a[:upper], a[upper:-1], a[-1]), len(arguments)), arguments
    if (known := _from_mpmath(call.func, len(call.args))) is not None:
        return known, call.args
    stand_ins = [arg if not isinstance(arg, sp.Expr) or arg.is_Number else sp.Dummy() for arg in call.args]
    bound = [(dummy, arg) for dummy, arg in zip(stand_ins, call.args, strict=True) if dummy is not arg]
    expanded = expand_function(sp.Basic.__new__(kind, *stand_ins))
    return (
        sp.Expr.__new__(sp.Subs, expanded, *(sp.Tuple(*part) for part in zip(*bound, strict=True)))
        if bound
        else expanded
    )


@functools.cache
def _from_mpmath(kind: type, count: int) -> Callable[..., Precise] | None:
    """One of sympy's own functions, by mpmath's of that name, or else by sympy's evalf."""
    if not (kind.__module__ or "").startswith("sympy."):
        return None
    stand_ins = sp.symbols(f"a:{count}")
    translated = sp.lambdify(stand_ins, kind(*stand_ins), "mpmath")

    def evaluate(*args: Precise) -> Precise:
        try:
            return translated(*map(mpmath.mpmathify, args))
        except NameError:
            return kind(*(sp.sympify(int(a) if mpmath.isint(a) else a) for a in args))._to_mpmath(mpmath.mp.prec)

    return _elementwise(evaluate, count)
