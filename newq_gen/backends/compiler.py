"""From C source to a loaded library, through the system's compiler and the build cache."""

import ctypes
import functools
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from ..errors import ProblemError
from . import cache

# No -ffast-math: NaN and infinity carry meaning. No fused multiply-add either, so that a*b - c rounds as in NumPy.
_FLAGS = ("-std=c99", "-O3", "-shared", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off")
_POSITION_INDEPENDENT = () if sys.platform == "win32" else ("-fPIC",)
# Compilers spell "this CPU" in two ways, and some in neither.
_TUNINGS = (("-march=native",), ("-mcpu=native",), ())
# The quickest way to hand a writable array to a library.
memory_of: Callable[..., object] = (ctypes.c_char * 0).from_buffer


class CompilerError(ProblemError):
    """There is no working C compiler."""


def python_function(name: str) -> int | None:
    """The address of a function in Python's C interface, for a library that is built without Python's headers."""
    return ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value


def load_library(source: str | Callable[[], str], flags: Sequence[str] = (), stamp: str = "") -> ctypes.CDLL:
    """Compile ``source``, unless the cache has it, and load it. ``flags`` go last, so they override the usual ones.

    A source that is slow to write is given as a function, with a ``stamp`` that changes whenever its text does.
    """
    command = (*find_compiler(), *_FLAGS, *_POSITION_INDEPENDENT, *flags)
    key = cache.digest(repr((stamp or source, command, _stamp(command[0]), _cpu())).encode())
    failure: OSError | None = None
    for directory in cache.directories():
        try:
            return ctypes.CDLL(str(cache.fetch(directory, key, functools.partial(_compile, command, source))))
        except OSError as error:  # full, read-only, or mounted without the right to execute
            failure = error
    raise CompilerError(f"the compiled code could not be stored or loaded: {failure}")


def find_compiler() -> list[str]:
    """The compiler's command: ``$CC`` if set, else the system's, else the one of the ``cc`` extra."""
    if chosen := os.environ.get("CC", "").strip():
        try:
            program, *arguments = [chosen] if shutil.which(chosen) else shlex.split(chosen, posix=os.name == "posix")
        except ValueError:
            program, arguments = chosen, []
        if path := shutil.which(program):
            return [os.path.abspath(path), *arguments]
        raise CompilerError(f"no C compiler: CC is {chosen!r}, which was not found")
    for name in "cc", "gcc", "clang":
        if path := shutil.which(name):
            return [os.path.abspath(path)]
    package = importlib.util.find_spec("ziglang")
    if package and package.origin and (path := shutil.which("zig", path=os.path.dirname(package.origin))):
        return [path, "cc"]
    raise CompilerError("no C compiler was found (`pip install ziglang` provides one)")


def _compile(command: Sequence[str], source: str | Callable[[], str], output: Path) -> None:
    output.with_name("library.c").write_text(source if isinstance(source, str) else source(), encoding="utf-8")
    for tuning in _TUNINGS:
        done = subprocess.run(
            [*command, *tuning, "library.c", "-o", output.name, "-lm"],
            cwd=output.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode == 0 and output.is_file():
            return
        if "No space left" in done.stderr:
            raise OSError(done.stderr.strip())
    lines = done.stderr.strip().splitlines() or [f"exit code {done.returncode}"]
    cause = next((line for line in lines if "error" in line), lines[-1])
    raise CompilerError(f"the C compiler {command[0]} failed: {cause}")


def _stamp(program: str) -> tuple[int, int]:
    """Changes when the compiler is upgraded, and is much quicker than asking for its version."""
    status = os.stat(program)
    return status.st_size, status.st_mtime_ns


@functools.cache
def _cpu() -> str:
    """Keeps apart the libraries of machines that share a home directory."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
            first = file.read(16384).split("\n\n")[0].splitlines()
    except OSError:
        first = []
    features = [line for line in first if line.startswith(("model name", "flags", "Features", "CPU part"))]
    return repr((platform.machine(), features or platform.node()))
