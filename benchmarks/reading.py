"""The CPU time to load a graph from each kind of file, at two sizes. Linear time gives 4.0."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import machine
from scipy import sparse
from scipy.io import mmwrite

import hetsync

SIZES = 250_000, 1_000_000


def write_ring(folder: Path, links: int) -> None:
    first = np.arange(links)
    second, weights = (first + 1) % links, 1 + first % 7 / 4
    table = np.column_stack((first, second, weights))
    np.savetxt(folder / "pairs.txt", table[:, :2], "%d")
    np.savetxt(folder / "weighted.csv", table, "%d,%d,%g", header="from,to,weight", comments="")
    np.savetxt(folder / "labelled.csv", table[:, :2], "bus%d,bus%d")
    half = sparse.coo_array((weights, (first, second)))
    mmwrite(folder / "matrix.mtx", half + half.T, symmetry="symmetric")
    sparse.save_npz(folder / "matrix.npz", half + half.T)


def main() -> None:
    seconds: dict[str, list[float]] = {}
    hetsync.Scenario({"edges": [[0, 1]]}, 1, 1)  # Imports are not what is measured.
    for links in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            write_ring(Path(folder), links)
            for file in sorted(Path(folder).iterdir()):
                began = time.process_time()
                scenario = hetsync.Scenario(file, 1, 1)
                seconds.setdefault(file.name, []).append(time.process_time() - began)
                assert scenario.links == links
    print(machine())
    for name, (small, large) in seconds.items():
        print(f"{name}: {large:.1f} s for {SIZES[1]:,} links, {large / small:.1f} times a quarter")


if __name__ == "__main__":
    main()
