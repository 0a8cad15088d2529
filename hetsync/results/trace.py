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
            what it `received` from each neighbour; with plants, also `x`, `y` and `v`.
            docs/formats.md describes every entry.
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
        """Draw the input of the agent or its plant, and mark when it missed a message or was down.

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
        first = self.ticks[0] if self.ticks else {"xi": None, "fields": {}}
        own = {} if first["xi"] is None else {"xi": "ξ", "u": "u"}
        if "v" in first:
            own |= {"y": "y", "v": "v"}
        names = list(first["fields"])[:3]
        rows = [
            [
                tick["tick"],
                *(_show(tick[name], 60) for name in own),
                *(_show(tick["fields"][name], 60) for name in names),
                _messages(tick),
            ]
            for tick in self.ticks[:_ROWS]
        ]
        caption = f"Agent {self.label}, under {self.protocol}"
        if len(self.ticks) > _ROWS:
            caption += f": the first {_ROWS} of {len(self.ticks):,} ticks"
        fields = [f"field {name}" if name in own else name for name in names]
        return html.table(rows, caption, ("tick", *own.values(), *fields, "messages"))

    def __str__(self) -> str:
        heading = f"agent {self.label}, under {self.protocol}"
        return "\n\n".join([heading, *map(_tick_text, self.ticks)])


def _tick_text(tick: dict[str, Any]) -> str:
    lines = [f"tick {tick['tick']}{'' if tick['awake'] else '  (crashed or asleep)'}"]
    values = _own_values(tick)
    for name, value in tick["fields"].items():
        values[f"field {name}" if name in values else name] = _show(value)
    width = max(map(len, values))
    lines += [f"  {name:<{width}} {text}" for name, text in values.items()]
    if tick["silent"]:
        lines.append("  it is silent in this tick")
    has_agents = tick["xi"] is not None
    heading = f"  {'round':<7}{'from':<14}{'message':<18}{'counts as':<11}{'sent':<7}"
    lines.append(heading + ("ξ_j − ξ_i" if has_agents else "heard"))
    for m in tick["received"]:
        status = f"{m['status']}, altered" if m["altered"] else m["status"]
        heard = [_show(m["difference"])] if has_agents else []
        unlike_xi = "" if m["fields_used"] == m["used"] else f" ({m['fields_used']})"
        heard += [f"{name} {_show(value)}{unlike_xi}" for name, value in m["fields"].items()]
        lines.append(
            f"  {m['round']:<7}{m['label']:<13} {status:<18}{m['used']:<11}"
            f"{_show(m['sent_at']):<7}{'  '.join(heard) or '-'}"
        )
    return "\n".join(lines)


def _own_values(tick: dict[str, Any]) -> dict[str, str]:
    """What the agent and its plant have, as texts. A measurement is shown if noise has moved it."""
    values = {name: _show(tick[name]) for name in ("xi", "S", "K") if tick[name] is not None}
    if tick["xi"] is not None:
        values["u"] = _show(tick["u"])
    if "v" in tick:
        for name in ("x", "y"):
            values[name] = _show(tick[name])
            if tick[f"measured_{name}"] != tick[name]:
                values[name] += f", measured as {_show(tick[f'measured_{name}'])}"
        values["v"] = _show(tick["v"])
        if tick["v_from"] is not None:
            values["v"] += f", from the {tick['v_from']}"
    return values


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
