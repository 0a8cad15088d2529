"""An estimate, not a measurement, of a tick at 10⁷ and 10⁸ agents on many nodes like this one.

The speed of the encrypted transport is measured here, over loopback. The time that a node takes
for a million agents is an argument: give the milliseconds a tick that million.py printed.
"""

import math
import sys
import time
from contextlib import closing

from common import machine

from agents.transports.zeromq import RunKey, ZmqTransport
from protocols import wire
from protocols.messages import Exchange

ROW_BYTES, DEGREE, AGENTS_A_NODE = 96, 8, 10**6


def bytes_a_second() -> float:
    key, message, repeats = RunKey.generate(), Exchange(0, 0, 0, 0, bytes(8 << 20)), 50
    with (
        closing(ZmqTransport("tcp://127.0.0.1:*", key)) as sender,
        closing(ZmqTransport("tcp://127.0.0.1:*", key)) as receiver,
    ):
        sender.connect({0: receiver.endpoint})
        began = time.perf_counter()
        for _ in range(repeats):
            sender.send(0, wire.encode(message))
            wire.decode(next(filter(None, (receiver.receive() for _ in range(300)))), Exchange)
        return repeats * len(message.rows) / (time.perf_counter() - began)


def main(compute: float) -> None:
    speed = bytes_a_second()
    print(f"{machine()}; CURVE moves {speed / 1e6:.0f} MB/s, both ends' work included")
    for agents in (10**7, 10**8):
        nodes = agents // AGENTS_A_NODE
        # Each remote agent has a neighbour on this node unless all of its links miss it.
        scattered = (agents - AGENTS_A_NODE) * (1 - (1 - 1 / nodes) ** DEGREE)
        for graph, rows in (("grid", 4 * math.sqrt(AGENTS_A_NODE)), ("random regular", scattered)):
            size = rows * ROW_BYTES
            print(
                f"{agents:.0e} agents, {nodes} nodes, {graph}: {size / 1e6:.1f} MB into each node, "
                f"{nodes * size / 1e9:.3f} GB in all, {compute + size / speed:.2f} s a round"
            )


if __name__ == "__main__":
    main(float(sys.argv[1]) / 1000)
