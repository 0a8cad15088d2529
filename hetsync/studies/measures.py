"""The user's own measures of a run. Each is a function of a `Run`, and gives one more column."""

import math
import reprlib
import traceback
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.runtime.user_modules import OUR_PACKAGES, is_installed
from hetsync.readers.messages import shown, sized
from hetsync.results.run import Run
from hetsync.scenario import Scenario
from hetsync.studies.function_hash import function_hash
from hetsync.studies.identity import digest
from protocols.errors import BadInput, RunFailed

Measures = Mapping[str, Callable[[Run], Any]]


@dataclass(frozen=True)
class Measure:
    name: str
    function: Callable[[Run], Any]
    hash: str


def checked_measures(measures: Measures | None, taken: Collection[str]) -> list[Measure]:
    """`taken` are the names that the study's tables and figures have already."""
    if measures is None:
        return []
    example = '{"peak input": lambda run: abs(run.u[:-1]).max()}'
    if not isinstance(measures, Mapping):
        raise BadInput(f"measures must be a dict of names and functions, such as {example}.")
    for name, function in measures.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise BadInput(f"a measure's name must be one line of text, not {shown(name)}.")
        if name in taken:
            raise BadInput(f"measure {shown(name)}: the results have that name already. Rename it.")
        if not callable(function):
            raise BadInput(f"measure {shown(name)} must be a function of a run, as in {example}.")
    return [Measure(name, function, function_hash(function)) for name, function in measures.items()]


def stamps(measures: Sequence[Measure], scenario: Scenario) -> dict[str, str]:
    """For each measure, a hash of what decides its value besides the run's fingerprint."""
    recording = scenario.run.record, scenario.run.record_every
    return {measure.name: digest([measure.hash, recording]) for measure in measures}


def measured(measures: Sequence[Measure], run: Run) -> tuple[dict[str, float | None], list[str]]:
    """The value of each measure, and notices. None stands for no value, NaN and infinity."""
    values, notices = {}, _gaps(run)
    for measure in measures:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            values[measure.name] = _value(measure, run)
        notices += [f"measure {shown(measure.name)}: {warning.message}" for warning in caught]
    return values, notices


def _gaps(run: Run) -> list[str]:
    """Notices of what the run left unrecorded without being asked to."""
    asked, agents, notices = run.scenario.run, run.scenario.agents, []
    if asked.record is None and len(run.recorded) < agents:
        notices.append(
            f"the measures see the states of only {len(run.recorded):,} of the {agents:,} agents. "
            'For all, set run.record = "all".'
        )
    if asked.record_every is None and len(run.recorded_ticks) < len(run.tick):
        notices.append(
            f"the measures see the states at only {len(run.recorded_ticks):,} of the "
            f"{len(run.tick):,} ticks. For all, set run.record_every = 1."
        )
    return notices


def _value(measure: Measure, run: Run) -> float | None:
    name = f"measure {shown(measure.name)}"
    try:
        value = measure.function(run)
    except Exception as error:
        raise RunFailed(f"{name} raised {type(error).__name__}{_line(error)}: {error}") from error
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if value is None:
        return None
    if not isinstance(value, Real):
        is_array = isinstance(value, np.ndarray)
        given = f"an array, {sized(value.shape)}" if is_array else reprlib.repr(value)
        raise RunFailed(f"{name} must give one real number, or None, but gave {given}.")
    return float(value) if math.isfinite(value) else None


def _line(error: Exception) -> str:
    """Where in the user's own code the error arose, if it passed through any."""
    place = ""
    for frame, number in traceback.walk_tb(error.__traceback__):
        file, module = Path(frame.f_code.co_filename), frame.f_globals.get("__name__", "")
        if not is_installed(file) and module.partition(".")[0] not in OUR_PACKAGES:
            place = f" at line {number} of {file.name}"
    return place
