"""A file that a scenario names, with the keys that settle how to read it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from hetsync.readers import limits
from hetsync.readers.text import read_text


@dataclass(frozen=True, kw_only=True)
class Request:
    """`key` is the table that names the file. What is None is worked out from the file."""

    path: Path
    key: str
    given: tuple[str, ...] = ()
    """Which of the keys from `encoding` to `label_attribute` the scenario sets."""
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip: int = 0
    header: bool | None = None
    sheet: str | None = None
    variable: str | None = None
    columns: tuple[str | int, ...] | None = None
    layout: Literal["edges", "adjacency", "laplacian"] | None = None
    weight_attribute: str | None = None
    label_attribute: str | None = None
    directed: bool = False
    merges: bool = False
    notices: list[str] = field(default_factory=list, compare=False)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def usual_names(self) -> tuple[str, ...]:
        """What people call the variable or sheet that holds this input, in lower case."""
        if self.key == "graph":
            return ("a", "adj", "adjacency", "l", "laplacian", "edges", "links", "graph", "sparse")
        name = self.key.rpartition(".")[2].lower()
        return name, f"{name}0"

    def text(self) -> str:
        return read_text(self.path, limits.TEXT_BYTES, self.note, self.encoding, self.key)

    def note(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)
