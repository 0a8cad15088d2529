"""Carrying out a study: find the runs that are missing, compute them, and write the results."""

import shlex
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from hetsync.console import Console
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.store import files
from hetsync.store.migration import studies as migration
from hetsync.store.stored_code import CodeChanged
from hetsync.studies import folder
from hetsync.studies.grid import Grid
from hetsync.studies.rows import COLUMNS, CURVES, FAILED, Row, has_run, is_same_result, notices_of
from hetsync.studies.study import Study
from hetsync.studies.workers import Results, run_here, run_on_ray
from hetsync.usercode.protocol_code import ROLE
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
            where = {"backend": settings.where.backend, "address": settings.where.address}
            extras = {"origin": settings.origin, "where": where}
            folder.begin(grid, path, extras, settings.same_protocol)
            done = folder.read_journal(path)
        notices = list(console.notices)
        missing = [row for row, first in enumerate(originals) if row == first and row not in done]
        if done:
            total = len(set(originals))
            console.notice(f"{path} already has {total - len(missing):,} of the {total:,} runs.")
            if settings.same_protocol:
                console.notice("the protocol is taken to be unchanged, on your word.")
        try:
            _compute(grid, missing, done, path, settings, console)
        except (RunFailed, KeyboardInterrupt) as error:
            if path is not None and not isinstance(error, CodeChanged):
                resume = f", or: hetsync resume {shlex.quote(str(path))}"
                error.add_note(f"To go on, repeat the command{resume if settings.origin else '.'}")
            raise
        results = [done[first] for first in originals]
        for notice in (*notices_of(results), *migration.notices(results)):
            console.notice(notice)
            notices.append(notice)
        rows = [
            grid.keys(row)
            | {key: done[first][key] for key in (*COLUMNS, CURVES) if key in done[first]}
            | {"repeat_of": None if first == row else first}
            for row, first in enumerate(originals)
        ]
        result = kind.from_rows(grid, rows, notices, path)
        if path is not None:
            result.write_tables()
            if settings.report:
                result.report()
    if failures := [row for row in rows if row["verdict"] == FAILED]:
        what = "failed"
        if path is not None:
            what = f"in {path / 'results.csv'} failed; the same command tries them again"
        raise RunFailed(
            f"{len(failures)} of the {len(rows)} runs {what}. The first: {failures[0]['note']}"
        )
    return result


def _compute(
    grid: Grid,
    missing: list[int],
    done: dict[int, Row],
    path: Path | None,
    settings: Settings,
    console: Console,
) -> None:
    """Check that some rows of `done` come out again, and then add the `missing` ones to it."""
    checks = [] if settings.same_protocol else _rows_to_check(grid, done)
    if not missing and not checks:
        return
    with ExitStack() as stack:
        run = _runner(grid, max(len(missing), len(checks)), settings, stack)
        for number, row in run(checks):
            if path is not None and not is_same_result(done[number], row):
                record, copies = folder.protocol_records(path)[grid.point(number).protocol]
                how = f"the run with {grid.keys(number)} now gives another result"
                if row["note"]:
                    how += f": {row['note'].rstrip('.')}"
                raise CodeChanged(ROLE, record, copies, how)
        append = stack.enter_context(folder.journal(path)) if path else None
        progress = stack.enter_context(console.progress(len(missing), "run"))
        for finished, (number, row) in enumerate(run(missing), 1):
            if append:
                append(number, row)
            done[number] = row
            progress(finished)


def _rows_to_check(grid: Grid, done: dict[int, Row]) -> list[int]:
    """The first, the middle and the last stored run of each of the user's protocols."""
    chosen = set()
    for k, code in enumerate(grid.codes):
        own = [n for n in sorted(done) if grid.point(n).protocol == k and has_run(done[n])]
        if code.place is not None and own:
            chosen |= {own[0], own[len(own) // 2], own[-1]}
    return sorted(chosen)


def _runner(
    grid: Grid, runs: int, settings: Settings, stack: ExitStack
) -> Callable[[list[int]], Results]:
    """The function that computes rows, on a backend that is ready for so many `runs` at once."""
    if settings.where.backend == "local":
        return lambda rows: run_here(grid, rows)
    backends = []
    # Each backend checks the nodes for its protocol. A user's comes first, since it may print.
    for code in sorted(grid.codes, key=lambda code: code.place is None):
        code.activate()
        backends.append(Backend(settings.where, {code.role: code.cls}, stack))
    slots = max(1, min(sum(node.cpus for node in backends[0].nodes), runs))
    backends[0].start_ray(slots)
    return lambda rows: stack.enter_context(
        closing(run_on_ray(grid, rows, slots, settings.timeout))
    )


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
        first != row and (grid.point(row).uses_seed or row % grid.seeds == 0)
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
