"""One actor per agent on a ring, against DISROPT's Consensus on Open MPI.

Needs Open MPI, and `pip install disropt mpi4py`. Both sides send 12 numbers a message and keep
every tick's state. Runs alternate, and the ratio is of medians.
"""

import os
import subprocess
import sys
import time
from statistics import median

import numpy as np

REPEATS = 7
TICKS = {4: 5000, 16: 1500}


def disropt_rank(ticks: int) -> None:
    from disropt.agents import Agent
    from disropt.algorithms import Consensus
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    rank, size = world.Get_rank(), world.Get_size()
    neighbours = [(rank - 1) % size, (rank + 1) % size]
    weights = [1 / 3 if other in (rank, *neighbours) else 0.0 for other in range(size)]
    agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=weights)
    consensus = Consensus(agent, np.random.default_rng(rank).normal(size=12), enable_log=True)
    world.Barrier()
    began = time.perf_counter()
    consensus.run(iterations=ticks)
    world.Barrier()
    if rank == 0:
        print(time.perf_counter() - began)


def disropt(agents: int, ticks: int) -> float:
    """Shared memory between the ranks, and loopback for the launcher."""
    line = ["mpirun", "--oversubscribe", "-n", str(agents), "--mca", "btl", "self,vader"]
    line += ["--mca", "oob_tcp_if_include", "lo"] + ["--allow-run-as-root"] * (os.geteuid() == 0)
    line += [sys.executable, __file__, "--rank", str(ticks)]
    done = subprocess.run(line, capture_output=True, check=True, timeout=600)
    return float(done.stdout.split()[-1]) / ticks


def main() -> None:
    from common import NEUTRAL_MEAN, machine

    import hetsync
    from coordinator.runtime.ray.embedded import embedded_ray

    def ours(agents: int, ticks: int, transport: str) -> float:
        S = {"mean": NEUTRAL_MEAN, "spread": 0.01}
        options = {"ticks": ticks, "precision": "float64"}
        scenario = hetsync.Scenario({"kind": "ring", "n": agents}, S, [0, 0, 1], run=options)
        run = hetsync.run(scenario, actors=agents, transport=transport, quiet=True)
        assert run.ticks == ticks
        return run.seconds["ticking"] / ticks

    print(machine())
    with embedded_ray(max(TICKS) + 1):
        for agents, ticks in TICKS.items():
            trials = [(disropt(agents, ticks), ours(agents, ticks, "auto")) for _ in range(REPEATS)]
            theirs, auto = (1000 * median(times) for times in zip(*trials, strict=True))
            zmq = 1000 * ours(agents, ticks, "zmq")
            calls = 1000 * ours(agents, ticks // 20, "ray")
            print(
                f"ring of {agents}: DISROPT {theirs:.3f} ms a tick, hetsync {auto:.3f} ms, ratio "
                f"{theirs / auto:.2f}; once over zmq {zmq:.3f} ms and Ray calls {calls:.1f} ms"
            )


if __name__ == "__main__":
    disropt_rank(int(sys.argv[2])) if sys.argv[1:2] == ["--rank"] else main()
