"""The parts of a live run that need no clock: its log, its monitor, its replay and its refusals."""

import pickle
import random
import select
import socket
import sys
from collections import defaultdict
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csr_array
from support import PLANT_CASES, local, ring, scenario_of, wait_until

import hetsync
from agents.live import actor
from agents.live.actor import ReportingAgent
from agents.live.reports import Report, ReportSender, ReportStream
from agents.user_plant import UserPlant
from coordinator.live.errors import LiveErrors
from coordinator.live.log import LiveLog
from coordinator.live.monitor import LiveMonitor, News
from hetsync.figures.link_figure import link_figure
from hetsync.planning.lone import lone_agents, lone_plan
from hetsync.planning.setup import prepare
from hetsync.results.live_rows import live_rows
from hetsync.runs.live import write_replay
from hetsync.runs.live_summary import first_difference
from hetsync.store.run_folder import RunFolder
from protocols import datagram, wire
from protocols.numbers import numbers_for


def test_loss_and_lateness_are_counted_only_where_the_machine_kept_time():
    """Agent b hears a, who is late at tick 6. Ticks 2 and 9 never come, and 4 and 6 come late."""
    arrives = {0: 0, 1: 1, 3: 3, 4: 5, 5: 5, 6: 8, 7: 7, 8: 8}
    reports = [Report(0, slot, 1.5 if slot == 7 else 0.1, ()) for slot in range(1, 11)]
    for slot in range(1, 11):
        heard = tuple((0, sent) for sent, tick in arrives.items() if tick == slot - 1)
        reports.append(Report(1, slot, 0.1, heard))
    log = LiveLog(csr_array([[0, 0], [1.0, 0]]), ticks=10, rounds=1, period=1.0)
    log.add(News([each._replace(rejected=(1, 0, 2, 0, 0)) for each in reports], [0.0] * 11, {}))
    rows = list(log.arrivals("ab"))
    assert rows[1:] == [(tick, "a", "b", arrives.get(tick, "")) for tick in range(10)]
    found = log.statistics("ab")
    # Tick 6 is the sender's fault, and tick 9 may still have been on its way.
    assert found["links"] == [
        {"from": "a", "to": "b", "sent": 10, "judged": 8, "lost": 1, "late": 1}
    ]
    assert [agent["missed_deadlines"] for agent in found["agents"]] == [1, 0]
    assert (found["deadlines"], found["greatest_lag"]) == (20, 1.5)
    assert (found["rejected"]["damaged"], found["rejected"]["repeated"]) == (2, 4)


def played_live(folder, scenario, protocol=hetsync.HuLiang, plant=None, dies_at=(), loss=0.2):
    """A live run with no clock and no socket, and the replay of its log.

    `dies_at` has for some agents the first slot that they do not report. They die before they
    have sent the message of the slot before.
    """
    setup, rng, dies_at = prepare(scenario, protocol, plant=plant), random.Random(0), dict(dies_at)
    plan, flying = lone_plan(setup), defaultdict(list)
    agents = [
        ReportingAgent.from_bytes(agent.to_bytes(), protocol, plant)
        for agent in lone_agents(setup, plan, b"")
    ]
    own_error = plant and UserPlant(
        plant, setup.system.plants, np.arange(plan.agents), numbers_for(plan.bits)
    )
    errors, reports = LiveErrors(plan, own_error), []
    for slot in range(plan.ticks * plan.rounds + 1):
        living = [agent for agent in agents if slot < dies_at.get(agent.position, np.inf)]
        for agent in living:
            message = agent.message()
            reports.append(agent.report(0.0 if slot else None, not message))
            errors.add(reports[-1])
            for listener in agent.listeners if dies_at.get(agent.position) != slot + 1 else ():
                delay = rng.choice([1, 2, 10**6]) if rng.random() < loss else 0
                flying[slot + delay, listener].append(message)
        for agent in living:
            for message in flying.pop((slot, agent.position), ()):
                agent.receive(message)
            agent.step()
    for agent in dies_at:
        errors.note_end(agent)
    log = LiveLog(setup.system.adjacency, plan.ticks, plan.rounds, 1.0)
    log.add(News(reports, errors.take(), errors.crashed))
    replay = write_replay(setup, plan, log, RunFolder(folder))
    return log, local(replay.scenario, protocol=protocol, plant=plant)


class Mute(hetsync.HuLiang):
    def step(self, own, heard):
        step = super().step(own, heard)
        step.send = False
        return step


