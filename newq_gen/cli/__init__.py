"""The ``newq-gen`` command. Each subcommand is the ``command`` of the module of its name, and returns the exit code."""

import contextlib
import gc
import io
import sys
import warnings
from collections.abc import Sequence

import click

from ..errors import ProblemError
from .group import program

BAD_INPUT = 2
INTERRUPTED = 130  # as shells report Ctrl-C
_ALLOCATIONS_PER_COLLECTION = 100_000


def main() -> None:
    # At its defaults, the collector spends an eighth of a short command on sympy's objects, partly at the exit.
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    code = execute(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


def execute(arguments: Sequence[str]) -> int:
    """Run the command line and return its exit code."""
    with contextlib.ExitStack() as stack:
        for stream, redirect in (sys.stdout, contextlib.redirect_stdout), (sys.stderr, contextlib.redirect_stderr):
            if stream is None or getattr(stream, "closed", False):  # print(file=None) would mix errors into the answer
                stack.enter_context(redirect(io.StringIO()))
            elif isinstance(stream, io.TextIOWrapper):  # a name such as θ must not crash a terminal that lacks it
                stream.reconfigure(errors="backslashreplace")
        return _execute(arguments)


def _execute(arguments: Sequence[str]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # those of other libraries are not the user's concern
            warnings.showwarning = _show_warning
            return program.main(arguments, "newq-gen", standalone_mode=False, windows_expand_args=False)
    except click.UsageError as error:
        command = error.ctx.command_path.removesuffix(" FILE") if error.ctx else "newq-gen"
        return _refuse(f"{error.format_message()} (see '{command} --help')")
    except ProblemError as error:
        return _refuse(str(error))
    except MemoryError as error:
        return _refuse("there is not enough memory for this problem" + (f": {error}" if str(error) else ""))
    except (click.Abort, KeyboardInterrupt):
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _refuse(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return BAD_INPUT


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print("warning:", *str(message).split(), file=sys.stderr)
