"""Where the float64 states and outputs that a run recorded are not to be trusted."""

import numpy as np

from coordinator.monitor.floor import CLEAR
from hetsync.results.recorded import Measure, Recording
from protocols.arrays import Floats

_EPSILON = 2.0**-53


def precision_notes(recording: Recording) -> list[str]:
    return notes_on_outputs(recording) + notes_on_states(recording)


def notes_on_states(recording: Recording) -> list[str]:
    if not recording.has_agents:
        return []
    notes, size, error = [], recording.sizes("xi"), recording.state_error
    if lost := _too_small(recording, error, size):
        tick = recording.ticks[lost[0]]
        notes.append(
            f"At tick {tick} the agents differ by {error.values[tick]:.1e} and their states are "
            f"about {size[lost[0]]:.1e}, so float64 cannot show the differences between them, "
            f"there and at {len(lost) - 1:,} later recorded ticks. Do not subtract one xi from "
            "another: use `deviations`, which keeps the differences."
        )
    if not recording.has_plants:
        notes += _hidden(recording, "the agents", "xi and in `deviations`")
    return notes + _left_behind(recording, size)


def notes_on_outputs(recording: Recording) -> list[str]:
    if not recording.has_plants:
        return []
    notes, size = [], recording.sizes("y") + recording.largest_offset
    if lost := _too_small(recording, recording.error, size):
        tick = recording.ticks[lost[0]]
        notes.append(
            f"At tick {tick} the error is {recording.error.values[tick]:.1e} and the outputs are "
            f"about {size[lost[0]]:.1e}, so y in float64 cannot show it, there and at "
            f"{len(lost) - 1:,} later recorded ticks. Do not subtract one y from another: use "
            "`output_deviations`, which were taken before that rounding."
        )
    if recording.has_own_error:  # It may be noise while the outputs lie far apart.
        return notes
    return notes + _hidden(recording, "the outputs", "y and in `output_deviations`")


def _too_small(recording: Recording, error: Measure, size: Floats) -> list[int]:
    """The recorded rows at which the error is known, but lost beside numbers of this size."""
    values, is_noise = error.values[recording.ticks], error.is_noise[recording.ticks]
    return np.flatnonzero(~is_noise & (values > 0) & (values < CLEAR * _EPSILON * size)).tolist()


def _hidden(recording: Recording, between: str, arrays: str) -> list[str]:
    summary = recording.summary
    if summary["verdict"] != "precision_limited" or summary["hidden_from"] is None:
        return []
    return [
        f"From tick {summary['hidden_from']} the differences between {between} are rounding "
        f'noise, in {arrays} alike. Run with run.precision = "auto".'
    ]


def _left_behind(recording: Recording, size: Floats) -> list[str]:
    """ξ is stored as a difference from the mean, which may have outgrown a crashed agent's."""
    summary = recording.summary
    crashed = [a for f in summary["faults"] if f["kind"] == "crash" for a in f.get("agents", ())]
    large = np.flatnonzero(_EPSILON * size > summary["tolerance"])
    for column in np.flatnonzero(np.isin(recording.agents, crashed)):
        own = np.abs(recording.read("xi", large, np.array([column]))).max(axis=(1, 2), initial=0)
        if len(lost := large[own < 1e6 * _EPSILON * size[large]]):
            return [
                f"From tick {recording.ticks[lost[0]]} the crashed agent "
                f"{recording.labels[column]} is so far behind the mean that rounding spoils its "
                "xi. A trace shows that agent alone."
            ]
    return []
