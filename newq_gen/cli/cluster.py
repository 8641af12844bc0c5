"""The connection behind ``--scheduler``."""

import contextlib
import importlib.metadata
from collections.abc import Iterator
from concurrent.futures import Executor

from .._version import __version__
from ..errors import ProblemError
from ..extras import require
from .output import remark

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            remark(f"Waiting for a worker to join {address}")
            client.wait_for_workers(1)
        for worker, version in client.run(importlib.metadata.version, "newq-gen", on_error="return").items():
            if version != __version__:
                raise ProblemError(f"the worker {worker} does not have newq-gen {__version__}; install it there")
        try:
            yield client.get_executor()
        except distributed.KilledWorker:
            raise ProblemError("several workers died on one chunk of solves; do they have enough memory?") from None
