"""The results of a run, as summary.json holds them and as a person reads them."""

from collections import Counter, deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coordinator.monitor.verdict import Verdict
from hetsync.runs.folder.layout import RunFolder
from hetsync.runs.planning import precision_name
from protocols.faults import Quantize
from protocols.messages import TALLIES, Outcome
from protocols.plan import Plan


def results_of(
    plan: Plan, outcome: Outcome, folder: RunFolder, undisturbed: bool
) -> dict[str, Any]:
    """The entries of the summary that do not depend on where the run took place."""
    tallies = [int(cell) for cell in _last_row(folder.messages)[1:]]
    _, _, dynamics_error, drift = map(float, _last_row(folder.errors))
    hits = tallies[len(TALLIES) :]
    return {
        "verdict": outcome.verdict,
        "message": _explain(plan, outcome, undisturbed),
        "ticks": outcome.tick,
        "final_error": outcome.final_error,
        "dynamics_error": dynamics_error,
        "drift": drift,
        "tolerance": plan.tolerance,
        "settled_at": outcome.settled_at,
        "measured_rate": outcome.measured_rate,
        "precision": precision_name(plan),
        "hidden_from": outcome.hidden_from,
        "overflowed": outcome.overflowed,
        "messages": dict(zip(TALLIES, tallies, strict=False)),
        "on_missing": plan.on_missing,
        "faults": [f.to_table() | {"hits": n} for f, n in zip(plan.faults, hits, strict=True)],
    }


def _last_row(path: Path) -> list[str]:
    with path.open() as file:
        return deque(file, maxlen=1)[0].split(",")


def _explain(plan: Plan, outcome: Outcome, undisturbed: bool) -> str:
    tolerance = f"the tolerance of {plan.tolerance:g}"
    if outcome.verdict == Verdict.PRECISION_LIMITED:
        text = (
            f"From tick {outcome.hidden_from}, rounding hides the true error, so the curve says "
            'nothing there. Set run.precision = "auto".'
        )
    elif outcome.verdict == Verdict.SYNCHRONIZED:
        text = f"The error is within {tolerance} from tick {outcome.settled_at}."
        if outcome.hidden_from is not None:
            text += f" From tick {outcome.hidden_from} it is rounding noise."
    else:
        course = {Verdict.CONVERGING: "falling", Verdict.DIVERGED: "growing"}
        trend = course.get(Verdict(outcome.verdict), "neither falling nor growing")
        text = "" if outcome.overflowed else f"The error is above {tolerance}, and {trend}."
        if undisturbed and outcome.verdict != Verdict.CONVERGING and not outcome.overflowed:
            text += " This is a transient: the design makes it fall in the end. Raise run.ticks."
    if outcome.overflowed:
        text += f" The numbers overflowed at tick {outcome.tick + 1}, where the run stopped."
    if plan.bits is None and any(isinstance(fault, Quantize) for fault in plan.faults):
        text += (
            " In float64, rounding can tip a quantizer's tie, and move the curve by about a step. "
            "To check, set run.precision = 512."
        )
    return text.strip()


def rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The summary as labelled lines, for the terminal and the report."""
    design, precision, rate = summary["design"], summary["precision"], summary["measured_rate"]
    messages = ", ".join(f"{n:,} {what}" for what, n in summary["messages"].items() if n)
    numbers = {"float64": "float64", "frame": "float64, in a moving frame"}
    lines = [
        ("Error", f"{summary['final_error']:.4g} at tick {summary['ticks']:,}"),
        ("Dynamics", f"error {summary['dynamics_error']:.3g}, drift {summary['drift']:.3g}"),
        ("Rate", f"{f'{rate:.4f}' if rate else 'not'} measured, bound {design['rate_bound']:.4f}"),
        ("Numbers", numbers.get(precision, f"{precision} bits")),
        ("Messages", f"{messages or 'none'}; {_count(design['rounds'], 'round')} a tick"),
        ("Agents", f"{design['agents']:,} {_whereabouts(summary)}"),
        ("Time", "{setup:.2f} s setting up, {ticking:.2f} s ticking".format(**summary["seconds"])),
    ]
    if summary["recoveries"]:
        lines.append(("Recoveries", str(summary["recoveries"])))
    return lines


def _whereabouts(summary: Mapping[str, Any]) -> str:
    if summary["backend"] == "local":
        return "in one process"
    nodes = Counter((actor["host"], actor["node"]) for actor in summary["placement"][1:])
    hosts = ", ".join(f"{count} on {host}" for (host, _), count in sorted(nodes.items())[:8])
    places = f"{hosts}, ... ({len(nodes)} nodes)" if len(nodes) > 8 else hosts
    return f"in {_count(summary['actors'], 'Ray actor')} ({places}), over {summary['transport']}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
