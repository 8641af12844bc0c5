"""The kinds of problem. Each has a file that says how it is posed and solved; nothing else asks for a kind by name."""

from . import equations, expectation, fit, function, least_squares, minimum, roots
from .kind import ProblemKind

KINDS = {
    module.KIND.name: module.KIND for module in (minimum, equations, least_squares, roots, fit, expectation, function)
}

__all__ = ["KINDS", "ProblemKind"]
