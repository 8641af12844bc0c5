"""The build cache: compiled libraries in a private directory.

An entry is named ``KEY-CHECKSUM`` and appears by an atomic rename, so concurrent and killed builds need no lock, and
a damaged entry is noticed before the loader can crash on it.
"""

import atexit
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

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
SIZE_LIMIT = 256 * 2**20
_ENTRY = re.compile(r"[0-9a-f]{32}-[0-9a-f]{32}" + re.escape(SUFFIX))
_SCRATCH_PREFIX = "newq-build-"
_ABANDONED_AFTER = 24 * 3600


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def directories() -> Iterator[Path]:
    """Places to keep libraries, best first; the last is temporary."""
    if chosen := os.environ.get("NEWQ_GEN_CACHE"):
        root = Path(chosen).expanduser().absolute()
    else:
        import platformdirs

        root = platformdirs.user_cache_path("newq-gen", appauthor=False)
    if _is_private(root):
        yield root
    elif hasattr(os, "getuid") and _is_private(own := root / f"user-{os.getuid()}"):
        yield own
    yield _temporary_directory()


def fetch(directory: Path, key: str, build: Callable[[Path], None]) -> Path:
    """The intact entry for ``key``, which ``build(output)`` makes if there is none."""
    for entry in directory.glob(f"{key}-*{SUFFIX}"):
        with contextlib.suppress(OSError):
            if entry.stem == f"{key}-{digest(entry.read_bytes())}":
                with contextlib.suppress(OSError):
                    entry.touch()
                return entry
            entry.unlink()
    with tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX, dir=directory, ignore_cleanup_errors=True) as scratch:
        output = Path(scratch, "library" + SUFFIX)
        build(output)
        _evict(directory)
        output.chmod(0o700)
        return output.replace(directory / f"{key}-{digest(output.read_bytes())}{SUFFIX}")


def _is_private(directory: Path) -> bool:
    """Whether nobody else can plant a library here for us to load."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = directory.stat()
    except OSError:
        return False
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


@functools.cache
def _temporary_directory() -> Path:
    directory = tempfile.mkdtemp(prefix="newq-gen-")
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    return Path(directory)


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
