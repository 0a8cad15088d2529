"""How the kernels are compiled. Each mirrors a NumPy function, operation for operation.

A kernel works on the range first:end and releases the GIL. Sizes come as the lengths of tuples (`P`
has p entries, `M` m, and `W` those of a row), so Numba unrolls for each plant. The results are
cached on disk, if there is a place and room to write them.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, cast

import numba
from numba.core.caching import FunctionCache

from protocols import draws

Size: TypeAlias = tuple[int, ...]

_FOLDER = Path(__file__).parent
_SHARED = [
    Path(draws.__file__),
    *(_FOLDER / f"{n}.py" for n in ("compiling", "lanes", "link_kernels")),
]
"""The files whose code ends up in the kernels of another."""
_VERSION = hashlib.sha256(b"".join(map(Path.read_bytes, _SHARED))).hexdigest()[:12]
_CACHE_ERRORS = OSError, EOFError, pickle.UnpicklingError


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, except that a full disk or a damaged file only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except _CACHE_ERRORS:
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except _CACHE_ERRORS:
            # The index is written first, and may now name a file that holds older code.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    # Numba notices edits to a kernel's own file only. It names a cache after the function, so with
    # the hash of the shared files in that name, an edit to them cannot leave a stale one in use.
    function.__qualname__ += f"_{_VERSION}"
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # No folder for the cache is writable.
        compiled._cache = _OptionalCache(function)  # Where cache=True would put Numba's own.
    return cast(Callable[..., Any], compiled)
