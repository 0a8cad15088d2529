"""A scenario file, as nested tables and lists."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hetsync.readers import limits
from hetsync.readers.messages import parsing, refusal, shown
from hetsync.readers.text import read_text, size_of

# Python's TOML parser takes quadratic time and memory in the parts of one dotted key.
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_LONG_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*+(?:{_KEY_PART}){{{limits.DEPTH}}}")


def read_document(path: Path, note: Callable[[str], None]) -> object:
    """Parse a TOML, JSON or YAML file; its suffix says which."""
    size_of(path, limits.SCENARIO_BYTES, 'Move large graphs and matrices out: file = "...".')
    suffix, name = path.suffix.lower(), path.name
    if suffix not in (".toml", ".json", ".yaml", ".yml"):
        raise refusal(
            f"{name} is not a scenario: the name must end in .toml, .json, .yaml or .yml.",
            'A graph or matrix file is named inside a scenario, by file = "...".',
        )
    text = read_text(path, limits.SCENARIO_BYTES, note)
    with parsing(name, "YAML" if suffix == ".yml" else suffix[1:].upper()):
        try:
            if suffix == ".toml":
                return _toml(text, name)
            if suffix == ".json":
                return _json(text, name)
            from hetsync.readers.yaml_text import parse_yaml

            return parse_yaml(text, name)
        except RecursionError:
            raise limits.too_deep(name) from None


def _toml(text: str, name: str) -> object:
    if _LONG_KEY.search(text):
        raise limits.too_deep(name)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))  # Only Python 3.14 gives it as a number.
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        raise refusal(f"{name} is not valid TOML: {error}.", _advice(line)) from error


def _json(text: str, name: str) -> object:
    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise refusal(f"{name}: the key {shown(key)} is given twice.", "Keep one.")
        return dict(pairs)

    try:
        return json.loads(text, object_pairs_hook=table)
    except json.JSONDecodeError as error:
        line = text.split("\n")[error.lineno - 1]
        place = f"{name}, line {error.lineno}, column {error.colno}"
        cure = f"{_advice(line)} JSON has no comments, and no comma after the last item."
        raise refusal(f"{place}: not valid JSON: {error.msg}.", cure) from error


def _advice(line: str) -> str:
    """The line that did not parse, and the usual cause if it shows one."""
    causes = (
        ("[“”‘’]", "Use straight quotes."),
        ("[−–]", "Use the plain minus sign."),
        (r'"[^"]*\\', "Write paths with forward slashes."),
        (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
        (r"[=:]\s*-?\d+,\d", "Write decimals with a point."),
        (r"[\s\[,=-]\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side."),
        (r"\[.*\d\s*;", "Write a matrix as a list of rows: [[1, 2], [3, 4]]."),
        (r"=\s*[A-Za-z]", "Text goes in quotes."),
    )
    line = line.strip()[:200]
    cause = next((advice for pattern, advice in causes if re.search(pattern, line)), "")
    return f"The line is {shown(line)}. {cause}".strip() if line else ""
