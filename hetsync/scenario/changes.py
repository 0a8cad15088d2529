"""Changes to a document by dotted key, and their spelling on the command line."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from hetsync.readers import limits
from hetsync.readers.frames import is_pandas
from hetsync.readers.messages import refusal, shown
from hetsync.scenario.entry import Numbered
from hetsync.scenario.objects import plain
from protocols.wording import counted

_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", re.DOTALL)
_DECIMAL = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def parse_value(text: str) -> object:
    """The VALUE of ``--set KEY=VALUE``: a TOML value, or else the bare text."""
    text = text.strip()
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return float(text) if _DECIMAL.fullmatch(text) else text
    return value if isinstance(value, int | float | str | list | dict) else text


def split_values(text: str) -> list[object]:
    """The values of ``--vary KEY=V1,V2``. Commas in brackets, braces or quotes do not split."""
    pieces, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    if depth or not all(piece.strip() for piece in pieces):
        problem = "brackets that do not match" if depth else "an empty value"
        raise refusal(f"{shown(text)} has {problem}.", "Write the values as 0,0.1,0.2.")
    return [parse_value(piece) for piece in pieces]


def changed(document: Any, changes: Mapping[str, object]) -> Any:
    """A document with `changes` made. The original is left as it was."""
    for key, value in changes.items():
        parts = str(key).strip().split(".")
        if not all(parts) or len(parts) > limits.DEPTH:
            raise refusal(f"{shown(key)} is not a key.", "Keys look like run.ticks.")
        document = _with(document, parts, 0, plain(value, ".".join(parts)))
    return document


def _with(holder: Any, parts: list[str], depth: int, value: object) -> Any:
    if depth == len(parts):
        return value
    part, owner = parts[depth], ".".join(parts[:depth]) or "the scenario"
    is_index = re.fullmatch(r"[0-9]{1,9}", part)
    if holder is None:
        holder = [] if is_index or owner == "faults" else {}
    if isinstance(holder, dict):
        return holder | {part: _with(holder.get(part), parts, depth + 1, value)}
    problem = f"{'.'.join(parts)} cannot be set: {owner} is"
    if not (isinstance(holder, list) or np.ndim(holder)):
        raise refusal(f"{problem} {shown(holder)}, not a table.", f"Set {owner} as a whole.")
    if is_pandas(holder) and is_index and int(part) < len(holder):
        frame = holder.astype(object)
        row = _with(holder.iloc[int(part)], parts, depth + 1, value)
        frame.iloc[int(part)] = row.to_numpy() if is_pandas(row) else row
        return frame.infer_objects()
    items = list(np.array(holder) if is_pandas(holder) else holder)
    if not is_index or int(part) > len(items):
        cure = f"Name an item by its number, from {owner}.0, or set {owner} as a whole."
        raise refusal(f"{problem} a list of {counted(len(items), 'item')}.", cure)
    index = int(part)
    if index == len(items):
        items.append(None)
    items[index] = _with(items[index], parts, depth + 1, value)
    return Numbered(items) if isinstance(holder, Numbered) else items
