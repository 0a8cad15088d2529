"""How memory and time grow from 100,000 agents to 1,000,000, and with the number of ticks.

Memory is that of the whole command: reading, design, Ray's daemons, the actors and the report.
Times come from separate runs, since weighing processes slows them.
"""

import tempfile
from statistics import median

from common import NEUTRAL_MEAN, expander, machine, run_and_weigh, scipy_loop

import hetsync

TICKS, REPEATS = 100, 3


def measure(agents: int) -> tuple[float, float, float]:
    scenario = expander(agents, NEUTRAL_MEAN, {"ticks": TICKS, "precision": "float64"})
    with tempfile.TemporaryDirectory() as folder:
        file = scenario.save(folder)
        _, peak = run_and_weigh(file)
        print(f"{agents:>9,} agents, {TICKS} ticks: {peak:.2f} GB")
        _, long_peak = run_and_weigh(file, "--ticks", 10 * TICKS)
        print(f"{agents:>9,} agents, {10 * TICKS} ticks: {long_peak:.2f} GB")
    ours, plain = [], []
    for _ in range(REPEATS):
        run = hetsync.run(scenario, quiet=True)
        ours.append(run.seconds["ticking"])
        plain.append(scipy_loop(scenario, run.design, TICKS)[0])
    tick, baseline = (1000 * median(seconds) / TICKS for seconds in (ours, plain))
    print(f"{'':>9} {tick:.1f} ms a tick, SciPy {baseline:.1f} ms", flush=True)
    return peak, tick, baseline


if __name__ == "__main__":
    print(machine())
    small, large = measure(100_000), measure(1_000_000)
    memory, time, baseline = (after / before for before, after in zip(small, large, strict=True))
    print(f"10 times the edges: memory ×{memory:.1f}, time ×{time:.1f}, SciPy's ×{baseline:.1f}")
