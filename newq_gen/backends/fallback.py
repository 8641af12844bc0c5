"""What happens when something cannot be built: "auto" goes on without it and says so once, and "c" refuses."""

import inspect
import warnings

from .compiler import CompilerError

_PACKAGE = __name__.partition(".")[0]


class Fallback:
    """Each model has one, which its threads and its sets of parameters share."""

    def __init__(self, is_allowed: bool) -> None:
        self.is_allowed, self.is_taken = is_allowed, False
        self._unsaid = [RuntimeWarning]  # only one thread can pop it, and no lock is left held at a fork

    def take(self, error: CompilerError, substitute: str) -> None:
        if not self.is_allowed:
            raise error
        self.is_taken = True
        try:
            category = self._unsaid.pop()
        except IndexError:
            return
        warnings.warn(f"{error}; using the slower {substitute}", category, stacklevel=_level_of_user())


def _level_of_user() -> int:
    """The ``stacklevel``, for our caller, of the first frame outside the package."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    return level
