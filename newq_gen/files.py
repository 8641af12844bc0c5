"""Files and streams. A file is written whole or not at all, and never over something of the user's."""

import contextlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .errors import ProblemError


def as_path(given: str | os.PathLike[str]) -> Path:
    try:
        return Path(given)
    except TypeError:
        raise ProblemError(f"expected the path of a file, not {type(given).__name__}") from None


def is_terminal(stream: Any) -> bool:
    """A standard stream may be None, closed, or any object that has ``write``."""
    try:
        return bool(stream.isatty())
    except (AttributeError, OSError, ValueError):
        return False


def check_writable(path: Path, may_replace: Callable[[Path], bool]) -> None:
    """Refuse a path that cannot or must not be written. ``may_replace`` is asked about a file that exists."""
    try:
        if path.exists() and not path.is_file():
            raise ProblemError(f"cannot write {path}: it is not a regular file")
        if path.exists() and not may_replace(path):
            raise ProblemError(
                f"{path} exists, and newq-gen did not write it or it was edited since; "
                "choose another name, or replace it with --force (force=True)"
            )
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise ProblemError(f"cannot write {path}: {folder} is not a writable folder")
    except ProblemError:
        raise
    except (OSError, ValueError, RuntimeError) as error:  # also a NUL in the name, or a loop of links
        raise ProblemError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """No file is replaced until all are on the disk."""
    scratches = {path: path.resolve().with_name(f".newq-gen-{os.urandom(8).hex()}") for path in contents}
    try:
        for path, scratch in scratches.items():
            scratch.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(contents[path])
            if path.exists():
                scratch.chmod(path.stat().st_mode)
        for path, scratch in scratches.items():
            scratch.replace(path.resolve())
    except OSError as error:
        raise ProblemError(f"cannot write {path}: {error.strerror}") from None
    finally:
        for scratch in scratches.values():
            with contextlib.suppress(OSError):
                scratch.unlink()
