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
        for reading in scenario.readings:
            self._say(reading)
        for notice in scenario.notices:
            self.notice(notice)

    def notice(self, text: str) -> None:
        self.notices.append(text)
        self._say(f"notice: {text}")

    def _say(self, text: str) -> None:
        if not self._quiet:
            tqdm.write(text, file=sys.stderr)

    @contextmanager
    def progress(self, total: int, unit: str) -> Iterator[Callable[[int], None]]:
        """A bar, on a terminal only, and the function that sets how far it is."""
        disable = True if self._quiet else None  # With None, tqdm looks for a terminal.
        with tqdm(total=total, unit=unit, leave=False, disable=disable) as bar:

            def move_to(done: int) -> None:
                bar.update(done - bar.n)

            yield move_to
