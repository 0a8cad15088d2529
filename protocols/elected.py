"""Synchronization with no coordinator. It is hetsync's, not the paper's: see docs/elected.md."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from protocols.arrays import Array, Floats, Ints, Mask, matmul, matvec, solve
from protocols.errors import BadInput, NoDesign
from protocols.interface import Fact, Heard, Network, Own, Protocol, Shape, Step
from protocols.layout import split

_TIMEOUT_FIELDS: Mapping[str, Shape] = {
    "term": (),  # That of its record.
    "renewed": (),  # The last tick in which it adopted or wrote a record.
}
"""They are read and written only under a timeout, so a stored run without one may lack them."""


class Elected(Protocol):
    """The agents elect a root, sum their S_i(0) up a tree to it, and track its trajectory.

    An agent knows only its id, its own S_i(0) and B_i, and the tick. Its *rank* is its id, or −1
    if no link leads to it. Its *record* is the newest news of the least rank that it has heard of:
    that root's ξ and S at some tick. In a scenario the protocol's name is "elected".

    With the option ``root_timeout``, an agent whose record has not been renewed for that many ticks
    starts the next *term* as its own root. A record of a later term beats any of an earlier one.

    Args:
        gains: None, since it needs no design.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 12}, {"mean": 1.1, "spread": 0.2}, [1])
        >>> hetsync.run(ring, protocol="elected", backend="local", quiet=True).verdict
        'synchronized'
    """

    needs_design = False
    missing_policy = "hold"
    keeps_messages = True  # A child's subtotal is in its last message, and nowhere else.
    options: Mapping[str, Any] = {"root_timeout": None}
    fields: ClassVar[Mapping[str, Shape]] = {
        "root": (),  # The record: the root's rank, ...
        "stamp": (),  # ... a tick, ...
        "root_xi": ("p",),  # ... and the root's ξ and S at that tick.
        "root_S": ("p", "p"),
        "parent": (),  # The neighbour from whom it first heard of this root; −1 for none.
        "total": ("p", "p"),  # The sum of the S(0) in its subtree, ...
        "count": (),  # ... and their number.
        "first_S": ("p", "p"),
        "P": ("p", "p"),
        "target": ("p",),  # The root's ξ at `target_tick`, as the record predicts it.
        "target_tick": (),
        **_TIMEOUT_FIELDS,
    }
    sends = ("root", "stamp", "parent", "total", "count", "term")
    sends_in_place = ("root_xi", "root_S")

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(cls.fields, Mapping):  # It may list its own, and yet inherit `sends`.
            missing = {name: () for name in _TIMEOUT_FIELDS if name not in cls.fields}
            cls.fields = {**cls.fields, **missing}

    def start_many(self, own: Own) -> Mapping[str, Any]:
        """Every agent begins as its own root."""
        record = {"root": _rank(own), "root_xi": own.xi, "root_S": own.S}
        tree = {"parent": -1, "total": own.S, "count": 1}
        return record | tree | {"first_S": own.S, "P": np.eye(own.xi.shape[1])}

    def step_many(self, own: Own, heard: Heard) -> Step:
        """Adopt the best record, add up the subtree, and steer towards the root."""
        timeout = self.options.get("root_timeout")  # A subclass may declare other options instead.
        term: Floats = np.zeros(len(own.xi))
        own_root = own["root"].astype(float)
        roots = np.where(heard.present, heard["root"].astype(float), np.inf)
        if timeout is not None:  # Only records of the latest term count.
            terms = np.where(heard.present, heard["term"].astype(float), 0)
            term = np.maximum(own["term"].astype(float), terms.max(1))
            own_root[own["term"] < term] = np.inf
            roots[terms < term[:, None]] = np.inf

        # The best record heard has the least root, then the greatest stamp, then the least sender.
        best_root = roots.min(1)
        stamps = np.where(roots == best_root[:, None], heard["stamp"].astype(float), -1)
        best_stamp, best = stamps.max(1), stamps.argmax(1)
        best_xi, best_S = split(_in_slot(heard.messages, best), heard.p)
        new_root = best_root < own_root
        adopts = new_root | ((best_root == own_root) & (best_stamp > own["stamp"]))
        root = np.where(adopts, best_root, own_root)
        stamp = np.where(adopts, best_stamp, own["stamp"])
        root_xi = _where(adopts, best_xi, own["root_xi"])
        root_S = _where(adopts, best_S, own["root_S"])
        parent = np.where(new_root, _in_slot(heard.agents, best), own["parent"])

        timer = {}
        if timeout is not None:
            renewed = np.where(adopts | (root == _rank(own)), own.tick, own["renewed"].astype(int))
            gives_up = own.tick - renewed >= timeout
            term[gives_up] += 1
            root, parent = np.where(gives_up, _rank(own), root), np.where(gives_up, -1, parent)
            timer = {"term": term, "renewed": np.where(gives_up, own.tick, renewed)}

        is_child = (roots == root[:, None]) & (heard["parent"] == own.agent[:, None])
        children = _only(heard, is_child)
        total = own["first_S"] + children.sum(heard["total"])
        count = 1 + children.sum(heard["count"])

        # An old record goes on from its last prediction, so its cost does not grow as it ages.
        is_root = root == _rank(own)
        since = np.where(is_root, own.tick, np.where(adopts, stamp, own["target_tick"]))
        known = _where(is_root, own.xi, _where(adopts, root_xi, own["target"]))
        target = _advance(root_S, known, own.tick - since.astype(int))

        BtP = matmul(own.B.mT, own["P"])
        K = solve(matmul(BtP, own.B), matmul(BtP, own.S))
        loop = own.S - matmul(own.B, K)
        P = np.eye(heard.p) + matmul(loop.mT, matmul(own["P"], loop))
        u = matvec(K, target - own.xi)
        xi = matvec(own.S, own.xi) + matvec(own.B, u)

        # The root of a later term keeps its S, since a new mean would undo the agreement.
        S = _where(is_root & (term == 0), total / count[:, None, None], root_S)
        stamp, root_xi = np.where(is_root, own.tick + 1, stamp), _where(is_root, xi, root_xi)
        record = {"root": root, "stamp": stamp, "root_xi": root_xi, "root_S": S}
        tree = {"parent": parent, "total": total, "count": count}
        tracking = {"P": P, "target": target, "target_tick": own.tick}
        return Step(u, xi, S, fields=record | tree | tracking | timer)

    @classmethod
    def check_network(cls, network: Network) -> Sequence[Fact]:
        """The root must reach everyone, and each agent must be able to track it."""
        sender, receiver, labels = network.sender, network.receiver, network.labels
        root = int(np.argmax(np.bincount(receiver, minlength=len(labels)) == 0))
        distance = network.distances_from(root)
        if (distance < 0).any():
            raise NoDesign(
                f"the agents would elect {labels[root]}, whose messages never reach "
                f"{labels[int(distance.argmin())]}.\n"
                "  Put an agent that reaches everyone first in the graph's order, or add links."
            )
        # A subtotal reaches the root only if every link on its way up exists in that direction.
        down = np.flatnonzero(distance[sender] == distance[receiver] - 1)
        down = down[np.unique(receiver[down], return_index=True)[1]]
        answered = np.isin(
            receiver[down] * len(labels) + sender[down], sender * len(labels) + receiver
        )
        counted = distance == 0
        for link in sorted(down[answered], key=lambda link: distance[receiver[link]]):
            counted[receiver[link]] = counted[sender[link]]
        network.require_stabilizable(network.S[counted].mean(0))
        reach, mean = int(distance.max()), f"{counted.sum():,} of the {len(labels):,} S_i(0)"
        return (
            Fact("root", labels[root], f"agent {labels[root]}, at most {reach} links from anyone"),
            Fact("averaged", int(counted.sum()), f"the agreed dynamics S are the mean of {mean}"),
            Fact("stabilizable", True, "every (S, B_i) is"),
            Fact(
                "agreed_by",
                3 * reach + 1,
                f"tick {3 * reach + 1}: without faults, every S_i is then S",
            ),
        )


def check_timeout(timeout: Any) -> None:
    if timeout is None:
        return
    is_number = isinstance(timeout, int | float | np.number) and not isinstance(timeout, bool)
    if not (is_number and timeout >= 1 and timeout % 1 == 0):
        raise BadInput(
            f"protocol.options.root_timeout is {timeout!r}. It must be a whole number of ticks, "
            "1 or more. Leave it out for no timeout."
        )


def _rank(own: Own) -> Any:
    return np.where(own.degree == 0, -1, own.agent)


def _where(condition: Array, then: Array, otherwise: Any) -> Array:
    """`np.where`, with the condition on the leading axes."""
    return np.where(condition[..., *(None,) * (then.ndim - condition.ndim)], then, otherwise)


def _in_slot(values: Array, slot: Ints) -> Array:
    """For each agent, what one of its slots has. The agents' axis stays last in memory."""
    agents, by_slot = len(slot), values.T
    side_by_side = by_slot.reshape(*by_slot.shape[:-2], -1)
    return side_by_side.take(slot * agents + np.arange(agents), -1).T


def _only(heard: Heard, slots: Mask) -> Heard:
    """The same messages, with all other slots counted as empty in `Heard.sum`."""
    agents = np.where(slots, heard.agents, -1)
    return Heard(heard.p, agents, heard.weights, heard.messages, heard.age)


def _advance(S: Array, x: Array, ticks: Ints) -> Array:
    """S^ticks x for each agent, by repeated squaring."""
    for bit in range(int(ticks.max()).bit_length()):
        if bit > 0:
            S = matmul(S, S)
        x = _where((ticks >> bit) & 1 == 1, matvec(S, x), x)
    return x
