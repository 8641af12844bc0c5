"""``find_roots``: from a formula and a box to the list of roots, and to the reasons to doubt that it is complete."""

import contextlib
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..engine import build_engine
from ..errors import ProblemError
from ..graph.formula import lower_problem
from ..layout import ByName
from ..problem.arguments import Formula
from ..problem.problem import Problem
from ..problem.symbols import find_usage
from ..program.build import build_program
from .box import Box
from .census import Census
from .circles import Point, confirmed
from .moments import EPSILON, Holomorphic
from .singularities import find_singularities, without_rootless_factors


class Root(NamedTuple):
    """A root, and how many times it counts."""

    value: complex
    multiplicity: int


def find_roots(function: Formula | Problem, box: Sequence[float]) -> list[Root]:
    """Every root of a meromorphic function in ``box`` = (re_min, re_max, im_min, im_max), from left to right.

    ``function`` is a sympy expression, a formula string, or a ``Problem.roots``, which may have parameters.
    A ``RuntimeWarning`` gives the cause if the list may be incomplete.
    """
    roots, doubt = roots_in_box(function if isinstance(function, Problem) else Problem.roots(function), box)
    if doubt:
        warnings.warn(doubt, RuntimeWarning, stacklevel=2)
    return roots


def roots_in_box(problem: Problem, sides: Sequence[float]) -> tuple[list[Root], str]:
    """The roots, and why there may be others: "" if the argument principle vouches for the list."""
    if not problem.traits.is_complex:
        raise ProblemError(f"find_roots needs a formula or a Problem.roots, not a problem of the kind {problem.kind!r}")
    box, (formula,), (name,) = Box.checked(sides), problem.expressions, problem.layout.shapes
    lower_problem(problem)  # refuses what is not holomorphic, also in the factors that are dropped below
    with np.errstate(all="ignore"):
        suspects, essential = _singular_places(problem, box)
        census = Census(_holomorphic(problem, without_rootless_factors(formula)), box, suspects, essential)

    points = [point for point in census.points if point.order > 0 and box.depth(point.value) >= -_blur(point)]
    roots = [Root(_tidied(point), point.order) for point in points]
    doubts = [
        *(f"{flaw.cause} near {name} = {_place(flaw.place, box)}" for flaw in census.flaws),
        *(
            f"has a root on the box's edge, at {name} = {_place(point.value, box)}"
            for point in points
            if box.depth(point.value) <= _blur(point)
        ),
    ]
    # Rounding must not decide the order of a conjugate pair.
    roots.sort(key=lambda root: (float(f"{root.value.real:.12g}"), root.value.imag, root.value.real))
    if not doubts:
        return roots, ""
    return roots, f"the list of roots may be incomplete: the function {doubts[0]}; try a box that avoids this place"


def _singular_places(problem: Problem, box: Box) -> tuple[np.ndarray, list[complex]]:
    """Where the formula may have poles, and where in the box it has worse."""
    (name,) = problem.layout.shapes
    denominators, arguments = find_singularities(problem.expressions[0], problem.symbols[name])
    suspects: list[complex] = []
    essential: list[complex] = []
    # A part may make no sense alone, as when a Piecewise guards its indices. The moments then stand unaided.
    for denominator in denominators:
        with contextlib.suppress(ProblemError):
            census = Census(_holomorphic(problem, without_rootless_factors(denominator)), box, np.array(suspects))
            suspects += [point.value for point in census.points if point.order > 0]
    for argument in arguments:
        with contextlib.suppress(ProblemError):
            points = confirmed(_holomorphic(problem, argument), np.array(suspects, complex), box.radius)
            essential += [point.value for point in points if point.order < 0 and box.depth(point.value) >= 0]
    return np.array(suspects, complex), essential


def _holomorphic(problem: Problem, formula: sp.Expr) -> Holomorphic:
    """The kernels of a formula in the problem's variable and parameters."""
    usage, (name,) = find_usage([formula]), problem.layout.shapes
    values: ByName = {**problem.parameters, **problem.sizes}
    parameters = {key: values[key] for key in values if key in usage.symbols or key in usage.sizes}
    part = Problem.roots(formula, problem.symbols[name], parameters=parameters)
    # NumPy is vectorised over the points unless the kernels have loops, and then C repays its compiler.
    has_loops = any(block.loops for _, block in build_program(part).objective.blocks)
    bound = build_engine(part, "auto" if has_loops else "numpy").bind()
    return lambda z: bound.holomorphic_many(z).reshape(3, *z.shape)


def _blur(point: Point) -> float:
    return 4 * (point.error + EPSILON * abs(point.value))


def _tidied(point: Point) -> complex:
    """The value less any part that is within its error, so that real roots come out real."""
    return complex(*(part if abs(part) > point.error else 0.0 for part in (point.value.real, point.value.imag)))


def _place(z: complex, box: Box) -> str:
    real, imaginary = (part if abs(part) > 1e-6 * box.shorter_side else 0.0 for part in (z.real, z.imag))
    return f"{complex(real, imaginary):.6g}" if imaginary else f"{real:.6g}"
