"""The paper's law on each engine, to see whether the array engine could replace another."""

from statistics import median
from unittest.mock import patch

from common import NEUTRAL_MEAN, expander, machine

import hetsync

CASES = {  # Agents, blocks and ticks; the engine in use; whether the array engine gets the kernels.
    "one agent a block": ((12, 12, 500), "unrolled", False),
    "20,000 agents": ((20_000, 1, 50), "compiled", True),
}


def seconds(agents, blocks, ticks, choice):
    scenario = expander(agents, NEUTRAL_MEAN, {"ticks": ticks, "precision": "float64"})
    with patch("hetsync.planning.job.choose_engine", return_value=choice):
        return hetsync.run(scenario, backend="local", actors=blocks, quiet=True).seconds["ticking"]


if __name__ == "__main__":
    print(machine())
    for name, (size, engine, kernels) in CASES.items():
        ratios = [
            seconds(*size, ("array", kernels)) / seconds(*size, (engine, kernels)) for _ in range(5)
        ]
        print(f"{name}: the array engine takes {median(ratios):.1f} times as long as the {engine}")
