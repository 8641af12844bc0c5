"""The problem in words, for the comment that opens a generated file."""

import textwrap

from ..backends.names import comment_text
from ..layout import listing
from ..problem.problem import Problem
from ..program.program import Program

_WIDTH = 112


def summary(problem: Problem, program: Program) -> list[str]:
    """Lines that are safe inside a comment or a docstring."""
    title = f"{problem.name[:80]}: a" if problem.name else "A"
    lines = [comment_text(f"{title} standalone New Q-Newton solver."), "", problem.traits.task, ""]
    for formula in program.formula.statement:
        lines += _filled(formula, "    ")
    lines += ["", *_filled(f"Variables, in the order of x: {_with_shapes(problem.layout.shapes)}.")]
    if problem.layout.is_complex:
        lines.append("x holds the real part and then the imaginary part, and the objective is the squared modulus.")
    if shapes := {name: array.shape for name, array in problem.parameters.items()}:
        lines += _filled(f"Parameters: {_with_shapes(shapes)}.")
    return lines


def _with_shapes(shapes: dict[str, tuple[int, ...]]) -> str:
    return listing(
        (name + (f" ({' by '.join(map(str, shape))})" if shape else "") for name, shape in shapes.items()), 40
    )


def _filled(text: str, margin: str = "") -> list[str]:
    return textwrap.wrap(
        comment_text(text), _WIDTH, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
