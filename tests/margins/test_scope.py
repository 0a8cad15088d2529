"""What the command prints and writes, what it leaves out, and what it refuses."""

import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, ROTATION

import hetsync
from hetsync.cli import main

RING = 'graph = { kind = "ring", n = 4 }\nagents = { S = 1.2, B = 1, xi = [0, 1, 3, 7] }\n'


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("my ring.toml").write_text(RING)

    def call(*arguments):
        return main(arguments), *capsys.readouterr()

    return call


def test_the_command_prints_and_writes_the_same_numbers(command):
    faults = 'faults=[{kind="drop", probability=0.2, symmetric=true}, {kind="delay", ticks=3}]'
    status, text, _ = command("margins", "my ring.toml", "--set", faults, "--out", "m")
    stored, m = json.loads(Path("m/margins.json").read_text()), hetsync.margins("my ring.toml")
    assert status == 0
    assert (stored["loss_margin"], stored["delay_margin"]) == (m.loss, m.delay)
    assert stored["symmetric_loss_margin"] == m.loss_margin(symmetric=True) != m.loss
    own = stored["with_faults"]
    assert own["loss"] == 0.2
    assert (own["state_rate"], own["dynamics_rate"]) == m.rates(0.2, 3, symmetric=True)
    assert f"Loss margin   {100 * m.loss:.3g}%" in text and "20% symmetric loss" in text
    row = list(csv.DictReader(Path("m/margins.csv").read_text().splitlines()))[24]
    assert (row["delay"], row["loss"]) == ("1", "0.2")
    assert float(row["state_rate"]) == pytest.approx(m.rates(0.2, 1, symmetric=True)[0])
    assert Path("m/margins.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(command("margins", "my ring.toml", "--set", faults, "--json")[1]) == stored


def test_the_figure_has_the_greater_rate_for_each_delay():
    m = hetsync.margins(EXAMPLES / "paper.toml", quiet=True)
    lines = {line.get_label(): line for line in m.plot([0, 0.2], [0, 2]).axes[0].lines}
    for delay in (0, 2):
        expected = [max(m.rates(loss, delay)) for loss in (0, 0.2)]
        assert list(lines[f"delay {delay}"].get_ydata()) == expected


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--protocol", "elected"], "the protocol is elected"),
        (["--set", "protocol.on_missing=hold"], "with an old one"),
        (["--set", "protocol.max_age=3"], "depends on a message's age"),
        (["--set", 'faults=[{kind="drop", probability=0.1, burst=2}]'], "in bursts"),
        (["--set", 'faults=[{kind="delay", ticks=1, max_ticks=2}]'], "delay is random"),
        (["--set", 'faults=[{kind="delay", ticks=1, links=[[0, 1]]}]'], "not on every link"),
        (["--set", 'faults=[{kind="crash", agents=[1]}]'], "not this crash"),
        (["--set", "agents.limit=5"], "no input is clipped"),
        (["--set", "plants={A=0.5, B=1, C=1}"], "not for the outputs"),
    ],
)
def test_what_is_not_covered_is_named_with_a_command_that_works(command, flags, reason):
    _, out, error = command("margins", "my ring.toml", *flags)
    assert reason in out + error
    advised = shlex.split((out + error).rpartition(": hetsync ")[2])
    assert advised[:4] == ["margins", "my ring.toml", *flags] and "--find" in advised
    quick = ["--backend", "local", "--seeds", "1", "--ticks", "1", "--no-report", "--json"]
    status, found, _ = command(*advised, *quick)
    assert status == 0 and len(json.loads(found)["points"]) >= 11


def test_hold_is_covered_where_states_stand_still():
    still = hetsync.Scenario({"kind": "ring", "n": 4}, S=1, B=1, protocol={"on_missing": "hold"})
    assert hetsync.margins(still).on_missing == "predict"


def test_work_that_would_not_fit_is_refused_before_it_starts(monkeypatch):
    m = hetsync.margins(hetsync.Scenario({"kind": "ring", "n": 900}, ROTATION, [0, 1]))
    monkeypatch.delattr("coordinator.margins.loop.exchange")
    for ask in (
        m.explain,
        lambda: m.loss,
        lambda: m.rates(delay=10**6),
        lambda: m.noise_gain(0.1, 9),
    ):
        with pytest.raises(hetsync.BadInput, match=r"(?s)would take about .*(GB|minutes).*--find"):
            ask()


def test_faults_that_are_too_large_to_analyse_do_not_hide_the_margins(command):
    status, text, _ = command(
        "margins", "my ring.toml", "--set", 'faults=[{kind="delay", ticks=9000}]'
    )
    assert status == 0 and "Delay margin  1 tick" in text and "would take too long" in text


def test_eigenvalues_that_rounding_scatters_are_refused():
    n = 120
    lopsided = 9 * np.eye(n, k=-1) + np.eye(n, k=1)
    lopsided[0] = 0
    order = np.random.default_rng(0).permutation(n)
    scenario = hetsync.Scenario(lopsided[order][:, order], S=1, B=1, directed=True)
    with pytest.raises(hetsync.BadInput, match="rounding moves"):
        hetsync.margins(scenario, quiet=True).rates()


@pytest.mark.parametrize(
    "wrong", [{"loss": 20}, {"loss": "0.1"}, {"delay": -1}, {"delay": 0.5}, {"on_missing": "drop"}]
)
def test_bad_conditions_are_refused(wrong):
    with pytest.raises(hetsync.BadInput, match=next(iter(wrong))):
        hetsync.margins(hetsync.Scenario([[0, 1], [1, 0]], S=1, B=1)).rates(**wrong)


def test_flags_of_the_simulation_need_find(command):
    assert command("margins", "my ring.toml", "--seeds", "5")[::2] == (
        2,
        "--seeds applies only with --find: the exact margins need no runs.\n",
    )
