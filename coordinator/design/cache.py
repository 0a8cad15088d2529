"""Results kept between calls of `design`, so that a sweep over seeds does not repeat its work.

A result is found again only if every argument is the same bit for bit, so the cache cannot change
what `design` returns. It holds a few recent results, and never an error or an argument.
"""

import hashlib
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import lru_cache, wraps
from typing import TypeVar, TypeVarTuple

import numpy as np
import scipy

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

_CLEARERS: list[Callable[[], None]] = []


def cached(function: Callable[[*Arguments], Result]) -> Callable[[*Arguments], Result]:
    """Keep the last 8 results of a function of arrays, sparse arrays, dataclasses and values.

    An argument that is itself a function may only report progress, and is not compared.
    """

    @lru_cache(maxsize=8)
    def slot_for(key: bytes) -> list[Result]:
        return []

    @wraps(function)
    def call(*arguments: *Arguments) -> Result:
        slot = slot_for(_fingerprint(*arguments))
        if not slot:
            slot.append(function(*arguments))
        return slot[0]

    _CLEARERS.append(slot_for.cache_clear)
    return call


def clear_caches() -> None:
    """Forget all results, as a benchmark must, or a test that replaces a solver."""
    for clear in _CLEARERS:
        clear()


def _fingerprint(*parts: object) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr((part.dtype.str, part.shape, part.strides)).encode())
            digest.update(np.ascontiguousarray(part).data)
        elif isinstance(part, scipy.sparse.csr_array):
            digest.update(_fingerprint(part.data, part.indices, part.indptr))
        elif is_dataclass(part):
            digest.update(_fingerprint(*vars(part).values()))
        elif not callable(part):
            digest.update(repr(part).encode())
        digest.update(b";")
    return digest.digest()
