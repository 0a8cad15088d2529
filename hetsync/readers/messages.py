"""The wording that refusals share."""

import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from protocols.errors import BadInput

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 60
_brief.maxlevel = 2


def refusal(problem: str, cure: str = "") -> BadInput:
    """What is wrong and where, and on the next line what to do about it."""
    return BadInput(f"{problem}\n  {cure.strip()}" if cure else problem)


@contextmanager
def parsing(name: str, form: str, cure: str = "") -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a refusal."""
    try:
        yield
    except (BadInput, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise refusal(f"{name} cannot be read as {form}: {detail}", cure) from error


def shown(value: object) -> str:
    """A value as a scenario would spell it, cut short if it is long."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f'"{_brief.repr(str(value))[1:-1]}"'
    return _brief.repr(value)


def sized(shape: Sequence[int]) -> str:
    """A shape in words: "3×4", "a vector of 3" or "one number"."""
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "one number"
    return "×".join(map(str, shape))
