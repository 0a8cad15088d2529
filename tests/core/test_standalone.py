"""Agents on their own, against the run that replays the same arrivals."""

import random
import runpy
import socket
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack

import numpy as np
import pytest
from support import EVERY_FAULT, EXAMPLES, PLANT_CASES, local, paper, ring, scenario_of

import hetsync
from hetsync import Agent, make_agents
from protocols import datagram
from protocols.messages import Exchange

TICKS = 45


def play(agents, seed, between=lambda agents: agents):
    """Carry the messages by hand, losing and delaying some. Returns the log and the states."""
    rng, flying, states = random.Random(seed), defaultdict(list), []
    log = ["tick,from,to,arrives,round"]
    for tick in range(TICKS):
        states.append([agent.xi for agent in agents])
        for round in range(agents[0].rounds):
            for agent in agents:
                message = agent.message()
                for listener in agent.listeners:
                    arrives = rng.choice([tick] * 6 + [tick + 1, tick + 3, ""])
                    log.append(f"{tick},{agent.position},{listener},{arrives},{round}")
                    flying[arrives, round] += [(listener, message)] * rng.choice([1, 1, 2])
            rng.shuffle(due := flying.pop((tick, round), []))
            for listener, message in due:
                agents[listener].receive(message)
            agents = between(agents)
            for agent in agents:
                agent.step()
    return "\n".join(log), np.array(states), agents


def replayed(scenario, log, folder, **options):
    (folder / "log.csv").write_text(log)
    fault = {"kind": "recorded", "file": str(folder / "log.csv")}
    return local(
        scenario.replace({f"faults.{len(scenario.faults)}": fault}), ticks=TICKS, **options
    )


class Hushed(hetsync.HuLiang):
    def step(self, own, heard):
        step = super().step(own, heard)
        step.send = own.random.random() < 0.7
        return step


@pytest.mark.parametrize(
    ("scenario", "protocol"),
    [
        (ring(rounds=3), "hu_liang"),
        (ring(rounds=1), "elected"),
        (ring(rounds=1).replace({"protocol.on_missing": "skip"}), Hushed),
        (ring(faults=EVERY_FAULT).replace({"protocol.max_age": 2}), "hu_liang"),
        (ring(faults=EVERY_FAULT, rounds=1, precision=100), "elected"),
        (
            scenario_of(PLANT_CASES[1]).replace(
                {"faults": [{"kind": "sensor_noise", "sigma": 0.1}]}
            ),
            "hu_liang",
        ),
    ],
)
def test_agents_fed_by_hand_and_saved_on_the_way_match_the_replay(scenario, protocol, tmp_path):
    if scenario.run.precision == "auto":
        scenario = scenario.replace({"run.precision": "float64"})
    rng = random.Random(1)

    def reload_one(agents):
        k = rng.randrange(len(agents))
        agents[k] = Agent.from_bytes(agents[k].to_bytes(), protocol)
        return agents

    log, states, agents = play(make_agents(scenario, protocol=protocol), 0, reload_one)
    run = replayed(scenario, log, tmp_path, protocol=protocol)
    for agent in agents:  # A trace has an agent's own bits, where `run.xi` has mean + deviation.
        if agent.position in (0, 3):
            traced = [tick["xi"] for tick in run.trace(agent.position).ticks]
            assert traced == states[:, agent.position].tolist()
        if scenario.plants is not None:
            assert (agent.x == run.x[agent.position][-1]).all()
    np.testing.assert_allclose(run.xi[:-1], states, rtol=1e-9, atol=1e-12 * abs(states).max())
    assert all(agent.rejected["repeated"] for agent in agents)


def test_a_measured_state_takes_the_place_of_the_simulated_one():
    class Regulator(hetsync.Protocol):
        needs_design, sends = False, ("y",)

        def step(self, own, heard):
            return hetsync.Step(v=heard.sum(heard["y"]) - own.y)

    pair = hetsync.Scenario({"kind": "path", "n": 2}, plants={"A": 1, "B": 1, "C": 2})
    first, second = make_agents(pair, protocol=Regulator)
    first.receive(second.message(x=[5]))
    assert (first.step(x=[1]).v.tolist(), first.x.tolist()) == ([8], [9])
    with pytest.raises(hetsync.BadInput, match=r"x must be finite, of shape \(1,\)"):
        first.step(x=[np.nan])
    agent, _ = make_agents(hetsync.Scenario({"kind": "path", "n": 2}, 1.5, [1]))
    assert agent.step(xi=[2]).xi.tolist() == [3]


