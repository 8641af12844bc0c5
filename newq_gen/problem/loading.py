"""Problem files: Python that defines ``problem``, or ``function``."""

import os
import sys
import traceback
import types

from ..errors import ProblemError
from ..files import as_path
from .function import Function
from .portable import send_as_code
from .problem import Problem


def load(path: str | os.PathLike[str]) -> Problem | Function:
    """Run a problem file, as ``python`` would, and return its ``problem``, or else its ``function``."""
    path = as_path(path)
    try:
        source = path.read_bytes()
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot read the problem file {path}: {getattr(error, 'strerror', error)}") from None
    module = types.ModuleType("newq_gen_problem")
    module.__file__ = str(path.absolute())
    # As for a script: its neighbours can be imported, and dataclasses can look their module up.
    sys.path.insert(0, folder := str(path.absolute().parent))
    sys.modules[module.__name__] = module
    send_as_code(module)
    earlier = set(sys.modules)
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise ProblemError(_describe(error, str(path))) from error
    finally:
        sys.modules.pop(module.__name__, None)
        if folder in sys.path:
            sys.path.remove(folder)
    for name in sys.modules.keys() - earlier:
        if _is_neighbour(name, folder):
            send_as_code(sys.modules[name])
    found = _defined_in(module, str(path))
    return found if found.name else found.replaced(name=path.stem)


def _defined_in(module: types.ModuleType, path: str) -> Problem | Function:
    if hasattr(module, "problem"):
        if not isinstance(module.problem, Problem):
            hint = "; call a Function `function`" * isinstance(module.problem, Function)
            raise ProblemError(f"`problem` in {path} must be a Problem, not {type(module.problem).__name__}{hint}")
        return module.problem
    if not isinstance(getattr(module, "function", None), Function):
        raise ProblemError(
            f"{path} does not define `problem`; it needs a line such as problem = Problem(...), "
            "or function = Function(...) with newq_gen's Function"
        )
    return module.function


def _is_neighbour(name: str, folder: str) -> bool:
    """Whether this module or package was found beside the problem file, where no other process would look."""
    spec = getattr(sys.modules[name], "__spec__", None)
    places = (
        [] if spec is None or spec.name != name or "." in name else spec.submodule_search_locations or [spec.origin]
    )
    return any(place and os.path.dirname(place) == folder for place in places)


def _describe(error: BaseException, filename: str) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
    cause = str(error) if isinstance(error, ProblemError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename == filename:
        lines, cause = [error.lineno], f"{type(error).__name__}: {error.msg}"
    return f"{filename}, line {lines[-1]}: {cause}" if lines and lines[-1] else f"{filename}: {cause}"
