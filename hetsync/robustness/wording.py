"""The exact margins in words."""

import textwrap
from collections.abc import Mapping
from typing import Any

from coordinator.design.formatting import percent, show, show_faults
from coordinator.margins.law import STABLE
from protocols.wording import counted

Rows = list[tuple[str, str]]

_LABEL_WIDTH, _WIDTH = 14, 100
_ASSUMES = (
    "The same loss and delay on every link, independent losses, and agents near synchrony with "
    "their S_i at S∞. Loss and delay can move S∞. All results are for the mean square, which rare "
    "bad runs dominate: most runs still synchronize somewhat past the loss margin."
)


def exact_rows(results: Mapping[str, Any]) -> Rows:
    """A (label, text) pair for each line, from `Margins.to_dict`."""
    rate = max(results["state_rate"], results["dynamics_rate"])
    meaning = "the factor on the error in a tick. It must be below 1."
    rows = [
        ("Rate", f"{show(rate)} with no fault: {meaning}"),
        ("Loss margin", _loss(results["loss_margin"], "each message")),
    ]
    if (symmetric := results["symmetric_loss_margin"]) is not None:
        rows.append(("  symmetric", _loss(symmetric, "each pair of messages")))
    rows += [
        ("Delay margin", _delay(results)),
        ("Noise", _gain(results["noise_gain"], "noise on the messages")),
        ("Disturbance", _gain(results["disturbance_gain"], "process noise")),
    ]
    if results["with_faults"] is not None:
        rows.append(("Its faults", _with_faults(results["with_faults"])))
    rows.append(("Assumes", _ASSUMES))
    for k, text in enumerate(results["omissions"]):
        rows.append(("Leaves out" if k == 0 else "", text))
    return rows


def as_text(title: str, rows: Rows) -> str:
    """Labelled lines. One that has a command is not wrapped, so that it can be copied."""
    lines = [title, ""]
    for label, text in rows:
        pieces = [text] if "hetsync " in text else textwrap.wrap(text, _WIDTH - _LABEL_WIDTH)
        lines.append(f"{label:<{_LABEL_WIDTH}}" + f"\n{'':<{_LABEL_WIDTH}}".join(pieces))
    return "\n".join(lines)


def _loss(margin: float, what: str) -> str:
    if margin == 1:
        return f"over 99%: the rate stays below 1 even if {what} is lost with that probability."
    return f"{percent(margin)}: the rate reaches 1 if {what} is lost with that probability."


def _delay(results: Mapping[str, Any]) -> str:
    ticks = counted(results["delay_margin"], "tick")
    if results["on_missing"] == "skip":
        silence = '"skip" discards a late message, so under any delay nobody is heard'
        if results["delay_margin_is_exact"]:
            return f"{ticks}: {silence}."
        return f"at least {ticks}, but only if every S_i is stable by itself: {silence}."
    if not results["delay_margin_is_exact"]:
        return f"at least {ticks}: no longer delay was tried."
    late = counted(results["delay_margin"] + 1, "tick")
    return f"{ticks}: the rate is not below 1 if every message is {late} late."


def _gain(gain: float | None, noise: str) -> str:
    if gain is None:
        return f"the steady error under {noise} is too large for float64 to give its digits."
    return f"a steady root-mean-square error of {gain:.4g} for each unit of σ of {noise}."


def _with_faults(results: Mapping[str, Any]) -> str:
    faults = show_faults(results["delay"], results["loss"])
    if results["symmetric"]:
        faults = faults.replace("loss", "symmetric loss")
    rate = max(results["state_rate"], results["dynamics_rate"])
    text = f"Under {faults} throughout, the rate is {show(rate)}"
    if rate >= STABLE:
        return f"{text}: the law does not bear that."
    if results["noise_gain"] is None:
        return f"{text}."
    gains = f"{results['noise_gain']:.4g} and {results['disturbance_gain']:.4g}"
    return f"{text}, and the two steady errors are {gains}."
