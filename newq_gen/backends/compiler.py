"""From C source to a loaded library, through the system's compiler and the build cache."""

import contextlib
import ctypes
import errno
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
from typing import Any

from ..errors import ProblemError
from . import cache
from .linking import link

# No -ffast-math: NaN and infinity carry meaning. No fused multiply-add either, so that a*b - c rounds as in NumPy.
# These follow the flags in CC, and so undo -Ofast, -ffast-math and each of its parts.
_FLAGS = ("-std=c99", "-O3", "-shared", "-fno-fast-math", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off")
_POSITION_INDEPENDENT = () if sys.platform == "win32" else ("-fPIC",)
# Compilers spell "this CPU" in two ways, and some in neither. The first is for GCC, whose version 12 gets wrong numbers
# from the masked loads that it makes of conditional reads. Loops that are meant to be vectorised have no branch.
_TUNINGS = (("-march=native", "-fno-tree-loop-if-convert"), ("-march=native",), ("-mcpu=native",), ())
_DISK_FULL = os.strerror(errno.ENOSPC), "quota exceeded"


class CompilerError(ProblemError):
    """C cannot be built or loaded here."""


@functools.cache
def python_functions(*names: str) -> tuple[int, ...]:
    """The addresses of functions in CPython's C interface, for a library that is built without Python's headers."""
    # Another implementation may imitate the functions, but not the layout of the objects.
    if sys.implementation.name == "cpython":
        with contextlib.suppress(AttributeError):  # a program that embeds Python need not export them
            return tuple(_address(getattr(ctypes.pythonapi, name)) for name in names)
    raise CompilerError("compiled code needs CPython's C interface (ctypes.pythonapi), which this interpreter lacks")


def builtin_function(definition: int | None, holder: object) -> Callable[..., Any]:
    """The function of the PyMethodDef at an address. It keeps ``holder`` alive."""
    make = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return make(*python_functions("PyCFunction_NewEx"))(definition, holder, None)


def exported(library: ctypes.CDLL, name: str) -> int:
    """The address of a library's function."""
    try:
        return _address(library[name])
    except AttributeError:
        raise CompilerError(f"the compiled code does not export {name}; CC must compile C and hide no names") from None


def load_library(source: str | Callable[[], str], flags: Sequence[str] = (), stamp: str = "") -> ctypes.CDLL:
    """Compile ``source``, unless the cache has it, and load it. ``flags`` go last, so they override the usual ones.

    A source that is slow to write is given as a function, with a ``stamp`` that changes whenever its text does.
    """
    command = (*find_compiler(), *_FLAGS, *_POSITION_INDEPENDENT, *flags)
    try:
        key = cache.digest(repr((stamp or source, command, _TUNINGS, _stamp(command[0]), _cpu())).encode())
        return cache.load(key, functools.partial(_compile, command, source), link)
    except OSError as error:
        raise CompilerError(
            f"the compiled code could not be stored or loaded ({error}); NEWQ_GEN_CACHE chooses where it is kept"
        ) from None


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


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _compile(command: Sequence[str], source: str | Callable[[], str], output: Path) -> None:
    """OSError means that the directory is at fault, and another may do."""
    file = output.with_name("library.c")
    file.write_text(source if isinstance(source, str) else source(), encoding="utf-8")
    for tuning in _TUNINGS:
        done = _run([*command, *tuning, file.name, "-o", output.name, "-lm"], output.parent)
        if done.returncode == 0 and output.is_file():
            return
        if any(words in done.stderr for words in _DISK_FULL):
            raise OSError("the disk is full")
        if not file.exists():
            raise OSError("its directory was deleted")
    lines = done.stderr.strip().splitlines() or [f"exit code {done.returncode}"]
    cause = next((line for line in lines if "error" in line), lines[-1])
    raise CompilerError(f"the C compiler {command[0]} failed: {cause}")


def _run(command: Sequence[str], directory: Path) -> subprocess.CompletedProcess[str]:
    """Needs no other directory than this one, and answers in English."""
    environment = os.environ | {"TMPDIR": str(directory), "LC_ALL": "C"}
    if not os.access(os.environ.get("HOME", ""), os.W_OK):  # zig and ccache keep caches there
        environment["HOME"] = str(directory)
    try:
        return subprocess.run(
            command,
            cwd=directory,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:
        if not directory.exists():
            raise
        raise CompilerError(f"the C compiler {command[0]} could not be run: {error.strerror}") from None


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
