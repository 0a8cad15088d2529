import os

import pytest

# No call in a test may start a Ray with its defaults.
os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests under on_ray/ share their Rays, so they go to one worker."""
    for item in items:
        if "on_ray" in item.path.parts:
            item.add_marker(pytest.mark.xdist_group("ray"))
