"""Folders of format 2 with a user's protocol, as written but for paths that were made relative."""

import shutil
from pathlib import Path

import pytest

import hetsync


@pytest.fixture(autouse=True)
def stored(command):
    shutil.copytree(Path(__file__).with_name("format_2"), ".", dirs_exist_ok=True)


@pytest.mark.parametrize("folder", ["sweep_law", "comparison"])
def test_a_study_opens_and_is_finished_only_with_its_own_code(command, computed, folder):
    before = hetsync.open_study(folder)
    assert any("format 2" in notice for notice in before.notices)
    journal = Path(folder, "journal.jsonl")
    journal.write_text("\n".join(journal.read_text().splitlines()[:-1]))
    Path("helper.py").write_text("GAIN = 0.5\n")
    assert "helper.py has changed" in command("resume --no-report", folder)[2]
    Path("helper.py").write_text("GAIN = 1.0  # As it was.\n")
    assert command("resume --no-report", folder)[0] == 0
    after = hetsync.open_study(folder)
    assert (after.rows[:3], computed[-1]) == (before.rows[:3], 1)
    assert after.rows[3]["final_error"] == pytest.approx(before.rows[3]["final_error"], rel=1e-6)


def test_a_run_traces_and_resumes_with_its_own_code_or_the_copy(command):
    before = hetsync.open_run("run_law").error
    assert command("trace run_law --agent 0 --ticks 3:5")[0] == 0
    Path("run_law/summary.json").unlink()
    Path("helper.py").write_text("GAIN = 0.5\n")
    assert "change in helper.py" in command("resume run_law --protocol law.py:Law")[2]
    assert command("resume run_law --no-report --protocol run_law/protocol.py:Law")[0] == 0
    assert hetsync.open_run("run_law").error == pytest.approx(before, rel=1e-6)
