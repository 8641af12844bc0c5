"""The kinds of problem. Each has a file that says how it is posed and solved; nothing else asks for a kind by name."""

from . import equations, expectation, fit, minimum, roots
from .kind import ProblemKind

KINDS = {module.KIND.name: module.KIND for module in (minimum, equations, roots, fit, expectation)}

__all__ = ["KINDS", "ProblemKind"]
