"""Writing pictures and tables without destroying anything of the user's.

The cache keeps a checksum of what was last written to each path. A file that still matches is replaced freely, so a
command can be run again; any other needs ``--force``.
"""

import contextlib
import os
import secrets
from collections.abc import Sequence
from pathlib import Path

from ..backends import cache
from ..driver.errors import ProblemError


def check_output(path: Path, suffixes: Sequence[str], force: bool) -> None:
    """Refuse a path that cannot or must not be written. Call it before the work, so that none is wasted."""
    if path.suffix.lower() not in suffixes:
        raise ProblemError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    try:
        if path.exists() and not path.is_file():
            raise ProblemError(f"cannot write {path}: it is not a regular file")
        if path.exists() and not force and not _is_ours(path):
            raise ProblemError(f"{path} exists and is not as newq-gen left it; choose another name or use --force")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise ProblemError(f"cannot write {path}: {folder} is not a writable folder")
    except OSError as error:
        raise ProblemError(f"cannot write {path}: {error.strerror}") from None


def write_output(path: Path, content: bytes) -> None:
    """Write a checked path, whole or not at all."""
    target = path.resolve()
    scratch = target.with_name(f".newq-gen-{secrets.token_hex(8)}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(content)
        scratch.replace(target)
    except OSError as error:
        raise ProblemError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
    with contextlib.suppress(OSError):
        _receipt(path).parent.mkdir(exist_ok=True)
        _receipt(path).write_text(cache.digest(content), encoding="ascii")


def _is_ours(path: Path) -> bool:
    receipt = _receipt(path)
    return receipt.is_file() and receipt.read_bytes() == cache.digest(path.read_bytes()).encode()


def _receipt(path: Path) -> Path:
    return next(cache.directories()) / "outputs" / cache.digest(os.fsencode(path.resolve()))
