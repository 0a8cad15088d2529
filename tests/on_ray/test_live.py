"""Live runs. No test here depends on how well the machine keeps time."""

import time

import numpy as np
import pandas as pd
import pytest
from support import errors_csv, killed, kinds, local, ring

import hetsync
from coordinator.live.log import LiveLog

pytestmark = pytest.mark.usefixtures("common_ray")


def live(scenario, out=None, period=0.01, **options):
    return hetsync.run(scenario, out, period=period, quiet=True, **{"report": False} | options)


def test_a_run_goes_on_without_a_killed_agent_and_replays_to_the_same_bits(tmp_path):
    faults = [{"kind": "drop", "probability": 0.2}, {"kind": "delay", "max_ticks": 2, "stop": 20}]
    scenario = killed(ring(3, ticks=60), agent=1, tick=30)
    scenario = scenario.replace({"faults.1": faults[0], "faults.2": faults[1]})
    run = live(scenario, tmp_path, 0.02, report=True)
    facts = run.summary["live"]
    assert (facts["crashed"], run.recoveries, run.ticks) == ({"1": 30}, 0, 60)
    assert (np.load(tmp_path / "live_errors.npy") == run.error).all()
    assert (facts["replay_differs_at"], run.backend) == (None, "ray")
    assert [fault["kind"] for fault in run.summary["faults"]] == [
        "drop",
        "delay",
        "crash",
        "recorded",
    ]
    assert run.summary["faults"][0]["hits"] > 0 == facts["lost"]
    assert errors_csv(local(tmp_path / "scenario.toml", actors=2)) == errors_csv(run)
    log = pd.read_csv(tmp_path / "arrivals.csv")
    assert list(log) == ["tick", "from", "to", "arrives", "round"]
    # Agent 1 sent in 60 of the 120 rounds, and lived to report on what it heard in 59.
    assert len(log) == facts["sent"] == 2 * (120 + 60 + 59)
    assert run.scenario.replace({"run.ticks": 50}).faults == run.scenario.faults
    assert len(hetsync.open_run(tmp_path).trace(0, (28, 33)).ticks) == 5
    assert "faults.2 is agent 1's death and faults.3 is the log" in str(run)
    assert 'id="links"' in (tmp_path / "report.html").read_text("utf-8")
    assert len(run.plot("links").axes[0].get_yticks()) == 6
    (tmp_path / "summary.json").unlink()  # As if the replay had been interrupted.
    assert hetsync.resume(tmp_path, quiet=True).summary == run.summary


class Slow(hetsync.HuLiang):
    def step(self, own, heard):
        time.sleep(0.004 * (own.agent == 0))
        return super().step(own, heard)


def test_a_machine_that_cannot_keep_the_period_is_blamed_and_an_interrupt_keeps_the_log(
    tmp_path, monkeypatch
):
    add = LiveLog.add

    def interrupt_in_time(log, news):
        add(log, news)
        if log.ticks >= 40:
            raise KeyboardInterrupt

    monkeypatch.setattr(LiveLog, "add", interrupt_in_time)
    plants = {"A": 0.5, "B": 1, "C": 1}
    scenario = hetsync.Scenario(
        {"edges": [["=a", "1"]]}, 1.0, [1], plants=plants, run={"ticks": 10**4, "precision": 80}
    )
    with pytest.raises(KeyboardInterrupt, match="The live run up to tick"):
        live(scenario, tmp_path, 0.001, protocol=Slow)
    run = hetsync.open_run(tmp_path)
    facts = run.summary["live"]
    assert 40 <= run.ticks < 10**4
    assert f"interrupted after {run.ticks} of its 10,000 ticks" in run.summary["notices"][-1]
    assert (kinds(run)[0], facts["keeps_period"]) == ("period_not_kept", False)
    assert facts["agents"][0]["missed_deadlines"] >= run.ticks - 1
    assert run.messages["late"] + run.messages["lost"] > 30
    assert (facts["late"], facts["lost"], facts["replay_differs_at"]) == (0, 0, None)
