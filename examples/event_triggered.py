"""The paper's law with event-triggered sending: an agent speaks only when it has news.

While an agent is silent, its neighbours predict its ξ from its last message. The agent makes the
same prediction, and sends again once the truth has moved further from it than a falling threshold.
"""

import hetsync


class EventTriggered(hetsync.Protocol):
    options = {"threshold": 0.3, "decay": 0.95}
    fields = {"told_xi": ("p",), "told_S": ("p", "p")}  # What the neighbours take it to be.
    missing_policy = "predict"

    def start(self, own):
        return {"told_xi": own.xi, "told_S": own.S}

    def step(self, own, heard):
        c, G = self.gains.c, self.gains.G
        u = G @ own.S @ (c * heard.weighted_sum(heard.xi - own["told_xi"]))
        xi = own.S @ own.xi + own.B @ u
        S = own.S + c * heard.weighted_sum(heard.S - own["told_S"])

        predicted = own["told_S"] @ own["told_xi"]
        news = hetsync.norm(xi - predicted) + hetsync.norm(S - own["told_S"])
        send = news > self.options["threshold"] * self.options["decay"] ** own.tick
        told = {"told_xi": xi, "told_S": S} if send else {"told_xi": predicted}
        return hetsync.Step(u, xi, S, fields=told, send=send)
