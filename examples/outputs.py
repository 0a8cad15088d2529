"""Draw outputs.pdf: the plants' outputs come together, although they grow by half in each tick."""

from pathlib import Path

import matplotlib.pyplot as plt

import hetsync

run = hetsync.run(Path(__file__).with_suffix(".toml"), backend="local")
print(run)

plt.rc("font", size=8)
figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.6), layout="constrained")
y = run.y[:40, :, 0]  # ticks × agents
for agent, dashes in enumerate(("-", "--", "-.", ":")):
    label = f"plant {agent}, of order {run.x[agent].shape[1]}"
    left.plot(y[:, agent] - y.mean(axis=1), dashes, label=label)
left.set(xlabel="tick $t$", ylabel=r"$y_i - \bar y$")
left.legend(frameon=False)
run.plot("error", ax=right)
figure.savefig("outputs.pdf")
