"""Writing pictures and tables without destroying anything of the user's.

The cache keeps a checksum of what was last written to each path. A file that still matches is replaced freely, so a
command can be run again; any other needs ``--force``.
"""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

from ..backends import cache
from ..errors import ProblemError
from ..files import check_writable, write_whole


def check_output(path: Path, suffixes: Sequence[str], force: bool) -> None:
    """Refuse a path that cannot or must not be written. Call it before the work, so that none is wasted."""
    if path.suffix.lower() not in suffixes:
        raise ProblemError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    check_writable(path, lambda existing: force or _is_ours(existing))


def write_output(path: Path, content: bytes) -> None:
    """Write a checked path, whole or not at all."""
    write_whole({path: content})
    if receipt := _receipt(path):
        with contextlib.suppress(OSError):
            receipt.parent.mkdir(exist_ok=True)
            receipt.write_text(cache.digest(content), encoding="ascii")


def _is_ours(path: Path) -> bool:
    receipt = _receipt(path)
    return bool(receipt and receipt.is_file() and receipt.read_bytes() == cache.digest(path.read_bytes()).encode())


def _receipt(path: Path) -> Path | None:
    root = cache.location()
    return root / "outputs" / cache.digest(os.fsencode(path.resolve())) if root else None