class TwoForms(hetsync.Protocol):
    """Its two forms round differently."""

    needs_design = False

    def step(self, own, heard):
        return hetsync.Step(xi=own.xi / 3 + heard.sum(heard.xi) / 3)

    def step_many(self, own, heard):
        return hetsync.Step(xi=(own.xi + heard.sum(heard.xi)) / 3)


def labelled(*labels):
    edges = [[a, b] for a, b in zip(labels, labels[1:] + labels[:1], strict=True)]
    return hetsync.Scenario({"edges": edges}, 1.0, [1], run={"ticks": 20})


CHAIN = hetsync.Scenario({"edges": [[0, 1], [1, 2]]}, 1.0, [1], directed=True, run={"ticks": 20})
EARLY_AND_MID_TICK = {0: 0, 3: 32}


@pytest.mark.parametrize(
    ("scenario", "options", "crashed"),
    [
        (ring(rounds=3, ticks=20), {"dies_at": EARLY_AND_MID_TICK}, {0: 0, 3: 11}),
        (ring(ticks=20), {"protocol": Mute}, {}),
        (ring(rounds=1, ticks=20), {"protocol": TwoForms}, {}),
        (CHAIN, {"dies_at": {0: 20}}, {0: 20}),
        (labelled("2", "0", "-1", "1.0", "01", "1e3"), {"dies_at": {1: 9}}, {1: 9}),
        (labelled("NA", 'a,"b"', "=c", "#d", "e;f", "Zürich"), {"dies_at": {1: 9}}, {1: 9}),
        (hetsync.Scenario({"kind": "path", "n": 2}, 1.0, [1]), {"dies_at": {0: 0}}, {0: 0}),
    ],
)
def test_the_replay_has_the_errors_that_were_measured(scenario, options, crashed, tmp_path):
    log, replay = played_live(tmp_path, scenario, **options)
    assert log.crashed == crashed
    assert log.errors == replay.error.tolist()


def test_a_plants_own_error_is_measured_for_as_long_as_all_agents_live(tmp_path):
    class Widest(hetsync.Plant):
        def error(self, y):
            return np.ptp(y)

    scenario = scenario_of(PLANT_CASES[1]).replace({"run.ticks": 20, "run.precision": "float64"})
    log, replay = played_live(tmp_path, scenario, plant=Widest, dies_at={1: 15})
    lived = log.crashed[1]
    assert log.errors == replay.error[:lived].tolist() + [None] * (21 - lived)
    assert not log.has_overflowed


def test_a_death_is_not_blamed_on_the_network(tmp_path):
    scenario = ring(4, rounds=1, ticks=120).replace({"graph.kind": "complete"})
    log, replay = played_live(tmp_path, scenario, dies_at={1: 3}, loss=0)
    found = log.statistics(scenario.labels)
    assert (found["loss"], found["lateness"]) == (0, 0)
    # It died before it had sent its last message to its three neighbours.
    assert [(f["kind"], f["hits"]) for f in replay.summary["faults"]][1] == ("recorded", 3)


def test_reports_are_read_in_any_pieces_and_only_with_the_key():
    report, stream = Report(3, 7, 0.5, ((1, 6),)), ReportStream(b"key")
    sealed = [datagram.sealed(value, b"key") for value in (3, tuple(report), tuple(report))]
    data = b"".join(len(each).to_bytes(4, "little") + each for each in sealed)
    assert [found for byte in data for found in stream.reports(bytes([byte]))] == [report] * 2
    assert stream.agent == 3
    with pytest.raises(wire.Malformed):
        list(ReportStream(b"another").reports(data))


def test_only_the_end_of_an_agents_own_connection_is_its_death():
    monitor, reports = LiveMonitor(), []
    plan = wire.encode(lone_plan(prepare(ring(rounds=1), hetsync.HuLiang)))
    address, _ = monitor.prepare(plan, None, b"", "127.0.0.1", b"key")

    def crashed():
        news = monitor.news(0.01, [])
        reports.extend(news.reports)
        return news.crashed

    own, other = (ReportSender(address, b"key", agent) for agent in (1, 2))
    own.send(Report(1, 0, None, (), row=np.zeros(6)))
    wait_until(lambda: crashed() or reports)
    for key in (b"key", b"another"):
        impostor = ReportSender(address, key, 1)
        impostor.send(Report(1, 1, 0.0, (), row=np.zeros(6)))
        impostor.close(1)
    with socket.create_connection(address, 5) as stranger:
        stranger.sendall(b"GET / HTTP/1.1\r\n\r\n")
    other.close(1)
    assert wait_until(crashed) == {2: 0}
    own.close(1)
    wait_until(lambda: len(crashed()) == 2)
    assert (crashed(), len(reports)) == ({2: 0, 1: 1}, 1)


