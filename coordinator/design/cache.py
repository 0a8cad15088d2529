"""Results kept between calls of `design`, so that a sweep over seeds does not repeat its work.

A result is found again only if every input is the same bit for bit, so the cache cannot change
what `design` returns. It holds a few recent results, and never an error.
"""

import hashlib
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


def fingerprint(*inputs: object) -> bytes:
    """A hash of arrays, with their shape and memory layout, and of plain values."""
    digest = hashlib.sha256()
    for part in inputs:
        if isinstance(part, np.ndarray):
            digest.update(repr((part.dtype.str, part.shape, part.strides)).encode())
            digest.update(np.ascontiguousarray(part).data)
        else:
            digest.update(repr(part).encode())
        digest.update(b";")
    return digest.digest()


class Cache(Generic[T]):
    """The most recently used results of one computation. Threads may share it."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._results: dict[bytes, T] = {}
        _CACHES.append(self)

    def get(self, key: bytes, compute: Callable[[], T]) -> T:
        """The result stored under `key`, or else `compute()`, which is then stored."""
        with self._lock:
            result = self._results.pop(key, None)
        if result is None:
            result = compute()
        with self._lock:
            self._results[key] = result
            if len(self._results) > self._size:
                del self._results[next(iter(self._results))]
        return result

    def clear(self) -> None:
        with self._lock:
            self._results.clear()


_CACHES: list[Cache[Any]] = []


def clear_caches() -> None:
    """Forget all results, as a benchmark must, or a test that replaces a solver."""
    for cache in _CACHES:
        cache.clear()
