"""Optional dependencies."""

import importlib
from types import ModuleType

from .errors import ProblemError


def require(package: str, extra: str, purpose: str) -> ModuleType:
    """Import ``package``, or say how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise ProblemError(
            f'{purpose} needs {package}: run `pip install ".[{extra}]"` in a clone, or `pip install {package}`'
        ) from None
