"""One run of a study, and the row that it gives. docs/studies.md describes the columns."""

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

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
RESULTS = ("verdict", "final_error", "settled_at", "peak_error", "input_energy")
"""Runs that agree in these to the last bit are taken to have gone the same way."""
CURVES = "curves"
"""The key under which a comparison's run carries its curves. It is not a column."""
MEASURED, STAMPS = "measured", "stamps"
"""Likewise for the values of the user's measures, and the hashes of what gave them, by name."""
FAILED, UNKNOWN = "failed", "precision_limited"
NO_SUCCESS = ("collapsed", "runaway")
"""With one of these findings the agents agree, but the run is no success."""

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
    # Where rounding hides the error, the inputs have been answering rounding noise.
    has_noisy_inputs = summary["verdict"] == UNKNOWN or summary["input_energy_is_noise"]
    found = summary | {
        "note": "",
        "repeat_of": None,
        "rounding_noise": summary["hidden_from"] is not None,
        "rms_error_is_noise": summary["rms_error"] is None and not summary["overflowed"],
        "input_energy": None if has_noisy_inputs else summary["input_energy"],
        "input_energy_is_noise": has_noisy_inputs,
        "final_error_text": final_error_text(summary),
        "findings": " ".join(finding["kind"] for finding in summary["findings"]),
        "messages": summary["messages"]["sent"],
    }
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


def has_run(row: Row) -> bool:
    return row["final_error"] is not None


def outcome(row: Row) -> str:
    """The verdict; or the finding for which the run is no success."""
    findings = row["findings"].split()
    return next((kind for kind in NO_SUCCESS if kind in findings), str(row["verdict"]))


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
