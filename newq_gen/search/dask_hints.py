"""What Dask can be told that other executors cannot. A process that has not imported it is not using it."""

import contextlib
import sys
from concurrent.futures import Executor
from typing import Any


def is_dask(executor: Executor) -> bool:
    if "distributed" not in sys.modules:
        return False
    from distributed import Client
    from distributed.cfexecutor import ClientExecutor

    return isinstance(executor, Client | ClientExecutor)


def submit_options(executor: Executor, worker: str | None) -> dict[str, Any]:
    """For a chunk that should go to ``worker``, if that is still alive."""
    if not is_dask(executor):
        return {}
    options = {"pure": False}  # no chunk has a twin, so hashing it to find one would be wasted
    # Dask would put our wish in the place of the user's own restrictions.
    if worker is None or any(map(getattr(executor, "_kwargs", {}).get, ("workers", "resources"))):
        return options
    return options | {"workers": [worker], "allow_other_workers": True, "priority": 1}


def worker_address() -> str | None:
    """That of the Dask worker which runs this call."""
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return str(sys.modules["distributed"].get_worker().address)
    return None
