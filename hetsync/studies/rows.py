"""One run of a study, and the row that it gives. docs/studies.md describes the columns."""

import base64
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from coordinator.monitor.floor import CLEAR, NO_DRIFT
from hetsync.planning.setup import Setup, prepare
from hetsync.results.display import final_error_text
from hetsync.runs.in_memory import Simulation, simulate
from hetsync.scenario import Scenario
from hetsync.studies.measures import Measure, measured
from hetsync.studies.recorded_run import recorded_run
from protocols.arrays import Floats, Ints
from protocols.errors import BadInput, HetsyncError, NoDesign, SolverFailed
from protocols.interface import Protocol
from protocols.plant import Plant

Row = dict[str, Any]

COLUMNS = (
    *("verdict", "final_error", "measured_rate", "settled_at", "rate_bound", "rounds", "note"),
    *("rounding_noise", "final_error_text", "hidden_from", "findings", "peak_error"),
    *("dynamics_error", "drift", "input_energy", "messages", "ticks", "precision"),
    *("repeat_of", "input_energy_is_noise", "on_missing", "rms_error", "rms_error_is_noise"),
)
"""Programs may rely on this order, so a new column goes last. The user's measures follow."""
NUMERIC_COLUMNS = {
    "final_error": "final error",
    "rms_error": "RMS error",
    "peak_error": "peak error",
    "measured_rate": "measured rate",
    "rate_bound": "rate bound",
    "settled_at": "ticks to settle",
    "hidden_from": "tick from which rounding hides the error",
    "dynamics_error": "dynamics error",
    "drift": "drift",
    "input_energy": "input energy",
    "messages": "messages sent",
    "rounds": "rounds per tick",
    "ticks": "ticks",
}
"""Those that can be plotted, in words."""
RESULTS = ("verdict", "final_error", "settled_at", "peak_error", "input_energy")
"""Runs that agree in these to the last bit are taken to have gone the same way."""
CURVES = "curves"
"""The key under which a comparison's run carries its curves. It is not a column."""
MEASURED, STAMPS = "measured", "stamps"
"""Likewise for the values of the user's measures, and the hashes of what gave them, by name."""
FAILED, UNKNOWN = "failed", "precision_limited"
NO_SUCCESS = ("collapsed", "runaway")
"""With one of these findings the agents agree, but the run is no success."""

_APPLIED = {"protocol.on_missing": "on_missing", "design.rounds": "rounds"}
"""The keys that a protocol may override, and the column that says what applied."""
_SAME_DIGITS = 2e-3
"""Results that differ by less than this share are the same: designs differ between machines."""
_SAME_MEASURE = 1e-6
_REFUSALS = {NoDesign: "no_design", SolverFailed: "solver_failed", BadInput: "bad_input"}
_CURVE_POINTS = 1001


class UserCode(NamedTuple):
    """All the code that a run is given. The protocol may be a built-in one."""

    protocol: type[Protocol]
    plant: type[Plant] | None
    measures: Sequence[Measure]


def run_point(scenario: Scenario, seed: int, code: UserCode, with_curves: bool) -> Row:
    """Run in this process, which gives the same bits as actors do at far less cost."""
    try:
        if seed != scenario.run.seed:  # It may be refused: a random graph may fall into pieces.
            scenario = scenario.replace({"run.seed": seed})
        setup = prepare(scenario, code.protocol, plant=code.plant)
        if not code.measures:
            return _row(setup, simulate(setup), with_curves)
        with recorded_run(setup) as (result, run):
            row = _row(setup, result, with_curves)
            values, notices = measured(code.measures, run)
        return row | {MEASURED: values, "notices": row["notices"] + notices}
    except HetsyncError as error:
        return without_result(_REFUSALS.get(type(error), FAILED), str(error))


def _row(setup: Setup, result: Simulation, with_curves: bool) -> Row:
    summary = result.summary
    found = summary | {
        "note": "",
        "repeat_of": None,
        "rounding_noise": summary["hidden_from"] is not None,
        "rms_error_is_noise": summary["rms_error"] is None and not summary["overflowed"],
        "final_error_text": final_error_text(summary),
        "findings": " ".join(finding["kind"] for finding in summary["findings"]),
        "messages": summary["messages"]["sent"],
    }
    # Where rounding hides the error, the inputs have been answering rounding noise.
    has_noisy_inputs = summary["verdict"] == UNKNOWN or summary["input_energy_is_noise"]
    found |= {"input_energy_is_noise": has_noisy_inputs}
    if has_noisy_inputs:
        found["input_energy"] = None
    row = {column: found[column] for column in COLUMNS}
    of_design = setup.design.notices if setup.design else ()
    row["notices"] = [notice for notice in setup.notices if notice not in of_design]
    row["floor"] = summary["floor"]
    return row | {CURVES: _packed(result, setup.scenario.run.ticks)} if with_curves else row


