"""Phrases that messages in every package share."""

import difflib
from collections.abc import Iterable
from itertools import islice


def counted(number: int, noun: str) -> str:
    """The number and its noun, as in "1 edge" and "1,200 edges"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def nearest(name: object, known: Iterable[str], otherwise: str | None = None) -> str:
    """A sentence that offers the known name most like `name`.

    If none is like it, the result is `otherwise`, or by default a sentence that lists them.
    """
    names = list(islice(known, 20_000))
    spellings = {known_name.lower(): known_name for known_name in names}
    typed = str(name).lower()[:100]
    close = difflib.get_close_matches(typed, spellings, n=1)
    close += [spelling for spelling in spellings if typed and spelling.startswith(typed)]
    if close:
        return f"Did you mean {spellings[close[0]]}?"
    return f"It has {', '.join(names) or 'none'}." if otherwise is None else otherwise


def listed(items: Iterable[object], last: str = "and", most: int = 20) -> str:
    """The words "a, b and c", cut short after `most` items."""
    words = [str(item) for item in islice(items, most + 1)]
    if len(words) > most:
        return ", ".join(words[:most]) + ", ..."
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)
