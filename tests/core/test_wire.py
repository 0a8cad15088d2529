import random

import gmpy2
import msgpack
import numpy as np
import pytest
from support import EVERY_FAULT, job_for, ring

from protocols import wire
from protocols.messages import Exchange, Message, Totals
from protocols.numbers import ManyBits
from protocols.plan import Plan


def test_a_message_is_msgpack_with_a_version():
    data = wire.encode(Exchange(0, 1, 2, 0, b""))
    version, *body = msgpack.unpackb(data)
    assert version == 1
    with pytest.raises(wire.Malformed, match="format 2"):
        wire.decode(msgpack.packb([2, *body]), Message)


def test_every_bit_survives():
    numbers = ManyBits(900)
    rows = numbers.context().run(lambda: numbers.array([[1, -1e300], [1e-300, np.inf]]) ** 5 / 3)
    back = wire.decode(wire.encode(rows), np.ndarray)
    assert (back == rows).all()
    assert back[0, 0] != gmpy2.mpfr(rows[0, 0], 890)


def test_a_plan_comes_back_with_its_faults():
    plan = job_for(ring(faults=EVERY_FAULT), 1).plan
    assert wire.decode(wire.encode(plan), Plan).faults == plan.faults


@pytest.mark.parametrize("rows", [np.ones((1, 6)), ManyBits(100).array(np.ones((1, 6)))])
def test_damaged_bytes_are_malformed_or_a_well_typed_message(rows):
    rng, data, refused = random.Random(0), wire.encode(Totals(0, 1, 2, rows)), 0
    for _ in range(3000):
        damaged = bytearray(data)
        damaged[rng.randrange(len(data))] = rng.randrange(256)
        try:
            message = wire.decode(bytes(damaged[: rng.choice([None, None, len(data) - 3])]), Totals)
        except wire.Malformed:
            refused += 1
        else:
            assert isinstance(message.tick, int)
            assert isinstance(message.terms, np.ndarray)
    assert refused > 1000
