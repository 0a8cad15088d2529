"""The seven panels of Hu and Liang's Example 1, each as a PDF that fits one column.

hetsync init paper_figures
python paper_figures.py [FOLDER]
"""

import sys
from pathlib import Path

import hetsync


def draw(folder: Path) -> None:
    run = hetsync.run(Path(__file__).with_suffix(".toml"), backend="local")
    print(f"{run.verdict}, with the rate bound r* = {run.summary['rate_bound']:.4f}")

    # The paper's first figure: each component of the deviation from the average.
    panels = {
        f"1{part}_component_{k + 1}": run.plot("deviations", entries=[k])
        for k, part in enumerate("abc")
    }
    # Its second: the error, which falls faster than 0.9ᵗ, roughly as 0.8ᵗ, and slower than 0.7ᵗ.
    panels["2a_error"] = run.plot("error")
    for part, rate in zip("bcd", (0.9, 0.8, 0.7), strict=True):
        panels[f"2{part}_ratio_{rate}"] = run.plot("ratio", rates=[rate])

    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in panels.items():
        figure.savefig(folder / f"{name}.pdf")
        print(folder / f"{name}.pdf")


if __name__ == "__main__":
    draw(Path(sys.argv[1] if len(sys.argv) > 1 else "paper_figures"))
