"""Scenario files in each syntax, and changes by dotted key."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import yaml

from hetsync.scenario import RunOptions, load, parse_value, split_values
from protocols.errors import BadInput
from protocols.faults import Drop

TOML = """
[graph]
edges = [[0, 1, 2.5], [1, 2]]
weights = "unit"
[agents]
B = [0, 1]
S = [[0, 1], [-0.5, 1.25]]
xi = [[1, 2], [3, 4], [5, 6]]
[design]
rounds = "auto"
[protocol]
on_missing = "hold"
[run]
ticks = 50
tolerance = 1e-8
[[faults]]
kind = "drop"
probability = 0.25
"""
SPELLINGS = {
    "net.toml": TOML,
    "net.json": json.dumps(tomllib.loads(TOML)),
    "net.YAML": yaml.safe_dump(tomllib.loads(TOML)).replace("1.0e-08", "1e-8"),
}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "net.toml").write_text(TOML)
    return tmp_path / "net.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("name", SPELLINGS)
def test_every_syntax_and_encoding_gives_the_same_scenario(tmp_path, name, encoding):
    (tmp_path / name).write_text(SPELLINGS[name], encoding, newline="\r\n")
    scenario = load(tmp_path / name)
    assert (scenario.name, scenario.source, scenario.agents) == ("net", name, 3)
    assert scenario.adjacency.toarray().tolist() == [[0, 2.5, 0], [2.5, 0, 1], [0, 1, 0]]
    assert scenario.S.tolist() == [[[0, 1], [-0.5, 1.25]]] * 3
    assert scenario.B.tolist() == [[0], [1]]
    assert scenario.xi.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert (scenario.design.weights, scenario.design.rounds) == ("unit", "auto")
    assert scenario.on_missing == "hold"
    assert scenario.run == RunOptions(ticks=50, tolerance=1e-8)
    assert scenario.faults == (Drop(probability=0.25),)


def test_yaml_has_no_octal_numbers_and_keeps_aliases(tmp_path):
    text = "graph: {kind: ring, n: 010}\nagents: {S: &one [[1]], B: *one}\nrun: {ticks: 1e3}"
    (tmp_path / "a.yml").write_text(text)
    scenario = load(tmp_path / "a.yml")
    assert (scenario.agents, scenario.run.ticks, scenario.B.tolist()) == (10, 1000, [[1]])


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60))
BROKEN = {
    "repeated json key": ("a.json", '{"run": {"seed": 1, "seed": 2}}', '"seed" is given twice'),
    "repeated yaml key": ("a.yaml", "run:\n seed: 1\n seed: 2", 'line 3.*"seed" is given twice'),
    "toml syntax": ("a.toml", "[graph]\nkind = ring", "(?s)line 2.*Text goes in quotes"),
    "json syntax": ("a.json", '{\n"run": {},\n}', "line 3"),
    "alias bomb": ("a.yaml", LAUGHS, "aliases"),
    "alias loop": ("a.yaml", "graph: &a [*a]", "nested too deeply"),
    "code in yaml": ("a.yaml", "graph: !!python/name:os.getcwd", "line 1"),
    "deep toml": ("a.toml", "a = " + "[" * 100_000, "nested too deeply"),
    "deep key": ("a.toml", "b = {" + "a." * 100_000 + "a = 1}", "nested too deeply"),
    "deep json": ("a.json", "[" * 100_000, "nested too deeply"),
    "deep yaml": ("a.yaml", "[" * 50 + "]" * 50, "nested too deeply"),
    "too long": ("a.toml", "#" * (17 << 20), "the limit is 16,777,216"),
    "empty": ("a.toml", "", "is empty"),
    "no table": ("a.json", "[1]", "must be a table"),
    "no scenario": ("a.csv", "0,1", "not a scenario"),
    "later format": ("a.toml", "format = 4\nnovelty = 1", "Upgrade hetsync"),
}


@pytest.mark.parametrize("case", BROKEN)
def test_a_broken_file_is_refused_by_name(tmp_path, case):
    name, text, message = BROKEN[case]
    (tmp_path / name).write_text(text)
    with pytest.raises(BadInput, match=message) as refusal:
        load(tmp_path / name)
    assert str(refusal.value).startswith(name)


def test_a_missing_file_suggests_its_neighbour(path):
    with pytest.raises(BadInput, match=r"(?s)does not exist.*mean net\.toml"):
        load(path.with_name("nett.toml"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run.tick": 5}, 'unknown key "run.tick".\n  Did you mean ticks?'),
        ({"ticks": 5}, "It belongs in [run]"),
        ({"protocol.class": "os:system"}, 'unknown key "protocol.class"'),
        ({"run.ticks": True}, "run.ticks must be a whole number from 1 to 100,000,000, not true"),
        ({"run.ticks": "200"}, "without quotes"),
        ({"run.seed": 2**63}, "run.seed must be a whole number from 0 to"),
        ({"run.tolerance": 0}, "run.tolerance must be a number above 0"),
        ({"run.precision": 23}, "from 24 to 1,000,000"),
        ({"run.record": [3]}, "run.record.0 names no agent"),
        ({"design.method": "LMI"}, "Did you mean lmi?"),
        ({"design.P": [[1, 2], [3, 4]]}, "design.P must be symmetric"),
        ({"design.P": [1, 2]}, "design.P must be 2×2, but is a vector of 2"),
        ({"agents.S.0.1": float("nan")}, "agents.S.0.1 must be a finite number, not nan"),
        ({"agents.S.0.1": 10**400}, "agents.S.0.1 must be a finite number"),
        ({"agents.B": [0, True]}, "agents.B.1 must be a finite number, not true"),
        ({"agents.B": [0, 0, 1]}, "agents.B must be a vector of 2, or 2×m, since S is 2×2"),
        ({"agents.S.1": [1]}, "agents.S.1 is a vector of 1, but agents.S.0 is a vector of 2"),
        ({"agents.B": np.ones((2, 3))}, "more columns than rows"),
        ({"agents.S": np.ones((4, 2, 2))}, "must be 3×2×2"),
        ({"agents.xi": np.ones((2, 3))}, "agents.xi must be 3×2"),
        ({"agents.S": None}, "agents.S is missing"),
        ({"agents.S.spread": 1}, "agents.S is a list of 2 items"),
        ({"faults.2.start": 1}, "faults is a list of 1 item"),
        ({"run.ticks.x": 1}, "run.ticks is 50, not a table"),
        ({"run..ticks": 1}, "is not a key"),
        ({"graph.kind": "ring"}, "graph has edges and kind"),
        ({"name": "../up"}, "without slashes"),
    ],
)
def test_a_wrong_value_is_refused_with_its_place(path, changes, message):
    with pytest.raises(BadInput) as refusal:
        load(path, changes)
    assert str(refusal.value).startswith("net.toml: ")
    assert message in str(refusal.value)


def test_changes_reach_into_lists_and_leave_the_original_alone(path):
    scenario = load(path)
    changes = {"faults.0.probability": 0.5, "faults.1.kind": "cut", "run.record": (2, 0)}
    changed = scenario.replace(changes | {"design": None, "agents.B.0": 7})
    assert [fault.kind for fault in changed.faults] == ["drop", "cut"]
    assert (changed.faults[0].probability, changed.run.record) == (0.5, (2, 0))
    assert (changed.design.rounds, changed.B[0, 0]) == (1, 7)
    assert scenario.replace({}).faults == (Drop(probability=0.25),)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        ("1e-6", 1e-6),
        (".5", 0.5),
        ("true", True),
        ("auto", "auto"),
        ('"7"', "7"),
        ("2024-01-02", "2024-01-02"),
        ("1\nb = 2", "1\nb = 2"),
        ("[[0, 1]]", [[0, 1]]),
        ('{kind = "ring"}', {"kind": "ring"}),
    ],
)
def test_parse_value(text, value):
    assert parse_value(text) == value
    assert type(parse_value(text)) is type(value)


def test_split_values_respects_brackets_and_quotes():
    text = """0, hold,[1,[2,3]],{a=1,b="]"},"x,y",O'Hare,d'Or"""
    assert split_values(text) == [
        0,
        "hold",
        [1, [2, 3]],
        {"a": 1, "b": "]"},
        "x,y",
        "O'Hare",
        "d'Or",
    ]
    for broken in ("1,,2", "[1,2", ""):
        with pytest.raises(BadInput):
            split_values(broken)


def test_a_toml_scenario_imports_no_reader_library(path):
    changes = {"graph": {"kind": "small_world", "n": 9}, "agents.xi": None}
    code = (
        "import sys; from hetsync.scenario import load;"
        f"load({str(path)!r}).replace({changes});"
        "print({'networkx', 'pandas', 'yaml', 'openpyxl', 'scipy.io'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
