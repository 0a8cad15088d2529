"""How large an input may be. Each limit is checked before the memory is asked for."""

from hetsync.readers.messages import refusal
from protocols.errors import BadInput

MB = 1 << 20

AGENTS = 10_000_000
LINKS = 50_000_000
ORDER = 256
"""The most states (p) that an agent may have."""
NUMBERS = 250_000_000
"""The most numbers in one array, such as all the S_i together."""
CELLS = 50_000_000
"""The most cells in a text table or a sheet."""
VALUES = 2_000_000
"""The most values in a YAML scenario, with its aliases written out."""
DEPTH = 32
LABEL = 200
FAULTS = 1_000
LOG_ROWS = 10_000_000
LOG_CELLS = 10 * LOG_ROWS

SCENARIO_BYTES = 16 * MB
TEXT_BYTES = 256 * MB
LOG_BYTES = 1024 * MB
WORKBOOK_BYTES = 128 * MB
ARRAY_BYTES = 8192 * MB
PACKING = 200
"""How many times its own size a file may unpack to, once that is over `FREELY_PACKED`."""
FREELY_PACKED = 64 * MB
MEMORY_PER_TEXT_BYTE = 6
"""The least that reading a text file takes at its peak, measured on tables of long numbers."""


def check(where: str, count: int, limit: int, things: str, cure: str = "") -> None:
    """Refuse `count` things if that is more than `limit`."""
    if count > limit:
        raise refusal(f"{where} has {count:,} {things}; the limit is {limit:,}.", cure)


def check_memory(what: str, needed: float, cure: str) -> None:
    """Refuse what needs more bytes than the machine has free, or than ``ulimit -v`` leaves."""
    if needed < 64 * MB:
        return
    import psutil

    from coordinator.runtime.capacity import this_machine

    free = this_machine().memory
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, cap - psutil.Process().memory_info().vms)
    if needed > free:
        problem = f"{what} needs about {needed / 1e9:,.1f} GB of memory"
        raise refusal(f"{problem}, and {max(free, 0) / 1e9:,.1f} GB are free.", cure)


def too_deep(where: str) -> BadInput:
    return refusal(f"{where} is nested too deeply; the limit is {DEPTH} levels.")


def room_to_unpack(packed: int, limit: int) -> int:
    """The most bytes that a file of `packed` bytes may unpack to."""
    return min(limit, max(FREELY_PACKED, PACKING * packed))
