import os

import pytest

# No call in a test may start a Ray with its defaults.
os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that start a Ray run in one worker, so that only one Ray is up at a time."""
    for item in items:
        if "on_ray" in item.path.parts or item.path.stem in ("test_docs", "test_install"):
            item.add_marker(pytest.mark.xdist_group("ray"))
