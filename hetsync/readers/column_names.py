"""What people call the columns of an edge list."""

import re
from collections.abc import Iterable

_NODE = "(?:node|agent|vertex|bus)?(?:n?id|name|label)?"
_SOURCE, _TARGET, WEIGHT, INDEX = (
    re.compile(pattern)
    for pattern in (
        f"{_NODE}(source|src|from|start|origin|sender|tail|first|von|u|i|f){_NODE}",
        f"{_NODE}(target|dst|dest|destination|to|end|receiver|head|second|nach|v|j|t){_NODE}",
        "(edge|link)?(weights?|w|wt|wij|aij|value|strength|coupling|gain|gewicht|poids|peso)",
        "(edge|link|row)?(id|index|no|number|key)?|unnamed0",
    )
)


def named_ends(names: Iterable[str]) -> list[int]:
    """The columns that a header calls source and target, or node1 and node2; else none."""
    words = [bare(name) for name in names]
    ends = [
        [k for k, word in enumerate(words) if end.fullmatch(word)] for end in (_SOURCE, _TARGET)
    ]
    if len(ends[0]) == len(ends[1]) == 1:
        return [ends[0][0], ends[1][0]]
    for k, word in enumerate(words):
        stem, other = word[:-1], {"1": "2", "a": "b"}.get(word[-1:])
        if len(stem) > 1 and other and stem + other in words and stem + "3" not in words:
            return [k, words.index(stem + other)]
    return []


def bare(name: str) -> str:
    """A name without its case, punctuation and unit."""
    return re.sub(r"\(.*\)|[\W_]", "", name.casefold())
