import sys
from pathlib import Path

import pytest

from hetsync.cli import main
from hetsync.studies import rows


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder: its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more):
        status = main([*line.split(), *map(str, more)])
        return status, *capsys.readouterr()

    yield call
    for name, module in list(sys.modules.items()):
        if Path(getattr(module, "__dict__", {}).get("__file__") or "").is_relative_to(tmp_path):
            del sys.modules[name]


@pytest.fixture
def computed(monkeypatch):
    """The seeds of the runs that are computed. Ctrl-C comes at run number `computed.stop_at`."""

    class Seeds(list):
        stop_at = None

    seeds, run_point = Seeds(), rows.run_point

    def counted(scenario, seed, *rest):
        if len(seeds) + 1 == seeds.stop_at:
            seeds.stop_at = None
            raise KeyboardInterrupt
        seeds.append(seed)
        return run_point(scenario, seed, *rest)

    monkeypatch.setattr(rows, "run_point", counted)
    return seeds
