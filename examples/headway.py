"""Cars under adaptive cruise control. Run this file to draw their peak errors, in headway.pdf."""

import hetsync


class Cars(hetsync.Plant):
    options = {"headway": 2.0}

    def output(self, agent, x):  # its position, its speed, and where it wants the car ahead
        return [x[0], x[1], x[0] + self.options["headway"] * x[1]]

    def error(self, y):  # the largest spacing error
        return abs(y[:-1, 0] - y[1:, 2]).max()


class Cruise(hetsync.Protocol):
    needs_design, sends = False, ("y",)

    def step(self, own, heard):
        if own.agent == 0:  # The first car brakes for two seconds.
            return hetsync.Step(v=-2 if own.tick < 10 else 0)
        spacing, closing = heard["y"][:, 0] - own.y[2], heard["y"][:, 1] - own.y[1]
        return hetsync.Step(v=heard.sum(0.3 * spacing + 0.6 * closing))


def peak_of(car):
    return lambda run: abs(run.y[:, car - 1, 0] - run.y[:, car, 2]).max()


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    plt.rcParams.update({"font.size": 8, "pdf.fonttype": 42})
    peaks = {str(car): peak_of(car) for car in range(1, 10)}
    vary = {"plants.options.headway": [0.5, 0.7, 2.0]}
    code = {"protocol": Cruise, "plant": Cars, "measures": peaks}
    result = hetsync.sweep("headway.toml", vary, seeds=1, backend="local", **code)
    table = result.to_pandas().set_index("plants.options.headway")[list(peaks)].T
    figure, ax = plt.subplots(figsize=(3.5, 2.4), layout="constrained")
    table.plot(ax=ax, style=["o-", "s--", "^:"], xlabel="car", ylabel="peak spacing error (m)")
    ax.legend(title="headway (s)", frameon=False)
    figure.savefig("headway.pdf")
