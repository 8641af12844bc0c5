"""A vector function, with nothing to solve."""

from .kind import ProblemKind

KIND = ProblemKind(name="function", task="Evaluates", subject="an output", solve=None, takes_bounds=False)
