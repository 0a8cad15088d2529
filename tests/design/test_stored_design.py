"""A design as JSON, as text and as HTML, and the cache of recent designs."""

import doctest
import json
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from coordinator.design import Design, DesignOptions, design
from coordinator.design.cache import cached, clear_caches
from coordinator.design.spectrum import spectrum
from protocols.errors import BadInput

FORMAT_1 = Path(__file__).parents[1] / "runs" / "format_1" / "design.json"
S = np.array([[0, 1, 0], [0, 0, 1], [0, 0, 1.5]])
B = np.array([[0.0], [0], [1]])


@pytest.fixture
def stored():
    return json.loads(FORMAT_1.read_text("utf-8"))


@pytest.mark.parametrize("directed", [False, True])
def test_a_design_survives_json_and_repeats(directed, graphs, design_for):
    case = (graphs.ring(8), np.diag([1.5, 0.95]), [1, 0], directed)
    d = design_for(*case, rounds="auto")
    text = json.dumps(d.to_dict(), allow_nan=False)
    restored = Design.from_dict(json.loads(text), d.adjacency)
    for name in (f.name for f in fields(Design) if f.name != "adjacency"):
        assert type(getattr(restored, name)) is type(getattr(d, name)), name
        assert np.array_equal(getattr(restored, name), getattr(d, name)), name
    clear_caches()
    assert json.dumps(design_for(*case, rounds="auto").to_dict()) == text


def test_a_design_of_format_1_is_read_whole(stored, graphs):
    d = Design.from_dict(stored, graphs.ring(6))
    assert {"format": 1} | d.to_dict() == stored | {"directed": False, "with_faults": False}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rounds": 2.5}, "rounds cannot be 2.5"),
        ({"rounds": True}, "rounds cannot be True"),
        ({"edges": -1}, "edges cannot be -1"),
        ({"c": "0.4"}, "c cannot be '0.4'"),
        ({"c": float("nan")}, "c cannot be nan"),
        ({"directed": "no"}, "directed cannot be 'no'"),
        ({"P": [[1, 2], [3]]}, "P cannot be"),
        ({"B": [0, 1]}, "B cannot be"),
        ({"G": [[1, 2, 3]]}, "G must be 1×2"),
        ({"notices": "text"}, "notices cannot be"),
        ({"assumptions": [{"name": "Assumption 1"}]}, "assumptions cannot be"),
        ({"agents": 7}, "7 agents, and the graph 6"),
        ({"delay": 1}, "unknown field 'delay'"),
    ],
)
def test_a_wrong_stored_value_is_named(change, message, stored, graphs):
    with pytest.raises(BadInput, match=message):
        Design.from_dict(stored | change, graphs.ring(6))


def test_a_missing_stored_value_is_named(stored, graphs):
    del stored["eta"]
    with pytest.raises(BadInput, match="damaged: eta is missing"):
        Design.from_dict(stored, graphs.ring(6))


def test_the_explanation_gives_margins_rate_ticks_and_messages(graphs, design_for):
    d = design_for(graphs.paper(), S, B)
    for part in ("0.5213 is below 1/M = 0.6667, by 0.1453", "0.782", "about 57", "10 a tick"):
        assert part in d.explain()
    assert [(line[:14].strip(), line[14:]) for line in d.explain().splitlines()] == d.rows()
    assert d._repr_html_().count("<tr>") == len(d.rows())


@pytest.mark.parametrize(
    ("rho", "words"),
    [(1, "= 1: marginally stable"), (1.5, "= 1.5: unstable"), (0.5, "0.5: stable")],
)
def test_stability_is_named(rho, words, graphs, design_for):
    assert words in dict(design_for(graphs.paper(), [[rho]], [1]).rows())["Assumption 2"]


@pytest.mark.parametrize("faults", [False, True])
def test_the_rate_is_said_to_ignore_faults(faults, graphs):
    d = design(graphs.paper(), np.array([S] * 4), B, DesignOptions(), faults=faults)
    text = json.dumps(d.to_dict())
    for output in (text, d.explain(), Design.from_dict(json.loads(text), d.adjacency).explain()):
        assert ("hold only without this scenario's faults" in output) is faults


def test_the_cache_never_changes_a_result(graphs):
    base = {"adjacency": graphs.paper(), "S": np.array([S] * 4), "B": B, "options": DesignOptions()}
    changes = [
        {},
        {"adjacency": 2 * graphs.paper()},
        {"S": np.array([np.nextafter(S, 0)] * 4)},
        {"B": 2 * B},
        {"directed": True},
        {"ticks": 2},
        {"initial_error": 1e3},
        {"tolerance": 1e-9},
        {"options": DesignOptions(rounds=2)},
        {"options": DesignOptions(weights="unit")},
        {"options": DesignOptions(P=np.diag([0.1, 0.2, 2.3]))},
        {"options": DesignOptions(P=np.diag([0.1, 0.2, 2.3 + 1e-12]))},
    ]
    for change in changes:
        clear_caches()
        fresh = design(**base | change).to_dict()
        clear_caches()
        for other in (base | changes[-2], base):
            earlier = design(**other)
            for matrix in (earlier.P, earlier.G, earlier.B, earlier.S_inf):
                matrix[:] = 7
        assert design(**base | change).to_dict() == fresh, change


def test_seeds_of_a_sweep_share_the_spectrum(graphs, design_for, monkeypatch):
    calls = []
    monkeypatch.setattr(
        "coordinator.design.directed.spectrum", lambda A: calls.append(A) or spectrum(A)
    )
    assert design_for(graphs.paper(), S, B).S_inf[2, 2] == 1.5
    assert design_for(graphs.paper(), S / 2, B).S_inf[2, 2] == 0.75
    assert len(calls) == 1


def test_the_cache_drops_what_was_used_longest_ago():
    computed = []
    square = cached(lambda n: computed.append(n) or n * n)
    for n in (*range(8), 0, 8, 0, 1):
        assert square(n) == n * n
    assert computed == [*range(9), 1]


@pytest.mark.parametrize("name", ["controller", "decoupling"])
def test_the_examples_in_docstrings(name):
    failed, attempted = doctest.testmod(import_module(f"coordinator.design.{name}"))
    assert attempted and not failed
