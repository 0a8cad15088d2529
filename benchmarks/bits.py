"""What many bits cost where nothing else gives the true curve: growing states, under loss."""

from statistics import median

from common import PAPER_MEAN, expander, machine

import hetsync

AGENTS, TICKS, REPEATS = 1000, 100, 3


def main() -> None:
    faults = [{"kind": "drop", "probability": 0.01}]
    scenario = expander(AGENTS, PAPER_MEAN, {"ticks": TICKS})
    scenario = scenario.replace({"design.rounds": "auto", "faults": faults})
    pair = scenario.replace({"run.precision": "float64"}), scenario
    trials = [[hetsync.run(s, backend="local", quiet=True) for s in pair] for _ in range(REPEATS)]
    plain, exact = (
        1000 * median(run.seconds["ticking"] / run.ticks for run in runs)
        for runs in zip(*trials, strict=True)
    )
    print(machine())
    print(
        f"float64 {plain:.2f} ms a tick, {trials[0][1].precision} bits {exact:.0f} ms, "
        f"ratio {exact / plain:.0f}"
    )


if __name__ == "__main__":
    main()
