"""An array of numbers, as a file gives it."""

from dataclasses import dataclass

from protocols.arrays import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    where: str
    values: Floats
    row_names: list[str] | None = None
    is_list: bool = False
    """The first axis runs over the cells of a MATLAB cell array."""
    notices: tuple[str, ...] = ()
