"""Folders that release 0.1.0 wrote, with the paper's law and with users' protocols.

They are as it left them, but for the figures, and for paths that were made relative.
"""

import csv
import json
import shutil
from pathlib import Path

import pytest

import hetsync

SWEEP = "sweep ring.toml --vary faults.0.probability=0,0.2 --seeds 2 --backend local --no-report"


@pytest.fixture(autouse=True)
def stored(command):
    shutil.copytree(Path(__file__).with_name("format_1"), ".", dirs_exist_ok=True)


def errors(folder):
    with Path(folder, "results.csv").open() as file:
        return [float(row["final_error"]) for row in csv.DictReader(file)]


def cut_short(folder):
    journal = Path(folder, "journal.jsonl")
    journal.write_text("\n".join(journal.read_text().splitlines()[:-1]))
    Path(folder, "results.csv").unlink()


def test_a_sweep_opens_and_is_reported(command):
    result = hetsync.open_study("sweep_law")
    assert [row["final_error"] for row in result.rows] == errors("sweep_law")
    assert result.to_pandas("points")["runs"].tolist() == [2, 2]
    assert command("report sweep_law")[0] == 0
    assert "loss probability" in Path("sweep_law/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("folder", "flags", "checked"),
    [("sweep", "", 0), ("sweep_alone", "", 3), ("sweep_law", "--same-protocol", 0)],
)
def test_a_sweep_is_finished(command, computed, folder, flags, checked):
    before = errors(folder)
    cut_short(folder)
    status, _, said = command(f"resume {folder} --backend local --no-report {flags}")
    assert (status, len(computed)) == (0, checked + 1)
    assert "runs are of format 1" in said
    assert errors(folder)[:3] == before[:3]
    assert errors(folder)[3] == pytest.approx(before[3], rel=1e-3, abs=1e-14)


def test_the_same_command_finds_its_folder(command):
    identity = json.loads(Path("sweep_alone/sweep.json").read_text())["identity"]
    shutil.copytree("sweep_alone", f"sweeps/ring-{identity[:8]}")
    assert command(f"{SWEEP} --protocol alone.py:Alone")[0] == 0
    assert len(list(Path("sweeps").iterdir())) == 1


def test_a_sweep_with_a_helper_is_checked_by_running_it_again(command, computed):
    cut_short("sweep_law")
    journal, line = Path("sweep_law/journal.jsonl").read_bytes(), "resume sweep_law --no-report"
    Path("helper.py").write_text("GAIN = 0.5\n")
    status, _, said = command(line, "--backend", "local")
    assert (status, "departs" in said) == (2, True)
    assert Path("sweep_law/journal.jsonl").read_bytes() == journal
    Path("helper.py").write_text("GAIN = 1.0\n")
    assert command(line, "--backend", "local")[0] == 0
    assert len(computed) == 1 + 3 + 1
    assert hetsync.open_study("sweep_law").rows[3]["findings"] == "drifted"


def test_a_sweep_refuses_what_format_1_did_not_have(command):
    for other in ("--set protocol.max_age=2", "--protocol elected"):
        assert "other than this sweep" in command(f"{SWEEP} --out sweep {other}")[2]


@pytest.mark.parametrize("gain", ["1.0", "0.5"])
def test_a_run_traces_and_resumes_only_under_its_own_helper(command, gain):
    before = Path("run_law/errors.csv").read_bytes()
    assert hetsync.open_run("run_law").protocol == "Law"
    Path("helper.py").write_text(f"GAIN = {gain}\n")
    traced = command("trace run_law --agent 0 --ticks 3:5")
    Path("run_law/summary.json").unlink()
    resumed = command("resume run_law --no-report")
    for status, _, said in (traced, resumed):
        assert (status == 0) == ("departs" not in said) == (gain == "1.0")
    assert Path("run_law/errors.csv").read_bytes() == before
