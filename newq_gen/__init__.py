"""From a sympy formula to exact derivatives, a standalone solver and a minimum."""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from .contour.find import Root, find_roots
    from .errors import ProblemError
    from .export.generate import generate
    from .model import Model
    from .pipeline import compile, minimize
    from .problem.families import each
    from .problem.function import Function
    from .problem.loading import load
    from .problem.problem import Problem
    from .problem.table.table import Table
    from .result import Result, Status
    from .scipy_plugin import scipy_method

# Each name is imported on first use: sympy and SciPy take longer to import than most solves take to run.
_HOMES = {
    "Function": "problem.function",
    "Model": "model",
    "Problem": "problem.problem",
    "ProblemError": "errors",
    "Result": "result",
    "Root": "contour.find",
    "Status": "result",
    "Table": "problem.table.table",
    "compile": "pipeline",
    "each": "problem.families",
    "find_roots": "contour.find",
    "generate": "export.generate",
    "load": "problem.loading",
    "minimize": "pipeline",
    "scipy_method": "scipy_plugin",
}

__all__ = [
    "Function",
    "Model",
    "Problem",
    "ProblemError",
    "Result",
    "Root",
    "Status",
    "Table",
    "__version__",
    "compile",
    "each",
    "find_roots",
    "generate",
    "load",
    "minimize",
    "scipy_method",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = found = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return found


def __dir__() -> list[str]:
    return __all__
