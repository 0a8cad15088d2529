"""`elected` as docs/elected.md states it, agent by agent. It shares no code with hetsync."""

from typing import NamedTuple

import numpy as np


class Record(NamedTuple):
    term: int
    root: int
    stamp: int
    xi: np.ndarray
    S: np.ndarray

    @property
    def merit(self):
        return self.term, -self.root, self.stamp


class Message(NamedTuple):
    record: Record
    parent: int | None
    total: np.ndarray
    count: int


class Agent:
    def __init__(self, me, xi, S, B, timeout):
        self.me, self.xi, self.S, self.first_S, self.B, self.timeout = me, xi, S, S, B, timeout
        self.P, self.renewed, self.inbox = np.eye(len(xi)), 0, {}
        self.message = Message(Record(0, me, 0, xi, S), None, S, 1)

    def step(self, tick):
        record, parent, _, _ = self.message
        first = record
        for sender, message in sorted(self.inbox.items()):
            if message.record.merit > record.merit:
                record, self.renewed = message.record, tick
                if record[:2] != first[:2]:
                    parent = sender
        if record.root != self.me and self.timeout and tick - self.renewed >= self.timeout:
            record, parent = record._replace(term=record.term + 1, root=self.me), None

        children = [m for m in self.inbox.values() if m.record[:2] == record[:2]]
        children = [m for m in children if m.parent == self.me]
        total = self.first_S + sum(m.total for m in children)
        count = 1 + sum(m.count for m in children)

        target = np.linalg.matrix_power(record.S, tick - record.stamp) @ record.xi
        if record.root == self.me:
            target = self.xi
        B, P, S = self.B, self.P, self.S
        K = np.linalg.solve(B.T @ P @ B, B.T @ P @ S)
        self.P = np.eye(len(S)) + (S - B @ K).T @ P @ (S - B @ K)
        self.xi = S @ self.xi + B @ K @ (target - self.xi)
        if record.root == self.me:
            S = record.S if record.term else total / count
            record = record._replace(stamp=tick + 1, xi=self.xi, S=S)
        self.S, self.message = record.S, Message(record, parent, total, count)


def reference_run(graph, scenario, timeout, is_cut, is_down):
    """Ticks × agents of ξ, of the record's term, and of its root.

    `is_cut(tick, i, j)` says that the link carries nothing, `is_down(tick, i)` that i has crashed.
    """
    agents = [Agent(i, scenario.xi[i], scenario.S[i], scenario.B, timeout) for i in sorted(graph)]
    history = []
    for tick in range(scenario.run.ticks + 1):
        history.append([(a.xi, a.message.record.term, a.message.record.root) for a in agents])
        for i, j in graph.to_directed().edges:
            if not (is_cut(tick, i, j) or is_down(tick, i) or is_down(tick, j)):
                agents[j].inbox[i] = agents[i].message
        for agent in agents:
            if not is_down(tick, agent.me):
                agent.step(tick)
    return [np.array([[entry[k] for entry in row] for row in history]) for k in range(3)]
