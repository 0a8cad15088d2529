"""The [[faults]] tables."""

import pytest

from hetsync.scenario import Scenario
from protocols.errors import BadInput
from protocols.faults import Byzantine, Crash, Cut, Disturb, Partition


def scenario(fault, edges=((0, 1), (1, 2), (2, 3))):
    return Scenario({"edges": edges}, [[1, 1], [0, 1]], [0, 1], faults=[fault])


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        ({"kind": "cut", "links": [["30", 20]]}, Cut(links=((2, 1),))),
        ({"kind": "crash", "agents": 10, "stop": 1e2}, Crash(agents=(0,), stop=100)),
        ({"kind": "partition", "groups": [[10, 30]]}, Partition(groups=((0, 2),))),
        ({"kind": "disturb", "S": 2, "start": 5}, Disturb(S=((2, 2), (2, 2)), start=5, stop=6)),
        (
            {"kind": "byzantine", "agents": [20], "target": "S", "value": [[1, 2], [3, 4]]},
            Byzantine(agents=(1,), target="S", value=(1, 2, 3, 4)),
        ),
    ],
)
def test_a_table_becomes_a_fault_with_positions(table, fault):
    assert scenario(table, [["10", "20"], ["20", "30"]]).faults == (fault,)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "dorp"}, "Did you mean drop?"),
        ({"probability": 0.1}, "faults.0.kind is missing"),
        ({"kind": "drop"}, "faults.0.probability is missing"),
        ({"kind": "drop", "prob": 0.1}, "Did you mean probability?"),
        ({"kind": "drop", "probability": 10}, "must be a number from 0 to 1, not 10"),
        ({"kind": "drop", "probability": 0.1, "symmetric": 1}, "true or false"),
        ({"kind": "drop", "probability": 1, "burst": 3}, "below bad_loss (1)"),
        ({"kind": "drop", "probability": 0.75, "burst": 2}, "burst must be at least 3"),
        ({"kind": "drop", "probability": 0.1, "bad_loss": 0.5}, "faults.0.burst is missing"),
        ({"kind": "cut", "start": 5, "stop": 5}, "stop must be above start (5)"),
        ({"kind": "cut", "links": [[0, 2]]}, "faults.0.links.0 names the link 0 - 2, which is not"),
        ({"kind": "cut", "links": [[0, 4]]}, "faults.0.links.0.1 names no agent"),
        ({"kind": "cut", "links": [0, 1]}, "faults.0.links.0 must be a link"),
        ({"kind": "cut", "links": []}, "must be a list of links"),
        ({"kind": "cut", "one_way": True}, "one_way needs links"),
        ({"kind": "cut", "agents": [1]}, "The keys of a cut fault"),
        ({"kind": "delay"}, "needs ticks, max_ticks or both"),
        ({"kind": "delay", "ticks": 10_001}, "from 0 to 10,000"),
        ({"kind": "delay", "ticks": 3, "max_ticks": 2}, "at least ticks (3)"),
        ({"kind": "partition", "groups": [[0, 1], [1, 2]]}, "overlap: agent 1"),
        ({"kind": "partition", "groups": [0, 1]}, "faults.0.groups.0 must be a list"),
        ({"kind": "switch", "graphs": [[[0, 1]], [[0, 3]]]}, "faults.0.graphs.1.0 names the link"),
        ({"kind": "quantize", "step": 0}, "above 0"),
        ({"kind": "crash"}, "faults.0.agents is missing"),
        ({"kind": "crash", "agents": [-1]}, "names no agent"),
        ({"kind": "crash", "agents": [True]}, "must be an agent"),
        ({"kind": "byzantine", "agents": [0], "value": [1, 2], "target": "both"}, "or 6 for"),
        ({"kind": "disturb"}, "needs xi, S or both"),
        ({"kind": "disturb", "xi": [1, 2, 3]}, "one number or a vector of 2"),
        ({"kind": "kill", "agents": [0]}, "faults.0.start is missing"),
        ({"kind": "kill", "agents": [0], "start": 1, "stop": 2}, "happens once"),
    ],
)
def test_a_wrong_fault_is_refused(table, message):
    with pytest.raises(BadInput) as refusal:
        scenario(table)
    assert message in str(refusal.value)


def test_a_fault_after_the_last_tick_gets_a_notice():
    assert scenario({"kind": "cut", "start": 199}).notices == ()
    assert "starts at tick 200" in scenario({"kind": "cut", "start": 200}).notices[0]


def test_a_disturbance_at_the_last_tick_still_acts():
    assert scenario({"kind": "disturb", "xi": 1, "start": 200}).notices == ()
    assert "too late" in scenario({"kind": "disturb", "xi": 1, "start": 201}).notices[0]
