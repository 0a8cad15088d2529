"""One run of a study, and the row that it gives. docs/studies.md describes the columns."""

import base64
from collections import Counter
from collections.abc import Iterable
from operator import itemgetter
from typing import Any

import numpy as np

from hetsync.planning.setup import prepare
from hetsync.results.display import final_error_text
from hetsync.runs.in_memory import Simulation, simulate
from hetsync.scenario import Scenario
from protocols.arrays import Floats, Ints
from protocols.errors import BadInput, HetsyncError, NoDesign, SolverFailed
from protocols.interface import Protocol

Row = dict[str, Any]

COLUMNS = (
    *("verdict", "final_error", "measured_rate", "settled_at", "rate_bound", "rounds", "note"),
    *("rounding_noise", "final_error_text", "hidden_from", "findings", "peak_error"),
    *("dynamics_error", "drift", "input_energy", "messages", "ticks", "precision"),
)
"""Those of format 1 come first, in their order."""
CURVES = "curves"
"""The key under which a comparison's run carries its curves. It is not a column."""
FAILED, UNKNOWN = "failed", "precision_limited"

_REFUSALS = {NoDesign: "no_design", SolverFailed: "solver_failed", BadInput: "bad_input"}
_CURVE_POINTS = 1001


def run_point(scenario: Scenario, seed: int, protocol: type[Protocol], with_curves: bool) -> Row:
    """Run in this process, which gives the same bits as actors do at far less cost."""
    try:
        if seed != scenario.run.seed:  # It may be refused: a random graph may fall into pieces.
            scenario = scenario.replace({"run.seed": seed})
        result = simulate(prepare(scenario, protocol))
    except HetsyncError as error:
        return without_result(_REFUSALS.get(type(error), FAILED), str(error))
    summary = result.summary
    found = summary | {
        "note": "",
        "rounding_noise": summary["hidden_from"] is not None,
        "final_error_text": final_error_text(summary),
        "findings": " ".join(finding["kind"] for finding in summary["findings"]),
        "messages": summary["messages"]["sent"],
    }
    if summary["verdict"] == UNKNOWN:  # The inputs have been answering rounding noise.
        found["input_energy"] = None
    row = {column: found[column] for column in COLUMNS}
    return row | {CURVES: _packed(result, scenario.run.ticks)} if with_curves else row


def without_result(verdict: str, why: str) -> Row:
    return dict.fromkeys(COLUMNS) | {
        "verdict": verdict,
        "note": " ".join(why.split()),
        "findings": "",
    }


def upgraded(row: Row) -> Row:
    """A row of format 1, whose run was not examined for findings or for rounding noise."""
    error = row["final_error"]
    text = None if error is None else f"{error:.4g} (may be rounding noise)"
    return dict.fromkeys(COLUMNS) | {"findings": "", "final_error_text": text} | row


def has_run(row: Row) -> bool:
    return row["final_error"] is not None


def outcome(row: Row) -> str:
    """The verdict; or "collapsed", if the agents agree only because they all decay to zero."""
    return "collapsed" if "collapsed" in row["findings"].split() else str(row["verdict"])


def distinct(rows: list[Row], numbers: Iterable[int]) -> list[Row]:
    """The rows with these numbers, each run once.

    Besides those known beforehand, rows are the same run if one seed gave them the same results to
    the last bit, as when the protocol ignores the key in which they differ.
    """
    firsts = (k if rows[k]["repeat_of"] is None else rows[k]["repeat_of"] for k in numbers)
    same = itemgetter("seed", "verdict", "final_error", "settled_at", "peak_error", "input_energy")
    return list({same(rows[k]) if has_run(rows[k]) else k: rows[k] for k in firsts}.values())


def outcomes_text(rows: list[Row]) -> str:
    return _counted(map(outcome, rows))


def findings_text(rows: list[Row]) -> str:
    """How many runs had each kind of finding, apart from the one that is an outcome."""
    return _counted(kind for row in rows for kind in row["findings"].split() if kind != "collapsed")


def _counted(words: Iterable[str]) -> str:
    return ", ".join(f"{count} {word}" for word, count in Counter(words).most_common())


def curve_ticks(ticks: int) -> Ints:
    """The ticks at which the curves are kept: all, or 1,001 that are evenly spread."""
    return np.linspace(0, ticks, min(ticks + 1, _CURVE_POINTS)).round().astype(np.int64)


def _packed(result: Simulation, ticks: int) -> str:
    wanted = curve_ticks(ticks)
    reached = np.minimum(wanted, len(result.error) - 1)
    error = np.where(wanted == reached, result.error[reached], np.inf)  # After an overflow.
    curves = np.array([error, result.floor[reached], result.sent[reached]], "<f8")
    return base64.b64encode(curves.tobytes()).decode()


def curves_of(row: Row) -> Floats:
    """The error, the rounding floor and the messages sent, at `curve_ticks`."""
    return np.frombuffer(base64.b64decode(row[CURVES]), "<f8").reshape(3, -1)
