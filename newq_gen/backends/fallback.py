"""What happens when something cannot be built: "auto" goes on without it and says so once, and "c" refuses."""

from ..runtime.rows import warn_caller
from .compiler import CompilerError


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
        warn_caller(f"{error}; using the slower {substitute}", category)
