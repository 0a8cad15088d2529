"""Cores joined in memory, by a network that reorders, repeats and garbles."""

import random
from dataclasses import replace

import numpy as np
import pytest
from shuffled_network import play
from support import EVERY_FAULT, errors_csv, job_for, local, paper, ring

from agents.assembly import build_block
from coordinator.runtime.job import Start
from protocols import wire
from protocols.messages import MONITOR, Exchange
from protocols.plan import Assignment


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("precision", ["float64", "frame", 128])
def test_order_and_repeats_change_nothing(seed, precision):
    faults = [] if precision == "frame" else EVERY_FAULT
    scenario = ring(faults=faults, precision=precision, ticks=46, seed=seed)
    errors = play(job_for(scenario, blocks=[2, 3, 6][seed % 3]), random.Random(seed))
    run = local(scenario)
    assert errors.tobytes() == np.c_[run.error, run.dynamics_error, run.drift].tobytes()


def test_stale_foreign_and_misshapen_messages_change_nothing():
    job = job_for(ring(ticks=20), blocks=6)

    def meddle(address, message):
        if not isinstance(message, Exchange):
            return [replace(message, epoch=0)]
        wrong = replace(message, rows=np.ones(6).tobytes())
        return [
            replace(wrong, epoch=0),
            replace(wrong, sender=(address + 3) % 6),
            replace(wrong, tick=message.tick + 1000),
            replace(wrong, round=-1),
            replace(wrong, rows=wrong.rows[8:]),
            replace(wrong, rows=wrong.rows + b"!"),
        ]

    assert (play(job, random.Random(0), meddle) == play(job, random.Random(1))).all()


def test_an_agent_is_given_and_sent_nothing_but_its_own_and_its_neighbours():
    scenario = paper({"run.ticks": 5, "run.precision": 100})
    job, heard = job_for(scenario, blocks=4), {agent: set() for agent in range(4)}

    def note(address, message):
        if address != MONITOR and message.sender == MONITOR:
            assert message.means is None
        elif address != MONITOR:
            heard[address].add(message.sender)
            assert len(message.rows.split()) == 12
        return ()

    play(job, random.Random(0), note)
    assert heard == {0: {1, 2, 3}, 1: {0, 2}, 2: {0, 1, 3}, 3: {0, 2}}
    given = wire.decode(job.orders(1, Start(0, {}), 1).assignment, Assignment)
    assert given.states.tolist() == [[*scenario.xi[1], *scenario.S[1].ravel()]]
    assert (given.sender.tolist(), given.weight.tolist()) == ([0, 2], [1, 2])


def test_a_block_waits_for_the_monitor():
    job = job_for(ring(ticks=10_000), blocks=1)
    block = build_block(job.orders(0, Start(0, {}), 1), job.protocol)
    assert [address for address, _ in iter(block.poll, None)] == [MONITOR, MONITOR]


@pytest.mark.parametrize("precision", ["float64", 200])
@pytest.mark.parametrize("policy", ["skip", "hold", "predict"])
def test_every_fault_gives_the_same_bytes_for_any_number_of_blocks(precision, policy):
    scenario = ring(faults=EVERY_FAULT, precision=precision, ticks=46).replace(
        {"protocol.on_missing": policy}
    )
    runs = [local(scenario, actors=actors) for actors in (1, 2, 3, 6)]
    assert len({errors_csv(run) for run in runs}) == 1
    assert len({(run.path / "messages.csv").read_bytes() for run in runs}) == 1
    assert all(fault["hits"] > 0 for fault in runs[0].summary["faults"])
