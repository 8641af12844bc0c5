"""Python trusts cached bytecode whose source has the same size and the same time, to the whole second (PEP 552)."""

import contextlib
import glob
import os
import sys
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def without_stale_bytecode(module: Path) -> Iterator[None]:
    """Around the writing of a module, so that its next import is of the new text."""
    earlier = module.stat().st_mtime if module.exists() else None
    yield
    # A later second also outdates the caches that we cannot find or remove, as under another process's prefix.
    with contextlib.suppress(OSError):
        if earlier is not None and int((status := module.stat()).st_mtime) <= int(earlier):
            os.utime(module, (status.st_atime, int(earlier) + 1))
    # A module that was deleted has no time to go by, and leaves its bytecode behind.
    for path in {module.absolute(), module.resolve()}:
        folders = [path.parent / "__pycache__"]
        folders += [Path(sys.pycache_prefix, *path.parent.parts[1:])] if sys.pycache_prefix else []
        for folder in folders:
            with contextlib.suppress(OSError):
                for cached in folder.glob(f"{glob.escape(path.stem)}.*.pyc"):
                    cached.unlink()
