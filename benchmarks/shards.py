"""100,000 agents on Ray against the SciPy loop, and what the true curve and faults cost."""

from collections import defaultdict
from statistics import median

from common import NEUTRAL_MEAN, PAPER_MEAN, expander, machine, scipy_loop

import hetsync
from coordinator.runtime.capacity import this_machine
from coordinator.runtime.embedded import embedded_ray

AGENTS, TICKS, REPEATS = 100_000, 200, 5


def main() -> None:
    neutral = expander(AGENTS, NEUTRAL_MEAN, {"ticks": TICKS, "precision": "float64"})
    lossy = neutral.replace({"faults": [{"kind": "drop", "probability": 0.1}]})
    # At one round this graph only just meets Assumption 3 for ρ = 1.5, and would be very slow.
    growing = expander(AGENTS, PAPER_MEAN, {"ticks": TICKS}).replace({"design.rounds": "auto"})
    cases = {
        "default": (neutral, None),
        "2 actors": (neutral, 2),
        "10% loss": (lossy, None),
        "ρ = 1.5, float64": (growing.replace({"run.precision": "float64"}), None),
        "ρ = 1.5, auto": (growing, None),
    }
    design, times, runs = hetsync.design(neutral), defaultdict(list), {}
    with embedded_ray(this_machine().cpus):
        for _ in range(REPEATS):
            times["SciPy loop"].append(scipy_loop(neutral, design, TICKS)[0])
            for name, (scenario, actors) in cases.items():
                runs[name] = hetsync.run(scenario, actors=actors, quiet=True)
                times[name].append(runs[name].seconds["ticking"])
    ms = {name: 1000 * median(seconds) / TICKS for name, seconds in times.items()}
    _, error = scipy_loop(neutral, design, 30)
    print(machine())
    print(f"error at tick 30: SciPy {error:.9e}, hetsync {runs['default'].error[30]:.9e}")
    print(f"{'SciPy loop':<18}{ms['SciPy loop']:6.2f} ms a tick")
    for name, run in runs.items():
        facts = f"{run.verdict}, {run.precision}, rounds {run.design.rounds}, actors {run.actors}"
        print(
            f"{name:<18}{ms[name]:6.2f} ms, SciPy/this {ms['SciPy loop'] / ms[name]:.2f}; {facts}"
        )
    print(f"auto/float64 at ρ = 1.5: {ms['ρ = 1.5, auto'] / ms['ρ = 1.5, float64']:.2f}")


if __name__ == "__main__":
    main()
