"""Draw formation.pdf: the vehicles' paths, with their shape every 12.5 seconds, and the error."""

from pathlib import Path

import matplotlib.pyplot as plt

import hetsync

run = hetsync.run(Path(__file__).with_suffix(".toml"), backend="local")
print(run)

plt.rc("font", size=8)
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.6), layout="constrained")
east, north = run.y[..., 0], run.y[..., 1]  # each is ticks × vehicles
left.plot(east, north, linewidth=0.8)
for tick in range(0, len(east), 25):
    left.fill(east[tick], north[tick], fill=False, linewidth=0.6, zorder=3)
    left.plot(east[tick], north[tick], "k.", markersize=4)
left.set(xlabel="east (m)", ylabel="north (m)")
left.axis("equal")
run.plot("error", ax=right)
figure.savefig("formation.pdf")
