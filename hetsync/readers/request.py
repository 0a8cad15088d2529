"""A file that a scenario names, with the keys that settle how to read it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from hetsync.readers import limits
from hetsync.readers.messages import refusal, shown
from hetsync.readers.text import read_text
from protocols.wording import listed, nearest

_GRAPH_NAMES = ("a", "adj", "adjacency", "l", "laplacian", "edges", "links", "graph", "sparse")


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
    roles: tuple[str, ...] = ()
    """In a log, what each of `columns` holds."""
    label_column: tuple[str | int, ...] | None = None
    """The one column that names the agents; or none, if all labels are to be ignored."""
    layout: str | None = None
    weight_attribute: str | None = None
    label_attribute: str | None = None
    directed: bool = False
    merges: bool = False
    is_log: bool = False
    """A log may be larger than other tables."""
    notices: list[str] = field(default_factory=list, compare=False)

    @property
    def name(self) -> str:
        return self.path.name

    def choose(self, kind: str, held: Mapping[str, str], fitting: Iterable[str]) -> str:
        """The variable or sheet that was asked for, the only one that fits, or the usual one.

        `kind` is "variable" or "sheet", and `held` describes each that the file has.
        """
        holds = f"holds {listed(held.values()) or 'no array'}."
        if asked := getattr(self, kind):
            if asked not in held:
                problem = f"{self.name} has no {kind} {shown(asked)}."
                raise refusal(problem, f"{nearest(asked, held, '')} It {holds}")
            return str(asked)
        names = list(fitting) or list(held)
        if len(names) > 1:
            own = self.key.rpartition(".")[2].lower()
            usual = _GRAPH_NAMES if self.key == "graph" else (own, f"{own}0")
            names = [name for name in names if name.rpartition(".")[2].lower() in usual]
        if len(names) != 1:
            raise refusal(f"{self.name} {holds}", f"Set {self.key}.{kind} to pick one.")
        return names[0]

    def text(self) -> str:
        limit = limits.LOG_BYTES if self.is_log else limits.TEXT_BYTES
        return read_text(self.path, limit, self.note, self.encoding, self.key)

    def note(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)