@pytest.mark.parametrize("precision", ["float64", 80])
def test_what_is_damaged_repeated_foreign_or_untimely_changes_nothing(precision):
    scenario, rng = ring(rounds=1, precision=precision), random.Random(0)
    agents, calm = make_agents(scenario), make_agents(scenario)[0]
    agent, good, key = agents[0], agents[1].message(), agents[0]._brief.key
    rows = datagram.opened(good, key, Exchange).rows
    assert (agent.receive(good), calm.receive(good)) == (True, True)

    def garbled(data):
        data = bytearray(data[: rng.choice([None, rng.randrange(1, len(data))])])
        data[rng.randrange(len(data))] ^= rng.randrange(1, 256)
        return bytes(data)

    bad = [garbled(good) for _ in range(1500)] + [rng.randbytes(1 + k % 90) for k in range(500)]
    bad += [
        make_agents(scenario, key=b"other")[5].message(),
        make_agents(ring(7, rounds=1))[1].message(),
    ]
    wrong = [(0, 0, rows[:-30]), (0, 0, rows + b" 1"), (0, 1, rows), (-1, 0, rows)]
    bad += [datagram.sealed(Exchange(0, tick, 5, round, row), key) for tick, round, row in wrong]
    others = [good, agents[3].message(), datagram.sealed(Exchange(0, 1001, 5, 0, rows), key)]
    assert not any(map(agent.receive, bad + others))
    counts = {"damaged": len(bad), "stranger": 1, "repeated": 1, "too_early": 1, "too_late": 0}
    assert agent.rejected == counts
    assert (agent.step().xi == calm.step().xi).all()

    document = good[:-16]
    for _ in range(1500):  # Even with the right hash, no bytes may raise an error.
        broken = garbled(document)
        agent.receive(broken + datagram._tag(broken, key))
    assert agent.step().xi.shape == (2,)


def test_an_agent_holds_only_its_own_and_loads_without_the_heavy_libraries(tmp_path):
    scenario = paper()
    make_agents(scenario)[1].save(tmp_path / "one.agent")
    saved = (tmp_path / "one.agent").read_bytes()
    assert [scenario.xi[k].tobytes() in saved for k in range(4)] == [False, True, False, False]
    assert hetsync.design(scenario).S_inf.tobytes() not in saved
    script = (
        "import sys, hetsync; agent = hetsync.Agent.load(sys.argv[1]); agent.step(); "
        "print(agent.tick, {'ray', 'cvxpy', 'numba', 'matplotlib', 'scipy'} & set(sys.modules))"
    )
    line = [sys.executable, "-c", script, tmp_path / "one.agent"]
    assert subprocess.check_output(line, text=True, timeout=60) == "1 set()\n"


def test_a_file_that_is_damaged_or_of_another_protocol_is_refused(tmp_path):
    path = tmp_path / "one.agent"
    make_agents(ring(), protocol=Hushed)[0].save(path)
    for protocol in (None, hetsync.HuLiang, "elected"):
        with pytest.raises(hetsync.BadInput, match=r"one\.agent: this agent runs Hushed"):
            Agent.load(path, protocol=protocol)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(hetsync.BadInput, match="damaged"):
        Agent.load(path, protocol=Hushed)
    with pytest.raises(hetsync.RunFailed, match=r"cannot write .*nowhere"):
        make_agents(ring())[0].save(tmp_path / "nowhere" / "one.agent")


def test_the_example_runs_an_agent_over_a_socket(tmp_path, monkeypatch, capsys):
    """While it sleeps, the other three agents take their turn. So no message is ever late."""
    example = runpy.run_path(str(EXAMPLES / "robot.py"))
    addresses, agents = example["ADDRESSES"], make_agents(EXAMPLES / "robot.toml")
    assert {host for host, _ in addresses} == {"127.0.0.1"}
    agents[0].save(tmp_path / "0.agent")
    with ExitStack() as stack:
        radios = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in agents]
        for k, radio in enumerate(radios):
            radio.bind(("127.0.0.1", 0))
            radio.settimeout(10)
            addresses[k] = radio.getsockname()
        radios[0].close()

        def take_turn(_):
            for agent in agents[1:]:
                for listener in agent.listeners:
                    radios[agent.position].sendto(agent.message(), addresses[listener])
            for agent in agents[1:]:
                assert all(agent.receive(radios[agent.position].recv(999)) for _ in range(2))
                agent.step()

        def wait_for_the_start(_):
            monkeypatch.setattr(time, "sleep", take_turn)

        monkeypatch.setattr(time, "sleep", wait_for_the_start)
        example["main"](tmp_path / "0.agent", 0.0)
        monkeypatch.undo()
    simulated = local(EXAMPLES / "robot.toml").xi[-1]
    np.testing.assert_allclose([agent.xi for agent in agents[1:]], simulated[1:], atol=1e-12)
    assert capsys.readouterr().out == f"agent 0 at tick 100: xi = {simulated[0]}\n"
