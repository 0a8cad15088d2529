"""An adaptive gain, in place of a design: no spectrum, no P and no mean dynamics.

Each agent raises its gain towards a limit for as long as it disagrees with its neighbours, and
sends it to them. A link uses the smaller gain of its two ends, so both pull equally hard and the
mean of the S_i stays put. It suits dynamics that neither grow nor decay, such as oscillators.
"""

import numpy as np

import hetsync


class Adaptive(hetsync.Protocol):
    needs_design = False
    options = {"rate": 0.1, "limit": 0.2}
    fields = {"gain": ()}
    sends = ("gain",)

    def start(self, own):
        return {"gain": 0.01}

    def step(self, own, heard):
        gains = np.minimum(heard["gain"], own["gain"])
        z = heard.weighted_sum(gains[:, None] * (heard.xi - own.xi))
        u = hetsync.solve(own.B.T @ own.B, own.B.T @ own.S @ z)
        S = own.S + heard.weighted_sum(gains[:, None, None] * (heard.S - own.S))

        apart = hetsync.norm(heard.xi - own.xi)
        room = self.options["limit"] - own["gain"]
        gain = own["gain"] + self.options["rate"] * room * apart / (1 + apart)
        return hetsync.Step(u, own.S @ own.xi + own.B @ u, S, fields={"gain": gain})
