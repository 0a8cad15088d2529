"""The whole `hetsync run` of the paper's example, against a bare Ray with five empty actors."""

import subprocess
import sys
import tempfile
import time
from statistics import median

REPEATS = 5


def bare() -> None:
    import ray

    from coordinator.runtime.ray.embedded import loopback_only, without_outside_contact

    class Empty:
        def ping(self) -> None:
            pass

    with loopback_only(), without_outside_contact():
        ray.init(address="local", include_dashboard=False)
        try:
            actors = [ray.remote(Empty).options(num_cpus=0).remote() for _ in range(5)]
            ray.get([actor.ping.remote() for actor in actors], timeout=60)
        finally:
            ray.shutdown()


def timed(line: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(line, cwd=folder, capture_output=True, check=True, timeout=300)
        return time.perf_counter() - began


def main() -> None:
    from common import PAPER, command, machine

    lines = [
        [sys.executable, __file__, "--bare"],
        command("run", PAPER),
        command("run", PAPER, "--no-report"),
    ]
    trials = [[timed(line) for line in lines] for _ in range(REPEATS)]
    empty, whole, plain = map(median, zip(*trials, strict=True))
    print(machine())
    print(f"bare Ray {empty:.2f} s; hetsync run {whole:.2f} s, ratio {whole / empty:.2f}")
    print(f"with --no-report {plain:.2f} s, ratio {plain / empty:.2f}")


if __name__ == "__main__":
    bare() if sys.argv[1:] == ["--bare"] else main()
