"""Carrying out a study: find the runs that are missing, compute them, and write the results."""

import re
import shlex
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeVar

from hetsync.console import Console
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.store import files
from hetsync.store.migration import studies as migration
from hetsync.store.stored_code import CodeChanged
from hetsync.studies import folder
from hetsync.studies.grid import Grid
from hetsync.studies.recheck import check_again, rows_to_check
from hetsync.studies.rows import COLUMNS, CURVES, FAILED, MEASURED, RESULTS, STAMPS, Row, has_run
from hetsync.studies.study import Study
from hetsync.studies.workers import Results, by_role, run_here, run_on_ray
from protocols.errors import BadInput, RunFailed
from protocols.registry import name_of
from protocols.wording import counted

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
            done = _stored_runs(grid, path, settings.same_protocol)
        notices = list(console.notices)
        if outdated := [row for row in done if not _is_measured(grid, row, done[row])]:
            done = {row: done[row] for row in done.keys() - outdated}
            console.notice(
                f"a measure is new or has changed, so {counted(len(outdated), 'stored run')} "
                "must be computed again."
            )
        missing = [row for row, first in enumerate(originals) if row == first and row not in done]
        if done:
            total = len(set(originals))
            console.notice(f"{path} already has {total - len(missing):,} of the {total:,} runs.")
            if settings.same_protocol:
                console.notice("your code is taken to be unchanged, on your word.")
        try:
            _compute(grid, missing, done, path, settings, console)
        except (RunFailed, KeyboardInterrupt) as error:
            if path is not None and not isinstance(error, CodeChanged):
                resume = f", or: hetsync resume {shlex.quote(str(path))}"
                error.add_note(f"To go on, repeat the command{resume if settings.origin else '.'}")
            raise
        results = [done[first] for first in originals]
        later = _notices_of(results) + migration.notices(results) + _unused_seeds(grid, results)
        for notice in later:
            console.notice(notice)
        rows = [_full_row(grid, row, first, done[first]) for row, first in enumerate(originals)]
        result = kind.from_rows(grid, rows, notices + later, path)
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


def _stored_runs(grid: Grid, path: Path, same_protocol: bool) -> dict[int, Row]:
    """The journal's rows of this grid.

    A run that could not be made under a user's class is tried again, since it has no result by
    which to check that the class is the same.
    """
    return {
        number: row
        for number, row in folder.read_journal(path).items()
        if number in range(grid.size)
        if has_run(row) or same_protocol or not grid.users_classes(grid.point(number).protocol)
    }


def _is_measured(grid: Grid, number: int, stored: Row) -> bool:
    """Whether a stored run has a value from each measure, as that is now."""
    if not (grid.measures and has_run(stored)):
        return True
    return bool(grid.point(number).stamps.items() <= stored.get(STAMPS, {}).items())


def _full_row(grid: Grid, number: int, first: int, result: Row) -> Row:
    """A row of results.csv. `result` is that of row `first`, which is the same run."""
    row = grid.keys(number) | {column: result.get(column) for column in COLUMNS}
    row["repeat_of"] = None if first == number else first
    row |= {each.name: result.get(MEASURED, {}).get(each.name) for each in grid.measures}
    return row | {CURVES: result[CURVES]} if CURVES in result else row


def _compute(
    grid: Grid,
    missing: list[int],
    done: dict[int, Row],
    path: Path | None,
    settings: Settings,
    console: Console,
) -> None:
    """Check that some rows of `done` come out again, and then add the `missing` ones to it."""
    checks = [] if settings.same_protocol else rows_to_check(grid, done)
    if not missing and not checks:
        return
    with ExitStack() as stack:
        run = _runner(grid, max(len(missing), len(checks)), settings, stack)
        for number, row in run(checks):
            if path is not None:
                check_again(grid, path, number, done[number], row)
        append = stack.enter_context(folder.journal(path)) if path else None
        progress = stack.enter_context(console.progress(len(missing), "run"))
        for finished, (number, row) in enumerate(run(missing), 1):
            if MEASURED in row:
                row[STAMPS] = grid.point(number).stamps
            if append:
                append(number, row)
            done[number] = row
            progress(finished)


def _runner(
    grid: Grid, runs: int, settings: Settings, stack: ExitStack
) -> Callable[[list[int]], Results]:
    """The function that computes rows, on a backend that is ready for so many `runs` at once."""
    if settings.where.backend == "local":
        return lambda rows: run_here(grid, rows)
    backends = []
    # Each backend checks the nodes for its code. A user's protocol comes first, since it may print.
    for k in sorted(range(len(grid.codes)), key=lambda k: grid.codes[k].place is None):
        backends.append(Backend(settings.where, by_role(grid.user_code(k)), stack))
    slots = max(1, min(sum(node.cpus for node in backends[0].nodes), runs))
    backends[0].start_ray(slots)
    return lambda rows: stack.enter_context(
        closing(run_on_ray(grid, rows, slots, settings.timeout))
    )


def _notices_of(rows: list[Row]) -> list[str]:
    """What the runs said of their settings. Texts that differ only in numbers are given once."""
    kinds: dict[str, dict[str, None]] = {}
    for row in rows:
        for notice in row.get("notices", ()):
            kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "", notice), {})[notice] = None
    return [
        f"{first} Likewise in other runs, with other numbers." if others else first
        for first, *others in kinds.values()
    ]


def _unused_seeds(grid: Grid, results: list[Row]) -> list[str]:
    """A user's protocol may draw random numbers, so only its results can show that it drew none."""
    names = dict[str, None]()
    for k, point in enumerate(grid.points if grid.seeds > 1 else ()):
        code, runs = grid.codes[point.protocol], results[k * grid.seeds : (k + 1) * grid.seeds]
        is_constant = len(set(map(itemgetter(*RESULTS), runs))) == 1
        if code.place is not None and has_run(runs[0]) and is_constant:
            names[name_of(code.cls)] = None
    return [
        f"under {name}, all the seeds of some point gave the same results to the last bit. They "
        "count as different runs, but if nothing is random there, the interval means nothing."
        for name in names
    ]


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
