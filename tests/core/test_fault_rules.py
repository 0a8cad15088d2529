"""Rules of the manual for faults that act together, or on a protocol's fields."""

import numpy as np
from support import local, ring

import hetsync


def test_two_delays_add_up():
    def delayed(*ticks):
        faults = [{"kind": "delay", "ticks": each} for each in ticks]
        return local(ring(faults=faults, ticks=12, precision="float64")).error

    np.testing.assert_array_equal(delayed(1, 2), delayed(3))
    assert not np.array_equal(delayed(2), delayed(3))


def test_a_restart_from_the_initial_state_also_restarts_the_fields():
    class Counting(hetsync.Protocol):
        needs_design = False
        fields = {"steps": ()}

        def start(self, own):
            return {"steps": 10}

        def step(self, own, heard):
            return hetsync.Step(np.zeros(1), own.xi, own.S, fields={"steps": own["steps"] + 1})

    def counts(restart):
        crash = {"kind": "crash", "agents": [1], "start": 2, "stop": 4, "restart": restart}
        run = local(ring(faults=[crash], ticks=5, precision="float64"), protocol=Counting)
        return run.field("steps")[:, 1].tolist()

    assert counts("state") == [10, 11, 12, 12, 12, 13]
    assert counts("initial") == [10, 11, 12, 12, 10, 11]
