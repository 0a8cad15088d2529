"""A file that a scenario names, with the keys that settle how to read it."""

from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Literal

from hetsync.readers import limits
from hetsync.readers.text import read_text


@dataclass(frozen=True, kw_only=True)
class Request:
    """`key` is the table that names the file. A hint that is None is worked out from the file."""

    path: Path
    key: str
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

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def suffix(self) -> str:
        return Path(self.name.lower().removesuffix(".gz")).suffix

    @property
    def hints(self) -> list[str]:
        """The names of the hints that are set."""
        keys = [key for key in fields(self) if key.default is not MISSING]
        return [key.name for key in keys if getattr(self, key.name) != key.default]

    @property
    def usual_names(self) -> tuple[str, ...]:
        """What people call the variable or sheet that holds this input, in lower case."""
        if self.key == "graph":
            return ("a", "adj", "adjacency", "l", "laplacian", "edges", "links", "graph", "sparse")
        name = self.key.rpartition(".")[2].lower()
        return name, f"{name}0"

    def text(self) -> str:
        return read_text(self.path, limits.TEXT_BYTES, self.encoding, self.key)
