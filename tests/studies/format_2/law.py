import helper

import hetsync


class Law(hetsync.Protocol):
    def step(self, own, heard):
        c = self.gains.coupling
        u = helper.GAIN * (self.gains.G @ own.S @ (c * (heard.weights @ (heard.xi - own.xi))))
        S = own.S + c * sum(w * (s - own.S) for w, s in zip(heard.weights, heard.S, strict=True))
        return hetsync.Step(u, xi=own.S @ own.xi + self.gains.B @ u, S=S)
