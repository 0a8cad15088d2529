"""One embedded Ray for all tests that use `common_ray`, whichever file they are in.

The other tests need a process with no Ray in it. So these run one after the other, and their Ray
stops after the last, which no scope of a fixture can express.
"""

from contextlib import ExitStack

import pytest
import ray

from coordinator.runtime.ray.embedded import embedded_ray

_running = ExitStack()


@pytest.fixture
def common_ray():
    if not ray.is_initialized():
        _running.enter_context(embedded_ray(4))


def shares_ray(item):
    return "common_ray" in getattr(item, "fixturenames", ())


def pytest_collection_modifyitems(items):
    if sharing := [item for item in items if shares_ray(item)]:
        first = items.index(sharing[0])
        items[first:] = sharing + [item for item in items[first:] if not shares_ray(item)]


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(nextitem):
    if not shares_ray(nextitem):
        _running.close()