def test_an_agent_that_was_silent_past_the_deadline_is_never_heard_again(monkeypatch):
    now = [0.0]

    def sleep(seconds):  # The process is frozen in its fourth tick.
        now[0] += seconds if now[0] < 3 else 30

    clock = SimpleNamespace(monotonic=lambda: now[0], sleep=sleep)
    monkeypatch.setattr(actor, "time", clock)
    monkeypatch.setattr(actor, "_die", sys.exit)
    monkeypatch.setattr(actor.gc, "freeze", lambda: None)
    first, second, *_ = hetsync.make_agents(ring(rounds=1))
    code, live = pickle.dumps(partial(dict, protocol=hetsync.HuLiang)), actor.LiveActor()
    with (
        socket.create_server(("127.0.0.1", 0)) as monitor,
        actor.bound_socket("127.0.0.1", socket.SOCK_DGRAM) as listener,
    ):
        live.prepare(first.to_bytes(), code, "127.0.0.1", monitor.getsockname(), b"key")
        with pytest.raises(hetsync.RunFailed, match="SystemExit"), live._socket:
            live.run(actor.Schedule(0.0, 1.0, 10, None, 20.0), [listener.getsockname()])
        live._reports.close(1)
        listener.settimeout(5)
        assert all(second.receive(listener.recv(1000)) for _ in range(4))
        assert not select.select([listener], [], [], 0)[0]


def test_the_summary_and_the_figure_keep_the_network_and_the_machines_apart(tmp_path):
    scenario = ring(9, rounds=1, ticks=30)
    log, _ = played_live(tmp_path, scenario, dies_at={1: 20})
    live = log.statistics(scenario.labels) | {"period": 0.5, "clocks": [], "replay_differs_at": 7}
    live |= {"lost": 10, "late": 1, "judged": 400, "missed_deadlines": 13, "deadlines": 260}
    assert dict(live_rows(live, [{}] * 3)) == {
        "Network": "lost 10 (2.5%) and delayed 1 (0.25%) of 400 judged messages, by up to 2 ticks",
        "Deadlines": "the machines missed 13 (5%) of 260, at a period of 0.5 s",
        "Replay": "scenario.toml gives other errors from tick 7; faults.1 is agent 1's death and "
        "faults.2 is the log",
    }
    live["links"][5] |= {"judged": 20, "lost": 5, "late": 14}
    live["agents"][8] |= {"missed_deadlines": 3}
    network, machines = link_figure(live).axes
    worst = f"{live['links'][5]['from']} → {live['links'][5]['to']}"
    assert [axes.get_yticklabels()[0].get_text() for axes in (network, machines)] == [worst, "8"]
    bars = [bars[0] for axes in (network, machines) for bars in axes.containers]
    assert [(bar.get_x(), bar.get_width()) for bar in bars] == [(0, 25), (25, 70), (0, 10)]
    assert network.get_ylabel() == "link: worst 16 of 18"


def test_a_replay_that_differs_in_one_bit_is_noticed(tmp_path):
    run = hetsync.run(ring(ticks=9), tmp_path, backend="local", report=False)
    live = run.error.copy()
    live[2], live[5] = np.nan, np.nextafter(live[5], 1)
    np.save(tmp_path / "live_errors.npy", live)
    assert first_difference(RunFolder(tmp_path)) == 5
    with pytest.raises(hetsync.BadInput, match="since the run was not live"):
        run.plot("links")


class Talkative(hetsync.HuLiang):
    fields, sends = {"all": (9000,)}, ("all",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 0}, "period must be"),
        ({"period": True}, "period must be"),
        ({"period": float("nan")}, "period must be"),
        ({"backend": "local"}, "Leave out --backend"),
        ({"actors": 2}, "one actor for each agent"),
        ({"ticks": 10**6}, "the limit is 10,000,000"),
        ({"protocol": Talkative}, "a datagram holds 65,507"),
    ],
)
def test_what_cannot_run_live_is_refused_before_ray_starts(options, message):
    with pytest.raises(hetsync.BadInput, match=message):
        hetsync.run(ring(precision="float64"), **{"period": 0.01} | options)


def test_a_live_run_never_replaces_a_file_that_it_reads(tmp_path):
    local(ring(ticks=5), tmp_path)
    with pytest.raises(hetsync.BadInput, match="is read by this live run"):
        hetsync.run(tmp_path / "scenario.toml", tmp_path, period=0.01, overwrite=True)
    assert hetsync.open_run(tmp_path).ticks == 5
