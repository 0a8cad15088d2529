"""The CPU time and the memory to read and to replay a log, by its rows. Both should be linear.

python benchmarks/recorded.py [ROWS ...]     # by default 100000 1000000
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import machine

import hetsync

AGENTS = 500
LINKS = 2 * AGENTS


def write_log(file: Path, ticks: int) -> None:
    """Every message on a ring: a tenth are lost, and a tenth are a tick late."""
    random = np.random.default_rng(0)
    links = [f"{a},{(a + step) % AGENTS}" for a in range(AGENTS) for step in (1, -1)]
    with file.open("w") as log:
        log.write("tick,from,to,arrives\n")
        for tick in range(ticks):
            arrivals = random.choice(["", str(tick + 1), str(tick)], LINKS, p=[0.1, 0.1, 0.8])
            log.writelines(f"{tick},{x},{at}\n" for x, at in zip(links, arrivals, strict=True))


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def replay(ticks: int, faults: list[dict[str, object]]) -> tuple[float, float]:
    """The CPU seconds to load the scenario, and to run it."""
    began = time.process_time()
    run = {"ticks": ticks, "precision": "float64", "record": 1}
    scenario = hetsync.Scenario({"kind": "ring", "n": AGENTS}, 1, 1, run=run, faults=faults)
    loaded = time.process_time()
    hetsync.run(scenario, backend="local", actors=1, quiet=True, report=False)
    return loaded - began, time.process_time() - loaded


def measure(rows: int) -> None:
    ticks = rows // LINKS
    drawn: list[dict[str, object]] = [
        {"kind": "drop", "probability": 0.1},
        {"kind": "delay", "ticks": 1, "probability": 1 / 9},
    ]
    replay(ticks, drawn)  # Imports and kernels are not what is measured.
    seeded, before = replay(ticks, drawn)[1], peak_bytes()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "log.csv")
        write_log(file, ticks)
        reading, running = replay(ticks, [{"kind": "recorded", "file": file}])
    print(
        f"{rows:,} rows: read in {1e6 * reading / rows:.1f} µs a row, with a peak of "
        f"{(peak_bytes() - before) / rows:.0f} bytes a row; the run takes "
        f"{1e6 * running / rows:.2f} µs a row, {running / seeded:.1f} times one with drawn faults"
    )


def main() -> None:
    print(machine())
    for rows in map(int, sys.argv[1:] or (10**5, 10**6)):
        process = multiprocessing.Process(target=measure, args=(rows,))  # For a peak of its own.
        process.start()
        process.join()


if __name__ == "__main__":
    main()
