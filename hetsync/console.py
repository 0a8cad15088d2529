"""Notices and progress bars. Both go to standard error, so that standard output is the result."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from hetsync.scenario import Scenario


class Console:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self.notices: list[str] = []

    def announce(self, scenario: Scenario) -> None:
        """Say how the scenario's files were read, and give its notices."""
        for reading in () if self._quiet else scenario.readings:
            tqdm.write(reading, file=sys.stderr)
        for notice in scenario.notices:
            self.notice(notice)

    def notice(self, text: str) -> None:
        self.notices.append(text)
        if not self._quiet:
            tqdm.write(f"notice: {text}", file=sys.stderr)

    @contextmanager
    def progress(self, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        """A bar, on a terminal only, and the function that sets how far it is."""
        with tqdm(total=total, unit=unit, leave=False, disable=self._quiet or None) as bar:

            def move_to(done: int) -> None:
                bar.update(done - bar.n)

            yield move_to
