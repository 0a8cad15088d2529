"""100,000 agents on Ray against the SciPy loop, and what the true curve and faults cost.

Each repeat is a process of its own, with a Ray of its own, that times the baseline before and after
the runs. The result is the median and the range of the repeats' ratios.
"""

import json
import subprocess
import sys
import tempfile
from statistics import mean, median

from common import NEUTRAL_MEAN, PAPER_MEAN, expander, machine, run_and_weigh, scipy_loop

import hetsync
from coordinator.runtime.capacity import this_machine
from coordinator.runtime.ray.embedded import embedded_ray

AGENTS, TICKS, REPEATS = 100_000, 200, 5
LOSS = {"faults": [{"kind": "drop", "probability": 0.1}]}
FLOAT64 = {"run.precision": "float64"}


def growing() -> hetsync.Scenario:
    # At one round this graph only just meets Assumption 3 for ρ = 1.5, and would be very slow.
    return expander(AGENTS, PAPER_MEAN, {"ticks": TICKS}).replace({"design.rounds": "auto"})


def once() -> dict[str, float]:
    """The milliseconds a tick of each case."""
    neutral, unstable = expander(AGENTS, NEUTRAL_MEAN, {"ticks": TICKS}).replace(FLOAT64), growing()
    cases = {
        "default": (neutral, None),
        "10% loss": (neutral.replace(LOSS), None),
        "2 actors": (neutral, 2),
        "ρ = 1.5, float64": (unstable.replace(FLOAT64), None),
        "ρ = 1.5, auto": (unstable, None),
    }
    design = hetsync.design(neutral)
    with embedded_ray(this_machine().cpus):
        before, error = scipy_loop(neutral, design, 30)
        runs = {name: hetsync.run(s, actors=k, quiet=True) for name, (s, k) in cases.items()}
        after, _ = scipy_loop(neutral, design, 100)
    assert abs(runs["default"].error[30] / error - 1) < 1e-9
    assert runs["ρ = 1.5, auto"].verdict == "synchronized"
    seconds = {name: run.seconds["ticking"] / TICKS for name, run in runs.items()}
    seconds["SciPy loop"] = mean((before / 30, after / 100))
    return {name: 1000 * each for name, each in seconds.items()}


def main() -> None:
    def spread(values: list[float]) -> str:
        return f"{median(values):.2f} ({min(values):.2f} to {max(values):.2f})"

    print(machine())
    line = [sys.executable, __file__, "--once"]
    repeats = [json.loads(subprocess.check_output(line, timeout=900)) for _ in range(REPEATS)]
    for name in repeats[0]:
        ratio = spread([ms["SciPy loop"] / ms[name] for ms in repeats])
        print(f"{name:<18}{spread([ms[name] for ms in repeats])} ms a tick, SciPy/this {ratio}")
    ratios = [ms["ρ = 1.5, auto"] / ms["ρ = 1.5, float64"] for ms in repeats]
    print(f"auto/float64 at ρ = 1.5: {spread(ratios)}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        summary, peak = run_and_weigh(growing().replace(LOSS).save(folder))
    print(
        f"ρ = 1.5 under 10% loss, auto: {summary['verdict']}, {summary['precision']}, error "
        f"{summary['final_error']:.2g}, {1000 * summary['seconds']['ticking'] / TICKS:.0f} ms a "
        f"tick, {peak:.2f} GB; {summary['notices']}"
    )


if __name__ == "__main__":
    print(json.dumps(once())) if sys.argv[1:] == ["--once"] else main()
