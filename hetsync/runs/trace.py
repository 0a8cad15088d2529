"""A trace: what one agent heard and did, tick by tick."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hetsync.runs.folder.files import FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Trace:
    """One agent's ticks. docs/formats.md describes the entries of `ticks`."""

    agent: int
    label: str
    ticks: list[dict[str, Any]]
    protocol: str = "hu_liang"

    def to_dict(self) -> dict[str, Any]:
        head = {"agent": self.agent, "label": self.label, "protocol": self.protocol}
        return {"format": FORMAT, **head, "ticks": self.ticks}

    def to_pandas(self) -> "pd.DataFrame":
        """One row a tick."""
        import pandas as pd

        return pd.DataFrame(self.ticks)

    def plot(self) -> "Figure":
        """The agent's input, with the ticks at which a message was missing."""
        from hetsync.figures.run_figures import trace_figure

        return trace_figure(self)

    def __str__(self) -> str:
        lines = [f"agent {self.label}, under {self.protocol}"]
        for tick in self.ticks:
            lines += ["", f"tick {tick['tick']}{'' if tick['awake'] else '  (crashed or asleep)'}"]
            values = {name: tick[name] for name in ("xi", "S", "K", "u")} | tick["fields"]
            if tick["K"] is None:
                del values["K"]
            width = max(map(len, values))
            lines += [f"  {name:<{width}} {_show(value)}" for name, value in values.items()]
            lines += ["  it is silent in this tick"] * tick["silent"]
            lines.append(
                f"  {'round':<7}{'from':<14}{'message':<18}{'counts as':<11}{'sent':<7}ξ_j − ξ_i"
            )
            for m in tick["received"]:
                status = m["status"] + ", altered" * m["altered"]
                lines.append(
                    f"  {m['round']:<7}{m['label']:<13} {status:<18}{m['used']:<11}"
                    f"{_show(m['sent_at']):<7}{_show(m['difference'])}"
                    + "".join(f"  {name} {_show(value)}" for name, value in m["fields"].items())
                )
        return "\n".join(lines)


def _show(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_show, value))}]"
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
