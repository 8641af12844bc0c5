"""What every test shares: a build cache of its own, and repeatable property-based tests."""

import functools
import os
import signal

import pytest
from hypothesis import HealthCheck, settings
from support import Batch

settings.register_profile(
    "quick", derandomize=True, max_examples=50, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
# For a longer hunt, on new examples each time: pytest --hypothesis-profile=thorough
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=2000)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One cache for the run. The workers of xdist share it, so that each library is built once."""
    root = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        root = root.parent
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NEWQ_GEN_CACHE", str(root / "build-cache"))
        yield


@pytest.fixture(scope="session", autouse=True)
def interruptible():
    """A shell starts a background job with Ctrl-C ignored, and the tests of it would wait for ever."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def batches(tmp_path_factory):
    """``batches(formulas, route)`` is their ``Batch``, built once."""
    return functools.cache(lambda formulas, route: Batch(formulas, route, tmp_path_factory.mktemp("batch")))
