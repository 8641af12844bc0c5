"""The problem in words, for the comment that opens a generated file."""

import textwrap

import numpy as np

from ..backends.names import comment_text
from ..layout import listing
from ..problem.specification import Specification
from ..program.program import Program

WIDTH = 112


def summary(problem: Specification, program: Program, with_solver: bool) -> list[str]:
    """Lines that are safe inside a comment or a docstring."""
    kind, title = problem.traits, f"{problem.name[:80]}: a" if problem.name else "A"
    if with_solver:
        what, task = " standalone New Q-Newton solver", kind.task
    elif kind.is_function:
        what, task = " vector function, with its exact Jacobian", kind.task
    else:
        what, task = "n objective, with its exact gradient and Hessian", f"The objective is{_made_of(problem)}"
    lines = [comment_text(f"{title}{what}."), "", task, ""]
    for formula in program.formula.statement:
        lines += _filled(formula, "    " * (1 + formula.startswith(" ")), hang="  ")
    if problem.constraints.stated and not with_solver:
        lines += ["", "This file has nothing for the constraints. A Function of their sides would give their Jacobian."]
    lines += ["", *_filled(f"Variables, in the order of x: {_with_shapes(problem.layout.shapes)}.")]
    if problem.layout.is_complex:
        lines.append("x holds the real part and then the imaginary part, and the objective is the squared modulus.")
    if shapes := {name: array.shape for name, array in problem.parameters.items()}:
        lines += _filled(f"Parameters: {_with_shapes(shapes)}.")
    if fixed := {f"{name} = {v}" if np.ndim(v) == 0 else name: np.shape(v) for name, v in problem.sizes.items()}:
        lines += _filled(f"Fixed in this file: {_with_shapes(fixed)}.")
    return lines


def _made_of(problem: Specification) -> str:
    kind = problem.traits
    if kind.is_least_squares:
        return " the sum of the squared residuals of" if problem.loss is None else " the total loss of"
    return " the mean, over one batch, of" if kind.is_mean else " the squared modulus of" * kind.is_complex


def _with_shapes(shapes: dict[str, tuple[int, ...]]) -> str:
    return listing(
        (name + (f" ({' by '.join(map(str, shape))})" if shape else "") for name, shape in shapes.items()), 40
    )


def _filled(text: str, margin: str = "", hang: str = "") -> list[str]:
    return textwrap.wrap(
        comment_text(text.lstrip()),
        WIDTH,
        initial_indent=margin,
        subsequent_indent=margin + hang,
        break_on_hyphens=False,
    )
