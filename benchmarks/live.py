"""The share of deadlines that live agents miss, and the processor time of one agent's tick.

The agents have p = 3 and form a ring. Each run lasts 10 s, on a Ray of its own. After each, as many
bare processes only sleep until the same deadlines: what they miss is the machine's doing.
So is *steal*: the share of the time in which a virtual machine's host withholds its processors.
"""

import multiprocessing
import time

import psutil
from common import NEUTRAL_MEAN, machine

import hetsync

CASES = ((4, 0.005), (16, 0.02))
"""The agents and the period."""
SECONDS = 10
REPEATS = 3


def ring(agents: int, ticks: int) -> hetsync.Scenario:
    S, run = {"mean": NEUTRAL_MEAN, "spread": 0.01}, {"ticks": ticks, "precision": "float64"}
    return hetsync.Scenario({"kind": "ring", "n": agents}, S, [0, 0, 1], run=run)


def seconds_a_tick(ticks: int = 2000) -> float:
    """Of an agent that sends, hears two neighbours and steps, with no socket and no monitor."""
    agents = hetsync.make_agents(ring(4, ticks))
    began = time.process_time()
    for _ in range(ticks):
        messages = [agent.message() for agent in agents]
        for agent in agents:
            for neighbour in agent.neighbours:
                agent.receive(messages[neighbour])
            agent.step()
    return (time.process_time() - began) / (ticks * len(agents))


def missed_by_sleeping(period: float) -> float:
    start, deadlines, missed = time.monotonic(), round(SECONDS / period), 0
    for tick in range(deadlines):
        begins = start + tick * period
        time.sleep(max(begins - time.monotonic(), 0))
        missed += time.monotonic() - begins > period
    return missed / deadlines


def missed_by_bare_processes(count: int, period: float) -> float:
    with multiprocessing.Pool(count) as pool:
        shares = pool.map_async(missed_by_sleeping, [period] * count, chunksize=1)
        return sum(shares.get(timeout=10 * SECONDS)) / count


def main() -> None:
    print(machine())
    print(f"one agent's tick takes {1e3 * seconds_a_tick():.2f} ms of processor time")
    for agents, period in CASES:
        for _ in range(REPEATS):
            psutil.cpu_times_percent()  # The next call covers the time since this one.
            run = hetsync.run(ring(agents, round(SECONDS / period)), period=period, quiet=True)
            steal = getattr(psutil.cpu_times_percent(), "steal", 0)
            live = run.summary["live"]
            assert run.summary["rounds"] == 1 and live["replay_differs_at"] is None
            missed, deadlines = live["missed_deadlines"], live["deadlines"]
            print(
                f"{agents} agents at {1e3 * period:g} ms: {missed:,} of {deadlines:,} deadlines "
                f"missed ({missed / deadlines:.2%}); the greatest lag is "
                f"{1e3 * live['greatest_lag']:.1f} ms; steal {steal:.1f}%; bare processes miss "
                f"{missed_by_bare_processes(agents, period):.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
