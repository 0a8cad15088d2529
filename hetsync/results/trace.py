"""A trace: what one agent heard and did, tick by tick."""

import textwrap
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hetsync.store.files import FORMAT
from protocols import html

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hetsync.figures.style import AxesArgument

_ROWS = 10


@dataclass(frozen=True)
class Trace:
    """What one agent held, heard and did in some ticks of a run. `Run.trace` returns one.

    Printed, it shows all of that, message by message.

    Attributes:
        agent: the agent's position.
        label: its label.
        ticks: a dict for each tick, with its state `xi`, dynamics `S`, input `u` and `fields`, and
            what it `received` from each neighbour. docs/formats.md describes every entry.
        protocol: the name of the protocol that it ran.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
        >>> trace = hetsync.run(ring, backend="local", ticks=20).trace(0, (0, 2))
        >>> [(m["label"], m["status"]) for m in trace.ticks[0]["received"]]
        [('1', 'received'), ('3', 'received')]
    """

    agent: int
    label: str
    ticks: list[dict[str, Any]]
    protocol: str = "hu_liang"

    def to_dict(self) -> dict[str, Any]:
        """The trace as plain data.

        Returns:
            What `hetsync trace --json` prints.
        """
        head = {"agent": self.agent, "label": self.label, "protocol": self.protocol}
        return {"format": FORMAT, **head, "ticks": self.ticks}

    def to_pandas(self) -> "pd.DataFrame":
        """The trace as a table. `Run.to_pandas("states")` has one number in each cell.

        Returns:
            A row for each tick, and a column for each of its entries.
        """
        import pandas as pd

        return pd.DataFrame(self.ticks)

    def plot(self, *, ax: "AxesArgument" = None) -> "Figure":
        """Draw the agent's input, and mark the ticks at which it missed a message or was down.

        Args:
            ax: Matplotlib axes to draw on. By default a new figure, 3.5 inches wide.

        Returns:
            The figure, whose `savefig` embeds TrueType fonts.

        Example:
            >>> import hetsync
            >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
            >>> run = hetsync.run(ring, backend="local", ticks=20)
            >>> run.trace(0).plot().savefig(run.path / "agent.pdf")
        """
        from hetsync.figures.agent_figures import trace_figure

        return trace_figure(self.ticks, self.label, ax)

    def __repr__(self) -> str:
        return f"<Trace of agent {self.label!r} under {self.protocol}: {len(self.ticks)} ticks>"

    def _repr_html_(self) -> str:
        names = list(self.ticks[0]["fields"])[:3] if self.ticks else []
        rows = [
            [
                tick["tick"],
                *(_show(value, 60) for value in (tick["xi"], tick["u"])),
                *(_show(tick["fields"][name], 60) for name in names),
                _messages(tick),
            ]
            for tick in self.ticks[:_ROWS]
        ]
        caption = f"Agent {self.label}, under {self.protocol}"
        if len(self.ticks) > _ROWS:
            caption += f": the first {_ROWS} of {len(self.ticks):,} ticks"
        return html.table(rows, caption, ("tick", "ξ", "u", *names, "messages"))

    def __str__(self) -> str:
        heading = f"agent {self.label}, under {self.protocol}"
        return "\n\n".join([heading, *map(_tick_text, self.ticks)])


def _tick_text(tick: dict[str, Any]) -> str:
    lines = [f"tick {tick['tick']}{'' if tick['awake'] else '  (crashed or asleep)'}"]
    values = {name: tick[name] for name in ("xi", "S", "K", "u")} | tick["fields"]
    if tick["K"] is None:
        del values["K"]
    width = max(map(len, values))
    lines += [f"  {name:<{width}} {_show(value)}" for name, value in values.items()]
    if tick["silent"]:
        lines.append("  it is silent in this tick")
    lines.append(f"  {'round':<7}{'from':<14}{'message':<18}{'counts as':<11}{'sent':<7}ξ_j − ξ_i")
    for m in tick["received"]:
        status = f"{m['status']}, altered" if m["altered"] else m["status"]
        fields = "".join(f"  {name} {_show(value)}" for name, value in m["fields"].items())
        lines.append(
            f"  {m['round']:<7}{m['label']:<13} {status:<18}{m['used']:<11}"
            f"{_show(m['sent_at']):<7}{_show(m['difference'])}{fields}"
        )
    return "\n".join(lines)


def _messages(tick: dict[str, Any]) -> str:
    """What became of the messages to the agent in a tick, such as "2 received, 1 lost"."""
    if not tick["awake"]:
        return "crashed or asleep"
    counts = Counter(message["status"] for message in tick["received"])
    return ", ".join(f"{count} {status}" for status, count in counts.items()) or "none"


def _show(value: Any, most: int | None = None) -> str:
    """A number or nested lists of them, cut short if over `most` characters."""
    if isinstance(value, list):
        text = f"[{', '.join(map(_show, value))}]"
        return text if most is None else textwrap.shorten(text, most, placeholder=" …")
    if value is None:
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
