"""The arguments of a ``Problem``, from the forms that users give to the one that the pipeline reads."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from ..errors import ProblemError
from ..layout import ByName, Layout, PointLike, listing, name_of
from .symbols import Usage, find_usage, is_function_of_time, is_named, natural_order, shape_of, time_of, unwrapped

VARIABLE_LIMIT = 100_000_000

Formula: TypeAlias = sp.Basic | str
Variables = Formula | Iterable[Formula]
Definitions = Formula | Iterable[Formula]
Starts = PointLike | Sequence[PointLike]


def by_name(mapping: object, what: str) -> dict[str, Any]:
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping):
        raise ProblemError(f"{what} must map symbols or their names to values, not be a {type(mapping).__name__}")
    named = {name_of(key): value for key, value in mapping.items()}
    if len(named) < len(mapping):
        names = [name_of(key) for key in mapping]
        raise ProblemError(f"{what} gives {next(name for name in names if names.count(name) > 1)} twice")
    return named


def first_mapping(start: object) -> ByName | None:
    first = start[0] if isinstance(start, list | tuple) and start else start
    return first if isinstance(first, Mapping) else None


def resolve(key: Any, usage: Usage, what: str) -> sp.Basic:
    """The formula's own symbol for a symbol or a name."""
    key = unwrapped(key)
    if (isinstance(key, str) or is_named(key)) and name_of(key) in usage.defined:
        raise ProblemError(f"{what} {key} is defined in where, so it cannot also have a start or a value of its own")
    if is_function_of_time(key):
        if usage.functions.get(name_of(key), key) != key:
            raise ProblemError(f"{what} {key} differs from the formula's function of that name, in time or assumptions")
        key = sp.Symbol(name_of(key))
    if is_named(key):
        found = usage.symbols.get(key.name, key)
        if shape_of(found) is not None and shape_of(key) not in (None, (), shape_of(found)):
            raise ProblemError(f"{what} {key.name} has shape {shape_of(key)}, but {shape_of(found)} in the formula")
        return key if shape_of(found) is None else found
    if isinstance(key, sp.Indexed):
        raise ProblemError(f"{what} {key} is one entry; give the whole array {key.base}, and fix entries by bounds")
    if not isinstance(key, str):
        raise ProblemError(
            f"{what} {key!s:.60} must be a Symbol, an IndexedBase, a MatrixSymbol, a function of time or a name"
        )
    times = (time_of(function).name for function in usage.functions.values())
    if key not in usage.symbols and key not in usage.sizes and key not in times:
        known = listing(sorted(usage.symbols, key=natural_order)) or "no symbols"
        raise ProblemError(f"{what} {key} is not in the formula, which has {known}")
    return usage.symbols.get(key, sp.Symbol(key))


def choose_variables(variables: object, start: object, usage: Usage, taken: set[str]) -> list[sp.Basic]:
    indices = usage.indices | usage.family_indices
    remedy = "give a start or a value" if variables is None else "add to the variables, or give a value"
    if variables is None:
        variables = first_mapping(start) or _default_variables(usage, taken | indices | usage.limits.keys())
    elif isinstance(variables, str) or is_named(variables) or is_function_of_time(variables):
        variables = [variables]
    elif isinstance(variables, set | frozenset):
        variables = sorted(variables, key=lambda key: natural_order(name_of(key)))
    elif isinstance(variables, np.ndarray):
        variables = variables.ravel()
    elif not hasattr(variables, "__iter__") and not isinstance(variables, sp.MatrixBase):
        raise ProblemError(f"variables must be a sequence of symbols, not {variables!s:.60}")
    chosen: dict[str, sp.Basic] = {}
    for key in variables:
        symbol = resolve(key, usage, "the variable")
        if symbol.name in taken:
            raise ProblemError(f"{symbol.name} is a variable, so it cannot also be given a value as a parameter")
        if symbol.name in chosen:
            raise ProblemError(f"the variable {symbol.name} is listed twice")
        chosen[symbol.name] = symbol
    if missing := sorted(usage.symbols.keys() - chosen.keys() - taken, key=natural_order):
        if loose := [name for name in missing if name in indices]:
            raise ProblemError(
                f"no value for {loose[0]}, which is an index that is left free: make a family with "
                f"each(item, ({loose[0]}, first, last)), put it in a Sum, or give it a value among the parameters"
                f"{_loop_hint(loose[0], usage)}"
            )
        if limiting := [name for name in missing if name in usage.limits]:
            raise ProblemError(
                f"no value for {limiting[0]}, which is in a limit of {usage.limits[limiting[0]]}: "
                "give it among the parameters"
            )
        hint = _function_hint(missing, usage) or _loop_hint(missing[0], usage)
        raise ProblemError(f"no value for {listing(missing)}: {remedy} among the parameters{hint}")
    if not chosen:
        raise ProblemError("the problem has no variables")
    return list(chosen.values())


