"""Draw outputs.pdf: the plants' outputs come together, although they grow by half in each tick."""

from pathlib import Path

import matplotlib.pyplot as plt

import hetsync

run = hetsync.run(Path(__file__).with_suffix(".toml"), backend="local")
print(run)

plt.rc("font", size=8)
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.6), layout="constrained")
run.plot("output_deviations", ax=left, ticks=(0, 40))
run.plot("error", ax=right)
figure.savefig("outputs.pdf")
