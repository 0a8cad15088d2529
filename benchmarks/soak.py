"""SIGKILL from outside at random moments, until 50 have landed, with the result checked.

A victim is an agent, the monitor or, one time in ten, the driver, whose run is then resumed. Kills
also land during recoveries. Each run that finishes must equal the undisturbed local run.
"""

import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from common import command, machine

import hetsync

KILLS, SECONDS = 50, 1800
SCENARIO = hetsync.Scenario(
    {"kind": "ring", "n": 4},
    {"mean": [[0.96, -0.28], [0.28, 0.96]], "spread": 0.05},
    [0, 1],
    run={"ticks": 20_000, "checkpoint_every": 100, "max_recoveries": KILLS},
    faults=[
        {"kind": "drop", "probability": 0.1, "burst": 3},
        {"kind": "delay", "max_ticks": 3, "probability": 0.2},
        {"kind": "noise", "sigma": 1e-6},
    ],
)


def strike(driver: psutil.Popen, rng: random.Random) -> str | None:
    with suppress(psutil.Error):
        actors = [p for p in driver.children(recursive=True) if "Actor" in "".join(p.cmdline()[:1])]
        if actors:
            victim = driver if rng.random() < 0.1 else rng.choice(actors)
            name = victim.cmdline()[0]
            victim.kill()
            return "driver" if victim is driver else "monitor" if "Monitor" in name else "agent"
    return None


def disturbed_run(folder: Path, rng: random.Random, kills: Counter[str], deadline: float) -> Path:
    out = folder / "run"
    line = command("run", SCENARIO.save(folder), "--out", out, "--no-report")
    while True:
        driver = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while driver.poll() is None:
            time.sleep(rng.uniform(0, 6))
            if time.monotonic() > deadline:
                driver.terminate()
                sys.exit("out of time")
            if kills.total() < KILLS and (victim := strike(driver, rng)):
                kills[victim] += 1
        if driver.returncode == 0:
            return out
        if driver.returncode > 0:
            sys.exit(f"the run failed with status {driver.returncode}")
        line = command("resume", out, "--no-report")


def main() -> None:
    truth = hetsync.run(SCENARIO, backend="local")
    rng, kills, deadline = random.Random(0), Counter[str](), time.monotonic() + SECONDS
    print(machine())
    while kills.total() < KILLS:
        with tempfile.TemporaryDirectory() as folder:
            out = disturbed_run(Path(folder), rng, kills, deadline)
            if (out / "errors.csv").read_bytes() != (truth.path / "errors.csv").read_bytes():
                sys.exit("errors.csv differs from the undisturbed run's")
            recoveries = hetsync.open_run(out).recoveries
            print(
                f"identical after {recoveries} recoveries; kills so far: {dict(kills)}", flush=True
            )


if __name__ == "__main__":
    main()