def _default_variables(usage: Usage, taken: set[str]) -> list[str]:
    """Of undefined functions, only those of t, as long as that is no variable: f(x) is more likely an oversight."""
    names = usage.symbols.keys() - taken
    others = {name for name, function in usage.functions.items() if time_of(function).name != "t" or "t" in names}
    return sorted(names - others, key=natural_order)


def _function_hint(missing: Sequence[str], usage: Usage) -> str:
    name = next((name for name in missing if name in usage.functions), None)
    return f" (the function {name} is undefined, so it counts as a symbol unless you substitute a formula)" * bool(name)


def _loop_hint(name: str, usage: Usage) -> str:
    if name in usage.family_indices:
        return f" ({name} is also the index of a family: is it used outside it, or with other assumptions?)"
    for loop in usage.loops:
        kind = type(loop).__name__
        if any(name == limits[0].name for limits in loop.limits):
            return f" ({name} is also the index of a {kind}: is it used outside it, or with other assumptions?)"
        if name in find_usage(end for limits in loop.limits for end in limits[1:]).symbols:
            inside = sorted(find_usage([loop]).symbols.keys() - {name})
            return f" (it is in a limit of a {kind}{f' that reads {listing(inside)}' if inside else ''})"
    return ""


def find_sizes(
    usage: Usage, values: Mapping[str, np.ndarray], symbols: Mapping[str, sp.Basic], start: object
) -> dict[str, int]:
    """The symbols in shapes: given as parameters, or read off the parameters and the start."""
    sizes: dict[str, int] = {}
    examples = {name_of(key): value for key, value in (first_mapping(start) or {}).items()}
    for name, example in (*values.items(), *examples.items()):
        declared = shape_of(symbols[name]) if name in symbols else ()
        for length, actual in zip(declared or (), _shape(example, name) if declared else (), strict=False):
            if length.is_Symbol:
                sizes.setdefault(length.name, actual)
    for name in sorted(usage.sizes & values.keys()):
        if values[name].shape != () or not float(values[name].real).is_integer():
            raise ProblemError(f"{name} is the length of an array, so it must be a whole number")
        sizes[name] = int(values[name].real)
    return sizes


def concrete_shape(symbol: sp.Basic, sizes: Mapping[str, int], example: object) -> tuple[int, ...]:
    """The declared shape in numbers or, if none is declared, that of ``example``."""
    declared = shape_of(symbol)
    if declared is None:
        if example is None or not _shape(example, symbol.name):
            raise ProblemError(f"{symbol.name} needs a shape, as in IndexedBase({symbol.name!r}, shape=(10,))")
        return _shape(example, symbol.name)
    shape = [
        length.xreplace({s: sp.Integer(sizes[s.name]) for s in length.free_symbols if s.name in sizes})
        for length in declared
    ]
    if not all(length.is_Integer and length >= 0 for length in shape):
        raise ProblemError(f"the shape {declared} of {symbol.name} must be whole numbers, or parameters that are")
    return tuple(map(int, shape))


def _shape(given: Any, name: str) -> tuple[int, ...]:
    try:
        return np.shape(given)
    except ValueError:
        raise ProblemError(f"the rows of {name} must all have one length") from None


def make_layout(variables: Sequence[sp.Basic], sizes: Mapping[str, int], start: object, is_complex: bool) -> Layout:
    examples = by_name(first_mapping(start), "the start")
    if not examples and len(variables) == 1:
        examples = {variables[0].name: start}
    shapes = {symbol.name: concrete_shape(symbol, sizes, examples.get(symbol.name)) for symbol in variables}
    if not 0 < (count := sum(map(math.prod, shapes.values()))) <= VARIABLE_LIMIT:
        raise ProblemError(f"there must be from 1 to {VARIABLE_LIMIT:,} variables, not {count:,} in {listing(shapes)}")
    return Layout(shapes, is_complex)


def read_starts(start: Any, layout: Layout) -> list[np.ndarray]:
    if start is None:
        return []
    return [layout.start(point).copy() for point in (start if _is_several(start, layout) else [start])]


def _is_several(start: Any, layout: Layout) -> bool:
    is_sequence = isinstance(start, list | tuple) or (isinstance(start, np.ndarray) and start.ndim > 0)
    if not is_sequence or len(start) == 0:
        return False
    if isinstance(start[0], Mapping):
        return True
    if not (shape := _shape(start[0], "the start")):
        return layout.is_complex and (len(start) != 2 or any(isinstance(z, complex) for z in start))
    is_column = shape == (1,) and len(start) == layout.size > 1 and not layout.is_complex
    return not is_column and [(len(start), *shape)] != list(layout.shapes.values())
