"""The wording that refusals share."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

from protocols.errors import BadInput

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 60
_brief.maxlevel = 2


def refusal(problem: str, cure: str = "") -> BadInput:
    """What is wrong and where, and on the next line what to do about it."""
    return BadInput(f"{problem}\n  {cure}" if cure else problem)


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


def listed(items: Iterable[object], last: str = "and", most: int = 20) -> str:
    """The words "a, b and c", cut short after `most` items."""
    words = [str(item) for item in islice(items, most + 1)]
    if len(words) > most:
        return ", ".join(words[:most]) + ", ..."
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def sized(shape: Sequence[int]) -> str:
    """A shape in words: "3×4", "a vector of 3" or "one number"."""
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "one number"
    return "×".join(map(str, shape))


def did_you_mean(word: object, known: Iterable[str]) -> str:
    """A question that names the nearest of `known`, or nothing if none is near."""
    spelled = {name.lower(): name for name in islice(known, 20_000)}
    typed = str(word).lower()[:100]
    near = difflib.get_close_matches(typed, spelled, 1) or [
        name for name in spelled if typed and name.startswith(typed)
    ]
    return f"Did you mean {shown(spelled[near[0]])}? " if near else ""
