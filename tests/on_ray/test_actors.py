"""Real actors, on one embedded Ray that these tests share."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from support import (
    CURVES,
    DIRECTED_CASES,
    ELECTED_CASES,
    EVERY_FAULT,
    EXAMPLES,
    assert_curve,
    errors_csv,
    killed,
    local,
    paper,
    ring,
    scenario_of,
    wait_until,
)

import hetsync
from coordinator.runtime.ray.fleet import RayFleet
from protocols.messages import MONITOR, Snapshot

pytestmark = pytest.mark.usefixtures("common_ray")


def on_ray(scenario, out=None, **options):
    return hetsync.run(scenario, out, quiet=True, report=False, **options)


@pytest.fixture
def sabotage(monkeypatch):
    """Send signals from outside: each (tick, address, signal) once the monitor passes that tick."""
    collect, plans = RayFleet.collect, []

    def collect_then_signal(fleet):
        mail = collect(fleet)
        ticks = [m.tick for m in mail if isinstance(m, Snapshot) and m.sender == MONITOR]
        if plans and ticks and max(ticks) >= plans[0][0]:
            _, address, number = plans.pop(0)
            os.kill(fleet.describe()["placement"][address + 1]["pid"], number)
        return mail

    monkeypatch.setattr(RayFleet, "collect", collect_then_signal)
    return plans


def test_the_papers_example_in_four_processes_that_hear_only_their_neighbours():
    run = on_ray(paper({"run.ticks": 400}))
    assert_curve(run, CURVES["error"])
    assert errors_csv(run) == errors_csv(local(run.scenario))
    monitor, *agents = run.summary["placement"]
    assert len({os.getpid(), monitor["pid"], *(agent["pid"] for agent in agents)}) == 6
    assert [agent["heard_from"] for agent in agents] == [[1, 2, 3], [0, 2], [0, 1, 3], [0, 2]]


@pytest.mark.parametrize(
    ("transport", "actors", "precision"),
    [("auto", 6, "float64"), ("zmq", 2, 100), ("ray", 2, "auto")],
)
def test_every_fault_and_a_kill_give_the_local_bytes(transport, actors, precision):
    kill = {"kind": "kill", "agents": [2], "start": 33}
    scenario = ring(faults=[*EVERY_FAULT, kill], precision=precision)
    run = on_ray(scenario, actors=actors, transport=transport)
    assert errors_csv(run) == errors_csv(local(ring(faults=EVERY_FAULT, precision=precision)))
    assert run.summary["transport"] == transport.replace("auto", "unix")
    assert [entry["planned"] for entry in run.summary["recovery_log"]] == [True]


@pytest.mark.parametrize("name", ["adaptive:Adaptive", "event_triggered:EventTriggered"])
def test_the_example_protocols_give_the_local_bytes_after_a_kill(name):
    stem, protocol = name.split(":")[0], f"{EXAMPLES}/{name.replace(':', '.py:')}"
    scenario = hetsync.load(EXAMPLES / f"{stem}.toml", {"run.ticks": 40})
    run, calm = (
        on_ray(killed(scenario), actors=2, protocol=protocol),
        local(scenario, protocol=protocol),
    )
    assert run.recoveries == 1
    for file in ("errors.csv", "fields.npy", "u.npy"):
        assert (run.path / file).read_bytes() == (calm.path / file).read_bytes()
    assert run.messages == calm.messages


@pytest.mark.parametrize("case", [ELECTED_CASES[1], DIRECTED_CASES[2]], ids=lambda c: c["name"])
def test_elected_and_a_leader_match_their_curves_after_a_kill(case):
    run = on_ray(killed(scenario_of(case).replace({"run.precision": 256})), actors=2)
    np.testing.assert_allclose(run.error[case["ticks"]], case["error"], rtol=1e-6)
    assert run.recoveries == 1
    heard = sorted(len(actor["heard_from"]) for actor in run.summary["placement"][1:])
    assert heard == ([0, 1] if run.scenario.directed else [1, 1])


def test_compiled_shards_in_the_frame_survive_a_kill():
    scenario = hetsync.load(
        EXAMPLES / "large.toml", {"graph.n": 2000, "run.ticks": 80, "run.checkpoint_every": 50}
    )
    run = on_ray(
        scenario.replace({"faults": [{"kind": "kill", "agents": [0], "start": 70}]}), actors=2
    )
    assert (run.precision, run.recoveries) == ("frame", 1)
    assert errors_csv(run) == errors_csv(local(scenario))


def test_unplanned_deaths_and_a_stopped_process_change_nothing(sabotage):
    scenario = ring(
        faults=EVERY_FAULT, ticks=1100, checkpoint_every=50, deadline=3, precision="float64"
    )
    sabotage += [(100, 1, signal.SIGKILL), (400, MONITOR, signal.SIGKILL), (700, 0, signal.SIGSTOP)]
    run = on_ray(scenario, actors=2)
    assert errors_csv(run) == errors_csv(local(scenario))
    causes = [entry["cause"] for entry in run.summary["recovery_log"]]
    assert causes == ["shard 1 died", "the monitor died", "shard 0 gave no sign of life for 3 s"]
    assert all(entry["back_to"] > 0 for entry in run.summary["recovery_log"])
    # Ray gives an actor a few seconds to exit by itself before it sends SIGKILL.
    family = psutil.Process().children(recursive=True)
    everyone = psutil.process_iter(["status"])
    stopped = [p for p in everyone if p in family and p.info["status"] == psutil.STATUS_STOPPED]
    wait_until(lambda: not any(process.is_running() for process in stopped), seconds=30)


def test_an_edit_does_not_reach_an_actor_that_is_replaced(tmp_path):
    (tmp_path / "editing.py").write_text(
        "import hetsync, pathlib\n"
        "class Law(hetsync.HuLiang):\n"
        "    def pull(self, own, heard):\n"
        "        pathlib.Path(__file__).write_text('raise SystemExit')\n"
        "        return 0.9 * super().pull(own, heard)\n"
    )
    scenario = ring(ticks=30, precision="float64")
    run = on_ray(killed(scenario), actors=1, protocol=f"{tmp_path}/editing.py:Law")
    assert run.recoveries == 1
    assert len(run.trace(0).ticks) == 30  # A replay in this process, which checks every error.


def test_repeated_deaths_end_in_an_error_and_a_run_that_resumes(tmp_path):
    class Fatal(hetsync.HuLiang):
        def step(self, own, heard):
            if own.tick == 35 and not (tmp_path / "cured").exists():
                os.kill(os.getpid(), signal.SIGKILL)
            return super().step(own, heard)

    with pytest.raises(hetsync.RunFailed, match=r"(?s)max_recoveries.*hetsync resume"):
        on_ray(ring(max_recoveries=1), tmp_path / "run", actors=1, protocol=Fatal)
    (tmp_path / "cured").touch()
    run = hetsync.resume(tmp_path / "run", protocol=Fatal, report=False, quiet=True)
    assert errors_csv(run) == errors_csv(local(ring()))


@pytest.mark.parametrize(
    ("act", "complaint"),
    [
        (lambda: 1 / 0, r"(?s)shard \d failed.*ZeroDivision"),
        (lambda: time.sleep(99), "any further"),
    ],
)
def test_an_actor_that_fails_or_is_stuck_ends_the_run(act, complaint):
    class Broken(hetsync.HuLiang):
        def step(self, own, heard):
            return act() if (own.agent, own.tick) == (1, 5) else super().step(own, heard)

    with pytest.raises(hetsync.RunFailed, match=complaint):
        on_ray(ring(deadline=2, max_recoveries=0), actors=2, protocol=Broken)


def test_two_runs_at_once_do_not_meet():
    scenarios = [ring(ticks=600, seed=seed) for seed in (1, 2)]
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda scenario: on_ray(scenario, actors=2), scenarios))
    assert [errors_csv(run) for run in runs] == [errors_csv(local(s)) for s in scenarios]
