"""Phrases that messages in every package share."""

import difflib
from collections.abc import Iterable


def counted(number: int, noun: str) -> str:
    """The number and its noun, as in "1 edge" and "1,200 edges"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def nearest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name most like `name`, or else lists them all."""
    names = list(known)
    if close := difflib.get_close_matches(str(name), names, n=1, cutoff=0.5):
        return f"Did you mean {close[0]}?"
    return f"It has {', '.join(names) or 'none'}."
