"""The build cache: compiled libraries in a private directory.

An entry is named ``KEY-CHECKSUM`` and appears by an atomic rename, so concurrent and killed builds need no lock, and
a damaged entry is noticed before the loader can crash on it.
"""

import contextlib
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
SIZE_LIMIT = 256 * 2**20
_ENTRY = re.compile(r"[0-9a-f]{32}-[0-9a-f]{32}" + re.escape(SUFFIX))
_SCRATCH_PREFIX = "newq-build-"
_ABANDONED_AFTER = 24 * 3600
_REMEMBERED = 32  # libraries
Library = TypeVar("Library")


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def load(key: str, build: Callable[[Path], None], link: Callable[[Path], Library]) -> Library:
    """Link the library for ``key``, which ``build(output)`` makes if there is none. OSError if no place will do."""
    entry = _entry(key)
    if directory := location():
        with contextlib.suppress(OSError):  # full, read-only, just deleted, or mounted without the right to execute
            return link(entry.find(directory) or entry.store(directory, build))
    # A library that is loaded needs its file no longer, so nothing is left for an exit or a forked child to remove.
    with _scratch(None) as directory:
        return link(entry.store(directory, build))


class _Entry:
    """It remembers its bytes, so that a library need not be built again where the cache cannot keep or run it."""

    def __init__(self, key: str) -> None:
        self._key, self._content = key, b""

    def find(self, directory: Path) -> Path | None:
        """The file, if it is there and intact."""
        paths = [self._path(directory, self._content)] if self._content else directory.glob(f"{self._key}-*{SUFFIX}")
        for path in paths:
            with contextlib.suppress(OSError):
                if path == self._path(directory, content := path.read_bytes()):
                    self._content = content
                    with contextlib.suppress(OSError):
                        path.touch()
                    return path
                path.unlink()
        return None

    def store(self, directory: Path, build: Callable[[Path], None]) -> Path:
        with _scratch(directory) as scratch:
            output = scratch / f"library{SUFFIX}"
            if content := self._content:
                output.write_bytes(content)
            else:
                build(output)
                content = self._content = output.read_bytes()
            _evict(directory)
            output.chmod(0o700)
            return output.replace(self._path(directory, content))

    def _path(self, directory: Path, content: bytes) -> Path:
        return directory / f"{self._key}-{digest(content)}{SUFFIX}"


_entry = functools.lru_cache(maxsize=_REMEMBERED)(_Entry)


def location() -> Path | None:
    """The cache's directory, if there can be one."""
    try:
        if chosen := os.environ.get("NEWQ_GEN_CACHE"):
            root = Path(chosen).expanduser().absolute()
        else:
            import platformdirs

            root = platformdirs.user_cache_path("newq-gen", appauthor=False)
    except (RuntimeError, OSError):  # there is no home directory, or no working directory
        return None
    if not root.is_absolute():  # without a home directory, platformdirs leaves the "~" as it is
        return None
    if _is_private(root):
        return root
    return own if hasattr(os, "getuid") and _is_private(own := root / f"user-{os.getuid()}") else None


def _is_private(directory: Path) -> bool:
    """Whether nobody else can plant a library here for us to load."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = directory.stat()
    except OSError:
        return False
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


@contextlib.contextmanager
def _scratch(parent: Path | None) -> Iterator[Path]:
    """Unlike a ``TemporaryDirectory``, it is not removed by the exit of a child that another thread forks."""
    directory = tempfile.mkdtemp(prefix=_SCRATCH_PREFIX, dir=parent)
    try:
        yield Path(directory).absolute()
    finally:
        shutil.rmtree(directory, ignore_errors=True)


def _evict(directory: Path) -> None:
    """Remove the least recently used entries beyond the size limit, and what killed builds left."""
    entries = []
    for item in os.scandir(directory):
        with contextlib.suppress(OSError):
            status = item.stat()
            if _ENTRY.fullmatch(item.name):
                entries.append((status.st_mtime, status.st_size, item.path))
            elif item.name.startswith(_SCRATCH_PREFIX) and time.time() - status.st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(item.path)
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > SIZE_LIMIT:
            with contextlib.suppress(OSError):
                os.unlink(path)
