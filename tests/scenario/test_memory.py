"""What cannot fit in memory is refused before it is built."""

import subprocess
import sys

import numpy as np
import pytest

from coordinator.runtime import capacity
from hetsync.scenario import Scenario, load
from protocols.errors import BadInput

CAPPED = """
import resource
from hetsync.scenario import Scenario
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
Scenario({"kind": "complete", "n": 10_000}, 1, 1)
"""


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(capacity, "this_machine", lambda: capacity.Node("", "", 1, 10**8))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_limit_on_the_address_space_is_heeded():
    result = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert "with 49,995,000 links, needs about 4.5 GB of memory" in result.stderr


def test_agents_that_no_run_could_hold_are_refused_before_they_are_drawn(little_memory):
    for S in (np.eye(30), {"mean": np.eye(30), "spread": 1}):
        with pytest.raises(BadInput, match=r"10,000 agents with p = 30 needs about 0\.1 GB"):
            Scenario({"kind": "ring", "n": 10_000}, S, np.ones(30))


def test_a_scenario_saved_on_a_larger_machine_still_opens(tmp_path, request):
    file = Scenario({"kind": "ring", "n": 10_000}, np.eye(30), np.ones(30)).save(tmp_path)
    request.getfixturevalue("little_memory")
    assert load(file).p == 30
