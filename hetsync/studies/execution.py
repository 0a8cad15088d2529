"""Carrying out a study: find the runs that are missing, compute them, and write the results."""

import math
import shlex
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from hetsync.console import Console
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.store import files, stored_protocol
from hetsync.studies import folder
from hetsync.studies.grid import Grid
from hetsync.studies.rows import FAILED, Row, has_run
from hetsync.studies.study import Study
from hetsync.studies.workers import run_here, run_on_ray
from protocols.errors import BadInput, RunFailed

Result = TypeVar("Result", bound=Study)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `sweep` and `compare` that change no result.

    Attributes:
        origin: what `hetsync resume` needs to build the grid again; None if it cannot.
    """

    where: BackendOptions
    timeout: float
    same_protocol: bool
    report: bool
    origin: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if not self.timeout > 0:
            raise BadInput(f"the timeout must be above 0 seconds, not {self.timeout}.")


def carry_out(
    kind: type[Result], grid: Grid, path: Path | None, settings: Settings, console: Console
) -> Result:
    """Run what `path` does not have yet. With no path, nothing is written."""
    originals, done = grid.originals(), dict[int, Row]()
    for notice in _repeats(grid, originals):
        console.notice(notice)
    with ExitStack() as stack:
        if path is not None:
            files.make_folder(path)
            stack.enter_context(files.locked(path))
            done = _begin(grid, path, settings, console)
        notices = list(console.notices)
        missing = [row for row, first in enumerate(originals) if row == first and row not in done]
        if done:
            total = len(set(originals))
            console.notice(f"{path} already has {total - len(missing):,} of the {total:,} runs.")
        try:
            if missing:
                _run(grid, missing, done, path, settings, console)
        except (RunFailed, KeyboardInterrupt) as error:
            if path is not None:
                resume = (
                    f", or: hetsync resume {shlex.quote(str(path))}" if settings.origin else "."
                )
                error.add_note(f"To go on, repeat the command{resume}")
            raise
        rows = [
            grid.keys(row) | done[first] | {"repeat_of": None if first == row else first}
            for row, first in enumerate(originals)
        ]
        result = kind.from_rows(grid, rows, notices, path)
        if path is not None:
            result.write_tables()
            if settings.report:
                result.report()
    if failures := [row for row in rows if row["verdict"] == FAILED]:
        where = path and f"in {path / 'results.csv'} failed; the same command tries them again"
        raise RunFailed(
            f"{len(failures)} of the {len(rows)} runs {where or 'failed'}. "
            f"The first: {failures[0]['note']}"
        )
    return result


def _begin(grid: Grid, path: Path, settings: Settings, console: Console) -> dict[int, Row]:
    where = {"backend": settings.where.backend, "address": settings.where.address}
    extras = {"origin": settings.origin, "where": where}
    is_same = folder.begin(grid, path, extras, settings.same_protocol)
    done = folder.read_journal(path)
    if done and not is_same:
        done = _run_again(grid, path, done, settings, console)
    if done and settings.same_protocol:
        console.notice("the protocol is taken to be unchanged, on your word.")
    if older := sum(has_run(row) and row["rounding_noise"] is None for row in done.values()):
        console.notice(
            f"{older:,} runs are of format 1, which looked for no findings: any that only "
            f"collapsed count as synchronized. To run them again, delete {folder.JOURNAL}."
        )
    return done


def _run_again(
    grid: Grid, path: Path, stored: dict[int, Row], settings: Settings, console: Console
) -> dict[int, Row]:
    """Format 1 recorded too little of a protocol's code, so its runs are computed and compared."""
    console.notice(
        f"the {len(stored):,} stored runs are computed again, to check that the protocol is "
        "unchanged. --same-protocol skips this."
    )
    again: dict[int, Row] = {}
    _run(grid, sorted(stored), again, None, settings, console)
    for number, row in sorted(again.items()):
        old, new = stored[number]["final_error"], row["final_error"]
        is_close = old == new or (old and new and math.isclose(old, new, rel_tol=1e-3))
        # The last error of a run that settled may be rounding noise, so its tick counts too.
        settled = row["settled_at"]
        if not (is_close or (settled is not None and settled == stored[number]["settled_at"])):
            how = f"the run with {grid.keys(number)} now gives another result"
            raise stored_protocol.changed(None, path, how)
    with folder.journal(path) as append:
        for number, row in again.items():
            append(number, row)
    return again


def _run(
    grid: Grid,
    missing: list[int],
    done: dict[int, Row],
    path: Path | None,
    settings: Settings,
    console: Console,
) -> None:
    with ExitStack() as stack:
        for code in grid.codes:
            stack.enter_context(code.running())
        results = run_here(grid, missing)
        if settings.where.backend == "ray":
            # Each checks the nodes for its protocol. A user's comes first, since it may print.
            users_first = sorted(grid.codes, key=lambda code: code.place is None)
            backend, *_ = [Backend(settings.where, code.protocol, stack) for code in users_first]
            slots = max(1, min(sum(node.cpus for node in backend.nodes), len(missing)))
            backend.start_ray(slots)
            results = run_on_ray(grid, missing, slots, settings.timeout)
        stack.enter_context(closing(results))
        append = stack.enter_context(folder.journal(path)) if path else None
        progress = stack.enter_context(console.progress(len(missing), "run"))
        for finished, (number, row) in enumerate(results, 1):
            if append:
                append(number, row)
            done[number] = row
            progress(finished)


def _repeats(grid: Grid, originals: list[int]) -> list[str]:
    """Notices that say which rows are the same run, and why."""
    notices, fixed = [], sum(not point.uses_seed for point in grid.points)
    if fixed:
        where = "in this scenario" if fixed == len(grid.points) else f"at {fixed:,} of the points"
        notices.append(
            f"nothing {where} is random, so every seed gives the same run. It is computed once, "
            "counts once, and has no interval."
        )
    repeats = sum(
        first != row and (grid.points[row // grid.seeds].uses_seed or row % grid.seeds == 0)
        for row, first in enumerate(originals)
    )
    seeds_differ = len({point.seed for point in grid.points}) > 1
    if repeats and (fixed < len(grid.points) or not seeds_differ):
        why = "a value is given twice, or has no effect on the run"
        if seeds_differ and grid.seeds > 1:
            why = f"the varied run.seed and the {grid.seeds:,} seeds from each overlap"
        notices.append(
            f"{repeats:,} of the {grid.size:,} rows repeat an earlier run: {why}. Each run is "
            "computed once, and counts once in any share."
        )
    return notices
