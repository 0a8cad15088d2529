"""Cores joined in memory, by a network that reorders and repeats."""

import numpy as np

from agents.assembly import build_block
from coordinator.monitor.monitor import build_monitor
from coordinator.runtime.job import Start
from protocols import wire
from protocols.messages import DRIVER, MONITOR, Message, Records
from protocols.outcome import Outcome


def play(job, rng, meddle=lambda address, message: ()):
    """Deliver encoded messages in random order, some many times. Returns the errors."""
    orders = {address: job.orders(address, Start(1, {}), 1) for address in job.addresses}
    cores = {block: build_block(orders[block], job.protocol) for block in range(job.blocks)}
    cores[MONITOR] = build_monitor(orders[MONITOR])
    flying, errors, ready = [], [], set(cores)
    while True:
        for sender in sorted(ready):
            while (envelope := cores[sender].poll()) is not None:
                address, message = envelope
                if isinstance(message, Outcome):
                    return np.concatenate(errors)
                if isinstance(message, Records):
                    errors.append(message.errors)
                if address != DRIVER:
                    flying += [(address, m) for m in (message, *meddle(address, message))]
        index = rng.randrange(len(flying))
        address, message = flying[index] if rng.random() < 0.3 else flying.pop(index)
        cores[address].receive(wire.decode(wire.encode(message), Message))
        ready = {address}