def without_result(verdict: str, why: str) -> Row:
    return dict.fromkeys(COLUMNS) | {
        "verdict": verdict,
        "note": " ".join(why.split()),
        "findings": "",
    }


def is_same_result(stored: Row, again: Row) -> bool:
    """Whether a run that was computed again agrees with its stored row, rounding apart."""
    if not has_run(again):
        return False
    floor = _resolution(again)
    if stored["rounding_noise"] or stored["verdict"] == UNKNOWN:
        floor += stored["final_error"]
    allowed = {"final_error": floor, "peak_error": 0, "input_energy": 0, "settled_at": 1}
    return all(
        math.isclose(stored[column], again[column], rel_tol=_SAME_DIGITS, abs_tol=difference)
        for column, difference in allowed.items()
        if stored[column] is not None and again[column] is not None
    )


def changed_measures(stored: Row, again: Row) -> list[str]:
    """The measures that gave another value when a run was computed again, rounding apart."""

    def is_same(old: float | None, new: float | None) -> bool:
        if old is None or new is None:
            return old is new
        return math.isclose(old, new, rel_tol=_SAME_MEASURE, abs_tol=_resolution(again))

    values = again.get(MEASURED, {}).items()
    return [name for name, value in values if not is_same(stored[MEASURED][name], value)]


def _resolution(row: Row) -> float:
    """Rounding, or the design's last digits, decide an error that is smaller than this."""
    return float(2 * CLEAR * row["floor"] + 1e-12 * row["peak_error"])


def is_noise(row: Row, column: str) -> bool:
    """Whether a run's value in a numeric column is rounding noise."""
    match column:
        case "final_error":
            return bool(row["rounding_noise"]) or row["verdict"] == UNKNOWN
        case "input_energy" | "rms_error":
            return bool(row[f"{column}_is_noise"])
        case "drift":
            return row["drift"] is not None and row["drift"] < NO_DRIFT
    return False


def notices_of(rows: Iterable[Row]) -> list[str]:
    """What the runs said of their settings. Texts that differ only in numbers are given once."""
    kinds: dict[str, dict[str, None]] = {}
    for row in rows:
        for notice in row.get("notices", ()):
            kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "", notice), {})[notice] = None
    return [
        f"{first} Likewise in other runs, with other numbers." if others else first
        for first, *others in kinds.values()
    ]


def applied(key: str, asked: Any, rows: Iterable[Row]) -> list[Any]:
    """The values that a key had in these runs. A protocol may override the one `asked` for."""
    if key not in _APPLIED or asked == "auto":
        return [asked]
    values = dict.fromkeys(row[_APPLIED[key]] for row in rows)
    return [value for value in values if value is not None] or [asked]


def has_run(row: Row) -> bool:
    return row["final_error"] is not None


def outcome(row: Row) -> str:
    """The verdict; or the finding for which the run is no success."""
    findings = row["findings"].split()
    return next((kind for kind in NO_SUCCESS if kind in findings), str(row["verdict"]))


def distinct(rows: list[Row], numbers: Iterable[int], measures: Iterable[str] = ()) -> list[Row]:
    """The rows with these numbers, each run once.

    Besides those known beforehand, rows are the same run if one seed gave them the same results to
    the last bit, as when the protocol ignores the key in which they differ.
    """
    firsts = (k if rows[k]["repeat_of"] is None else rows[k]["repeat_of"] for k in numbers)
    same = itemgetter("seed", *RESULTS, *measures)
    return list({same(rows[k]) if has_run(rows[k]) else k: rows[k] for k in firsts}.values())


def outcomes_text(rows: list[Row]) -> str:
    return _tally(map(outcome, rows))


def findings_text(rows: list[Row]) -> str:
    """How many runs had each kind of finding, apart from those that are outcomes."""
    kinds = (kind for row in rows for kind in row["findings"].split())
    return _tally(kind for kind in kinds if kind not in NO_SUCCESS)


def _tally(words: Iterable[str]) -> str:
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
