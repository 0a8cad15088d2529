"""A run's summary as a person reads it, in the terminal, a notebook or the report."""

import math
import textwrap
from collections import Counter
from collections.abc import Mapping
from typing import Any

from coordinator.monitor.floor import CLEAR, LEAST
from hetsync.results.live_rows import live_rows
from hetsync.results.recorded import Recording
from protocols import html
from protocols.wording import counted

Summary = Mapping[str, Any]


def as_text(recording: Recording) -> str:
    """The verdict, the findings, and the labelled lines."""
    summary = recording.summary
    lines = [f"{summary['scenario']}: {summary['verdict']}", summary["message"], ""]
    for finding in summary["findings"]:
        text = f"Finding ({finding['kind']}): {finding['text']}"
        lines += [textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False), ""]
    return "\n".join(lines + [f"{label:<12}{text}" for label, text in rows(recording)])


def as_html(recording: Recording) -> str:
    summary = recording.summary
    verdict = "Verdict", f"{summary['verdict']}. {summary['message']}"
    findings = [(f"Finding ({f['kind']})", f["text"]) for f in summary["findings"]]
    return html.table([verdict, *findings, *rows(recording)], f"Run {summary['scenario']}")


def rows(recording: Recording) -> list[tuple[str, str]]:
    """The summary as labelled lines."""
    summary = recording.summary
    rate, bound = summary["measured_rate"], summary["rate_bound"]
    rates = f"{rate:.4f} measured" if rate else "not measured"
    if bound is not None:
        faulty = any(fault["kind"] != "kill" for fault in summary["faults"])
        rates += f", bound {bound:.4f} without faults" if faulty else f", bound {bound:.4f}"
    messages = f"{_messages(summary['messages'])}; {counted(summary['rounds'], 'round')} a tick"
    traffic = [("Messages", messages)]
    if "live" in summary:
        traffic = live_rows(summary["live"], summary["faults"])
        traffic.append(("Messages", f"in the replay, from all causes: {messages}"))
    lines = [
        ("Protocol", protocol_text(summary)),
        *_error_rows(recording),
        ("Rate", rates),
        ("Precision", _precision(summary)),
        *traffic,
        ("Agents", f"{summary['agents']:,} {_whereabouts(summary)}"),
        ("Time", "{setup:.2f} s setting up, {ticking:.2f} s ticking".format(**summary["seconds"])),
    ]
    if summary["recoveries"]:
        lines.append(("Recoveries", str(summary["recoveries"])))
    return lines


def _error_rows(recording: Recording) -> list[tuple[str, str]]:
    summary, last = recording.summary, recording.last_tick
    # Without plants the summary says it all, and no other file is read.
    plants = recording.plan.plants if "state_error" in summary else None
    error = f"{final_error_text(summary)} at tick {last:,}"
    if plants is not None:
        error += ", by the Plant class's error" if plants.has_own_error else ", of the outputs"
    lines = [("Error", error)]
    if summary.get("rms_error") is not None:
        lines.append(
            ("RMS error", f"{summary['rms_error']:.4g} over ticks {last // 2:,} to {last:,}")
        )
    if plants is not None and plants.has_agents:
        value, floor = summary["state_error"], recording.state_error.floor[-1]
        text = noise_bound(floor) if value < CLEAR * floor else f"{value:.4g}"
        lines.append(("State error", f"{text}, of ξ"))
    if plants is None or plants.has_agents:
        lines.append(("Dynamics", _dynamics(summary)))
    return lines


def protocol_text(summary: Summary) -> str:
    """The protocol's name, with its options."""
    name = "hu_liang, the paper's law" if summary["protocol"] == "HuLiang" else summary["protocol"]
    options = ", ".join(f"{key} = {value}" for key, value in summary["options"].items())
    return f"{name} ({options})" if options else name


def final_error_text(summary: Summary) -> str:
    """The last error. One that is rounding noise is given as a bound, never as a number."""
    if summary["hidden_from"] is None:
        return f"{summary['final_error']:.4g}"
    if summary["verdict"] == "precision_limited":
        return "unknown (rounding noise)"
    return noise_bound(summary["floor"])


def noise_bound(floor: float) -> str:
    """What can be said of a number that is rounding noise."""
    return f"under {1.5 * CLEAR * max(floor, LEAST):.0e} (rounding noise)"


def _dynamics(summary: Summary) -> str:
    """The disagreement of the S_i and their drift, each as a bound where it may be rounding."""

    def shown(value: float, bits: int) -> str:
        noise = max(math.ldexp(summary["dynamics_size"], 8 - bits), CLEAR * LEAST)
        return f"{value:.3g}" if value > noise else f"under {1.5 * noise:.0e}"

    # The frame keeps the differences of the S_i however small, and the drift is taken in float64.
    precision = summary["precision"]
    bits = precision if isinstance(precision, int) else {"float64": 53, "frame": 2000}[precision]
    drift = shown(summary["drift"], min(bits, 53))
    return f"error {shown(summary['dynamics_error'], bits)}, drift {drift}"


def _precision(summary: Summary) -> str:
    names = {"float64": "float64", "frame": "float64, in a moving frame"}
    name = names.get(summary["precision"], f"{summary['precision']}-bit floats")
    if summary["float64_hides_from"] and summary["precision"] != "float64":
        name += f" (plain float64 would hide the error from tick {summary['float64_hides_from']})"
    return f"{name}; rounding measured by a check copy" if summary["checked"] else name


def _messages(counts: Mapping[str, int]) -> str:
    text = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count) or "none"
    if counts["silent"]:
        text += f" ({counts['silent'] / (counts['sent'] + counts['silent']):.0%} saved)"
    return text


def _whereabouts(summary: Summary) -> str:
    if summary["backend"] == "local":
        return "in one process"
    nodes = Counter((actor["host"], actor["node"]) for actor in summary["placement"][1:])
    hosts = ", ".join(f"{count} on {host}" for (host, _), count in sorted(nodes.items())[:8])
    places = f"{hosts}, ... ({len(nodes)} nodes)" if len(nodes) > 8 else hosts
    return f"in {counted(summary['actors'], 'Ray actor')} ({places}), over {summary['transport']}"
