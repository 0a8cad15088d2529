"""Computing some stored runs again, to notice a change that the user's source does not show."""

import math
from pathlib import Path

from coordinator.monitor.floor import CLEAR
from hetsync.readers.messages import shown
from hetsync.store.stored_code import CodeChanged
from hetsync.studies import folder
from hetsync.studies.grid import Grid
from hetsync.studies.rows import MEASURED, UNKNOWN, Row, has_run
from hetsync.usercode.plant_code import PLANT
from protocols.errors import BadInput, RunFailed

_SAME_DIGITS = 2e-3
"""Results that differ by less than this share are the same: designs differ between machines."""
_SAME_MEASURE = 1e-6


def rows_to_check(grid: Grid, done: dict[int, Row]) -> list[int]:
    """The first, the middle and the last stored run of each protocol that has users' code."""
    chosen = set()
    for k in range(len(grid.codes)):
        own = [n for n in sorted(done) if grid.point(n).protocol == k and has_run(done[n])]
        if own and (grid.users_classes(k) or grid.measures):
            chosen |= {own[0], own[len(own) // 2], own[-1]}
    return sorted(chosen)


def check_again(grid: Grid, path: Path, number: int, stored: Row, again: Row) -> None:
    """Refuse the user's code if a stored run, computed `again`, differs by more than rounding."""
    run, protocol = f"the run with {grid.keys(number)}", grid.point(number).protocol
    roles = [code.role for code in grid.users_classes(protocol)]
    if roles and not (has_run(again) and _is_same_result(stored, again)):
        record, copies = folder.protocol_records(path)[protocol]
        if roles == [PLANT]:
            record, copies = folder.plant_record(path), path
        how = f"{run} now gives another result"
        if len(roles) > 1:
            how += ", which may also be due to the plant"
        if again["note"]:
            how += f": {again['note'].rstrip('.')}"
        raise CodeChanged(roles[0], record, copies, how)
    if not has_run(again):
        raise RunFailed(f"{run}, which {path} has, now fails: {again['note']}")
    for name, new in again.get(MEASURED, {}).items():
        old = stored[MEASURED][name]
        if not _is_same_measure(old, new, _resolution(again)):
            raise BadInput(
                f"measure {shown(name)} now gives {new} for {run}, where {path} has {old}.\n"
                f"  To compute all runs again, delete {path / folder.JOURNAL}. To keep the stored "
                "values, give same_protocol=True."
            )


def _is_same_result(stored: Row, again: Row) -> bool:
    floor = _resolution(again)
    if stored["rounding_noise"] or stored["verdict"] == UNKNOWN:
        floor += stored["final_error"]
    allowed = {"final_error": floor, "peak_error": 0, "input_energy": 0, "settled_at": 1}
    return all(
        math.isclose(stored[column], again[column], rel_tol=_SAME_DIGITS, abs_tol=difference)
        for column, difference in allowed.items()
        if stored[column] is not None and again[column] is not None
    )


def _is_same_measure(old: float | None, new: float | None, resolution: float) -> bool:
    if old is None or new is None:
        return old is new
    return math.isclose(old, new, rel_tol=_SAME_MEASURE, abs_tol=resolution)


def _resolution(row: Row) -> float:
    """Rounding, or the design's last digits, decide an error that is smaller than this."""
    return float(2 * CLEAR * row["floor"] + 1e-12 * row["peak_error"])
