"""Trouble with Numba's cache costs a compilation, and never a run or a right result."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from agents.engines.kernels.compiling import kernel


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def new_kernel():
    """It has compiled nothing, as in a new process."""

    def halve(x):
        return x / 2

    return kernel(halve)


def is_read_from_the_cache():
    halve = new_kernel()
    assert halve(3) == 1.5
    return bool(halve.stats.cache_hits)


def test_a_full_disk_stops_nothing_and_leaves_no_stale_code_in_use(cache, monkeypatch):
    def fill_the_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    # The code for a float stays on disk, under the name that the code for an integer gets next.
    assert new_kernel()(3.0) == 1.5
    next(cache.rglob("*.nbi")).unlink()
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", fill_the_disk)
    assert [is_read_from_the_cache() for _ in range(2)] == [False, False]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_that_was_cut_short_is_replaced(cache, pattern):
    assert not is_read_from_the_cache()
    next(cache.rglob(pattern)).write_bytes(b"")
    reads = [is_read_from_the_cache() for _ in range(3)]
    assert (reads[0], reads[-1]) == (False, True)
