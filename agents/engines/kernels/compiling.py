"""How the kernels are compiled. Each mirrors a NumPy function, operation for operation.

A kernel works on the range first:end and releases the GIL. Sizes come as the lengths of tuples (`P`
has p entries, `M` m, and `W` those of a row), so Numba unrolls for each plant. The results are
cached on disk, where there is a place to write them.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba

from protocols import draws

Size: TypeAlias = tuple[int, ...]

AHEAD = 32
"""How many links ahead a row is prefetched: about one memory latency of work."""

_FOLDER = Path(__file__).parent
_SHARED = [
    Path(draws.__file__),
    *(_FOLDER / f"{n}.py" for n in ("compiling", "lanes", "link_kernels")),
]
"""The files whose code ends up in the kernels of another."""
_VERSION = hashlib.sha256(b"".join(map(Path.read_bytes, _SHARED))).hexdigest()[:12]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    # Numba notices edits to a kernel's own file only. It names a cache after the function, so with
    # the hash of the shared files in that name, an edit to them cannot leave a stale one in use.
    function.__qualname__ += f"_{_VERSION}"
    compiled: Callable[..., Any]
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # No folder for the cache is writable.
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    return compiled
