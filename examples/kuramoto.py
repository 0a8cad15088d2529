"""Kuramoto's model in Euler steps. Run this file to draw two couplings, in kuramoto.pdf."""

import numpy as np

import hetsync


class Oscillators(hetsync.Plant):
    options = {"natural": []}

    def step(self, agent, x, v):
        frequency = self.options["natural"][agent] + v[0]
        return [x[0] + self.dt * frequency, frequency]

    def error(self, y):  # Locked phases differ for good, so it is the frequencies that must agree.
        return np.ptp(y[:, 1])


class Coupling(hetsync.Protocol):
    needs_design, sends, options = False, ("y",), {"K": 1.0}

    def step(self, own, heard):
        pull = heard.weighted_sum(np.sin(heard["y"][:, 0] - own.y[0]))
        return hetsync.Step(v=self.options["K"] / (own.degree + 1) * pull)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    plt.rc("font", size=8)
    figure, panels = plt.subplots(1, 3, figsize=(7, 2.3), layout="constrained")
    for K, panel in zip((0.3, 1.0), panels, strict=False):
        scenario = hetsync.load("kuramoto.toml", {"protocol.options.K": K})
        run = hetsync.run(scenario, protocol=Coupling, plant=Oscillators, backend="local")
        print(f"K = {K}: {run.verdict}")
        panel.plot(run.y[:, :, 1], linewidth=1)
        panel.set(xlabel="tick", ylabel="frequency (rad/s)", title=f"K = {K}", ylim=(0, 2))
        run.plot("error", ax=panels[2], label=f"K = {K}")
    figure.savefig("kuramoto.pdf")
