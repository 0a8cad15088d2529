"""A hash of what a source file says, whatever its comments, docstrings and layout."""

import ast
import hashlib
from contextlib import suppress
from functools import lru_cache


@lru_cache(64)
def syntax_hash(text: bytes) -> str:
    """The same under every version of Python. A file that does not parse is hashed as it is."""
    with suppress(SyntaxError, ValueError, RecursionError):
        text = ascii(_plain(ast.parse(text))).encode()
    return hashlib.sha256(text).hexdigest()


def _plain(node: object) -> object:
    """The tree as lists. Empty fields are left out, since newer Pythons add such fields."""
    match node:
        case ast.Constant(value):
            return [value]
        case ast.JoinedStr(parts):  # Versions cut the text of an f-string at different places.
            pieces = (p.value if isinstance(p, ast.Constant) else [_plain(p)] for p in parts)
            return [item for piece in pieces for item in piece]  # type: ignore[union-attr]
        case ast.AST():
            fields = [(name, _plain(value)) for name, value in ast.iter_fields(node)]
            return [type(node).__name__, *(field for field in fields if field[1] not in (None, []))]
        case list():
            return [_plain(item) for item in node if not _does_nothing(item)]
    return node


def _does_nothing(node: object) -> bool:
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_docstring or isinstance(node, ast.Pass)
