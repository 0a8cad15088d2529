"""The findings that explain a run."""

import numpy as np
import pytest
from endings import CASES, driven, result, text, tracking
from fault_cases import Bent, Follower
from support import EXAMPLES, killed, kinds, local, paper, ring

import hetsync
from hetsync.planning.setup import prepare
from hetsync.runs.in_memory import simulate


def test_stable_agents_that_hear_nothing_have_only_collapsed():
    assert kinds(local(CASES / "stable_nolinks.json")) == ["collapsed", "unconnected"]


def test_one_measured_agent_is_no_agreement():
    run = local(CASES / "crash_all_but_one.json")
    assert kinds(run) == ["unconnected"]
    assert "one agent" in text(run, "unconnected")
    assert "noise" not in str(run)


@pytest.mark.parametrize("cure", [{"protocol.max_age": 5}, {"protocol.on_missing": "skip"}])
def test_a_stale_neighbour_is_named_with_cures_that_work(cure):
    run = local(CASES / "cut.toml")
    assert (run.verdict, kinds(run)) == ("diverged", ["stale_neighbour"])
    assert all(word in str(run) for word in ("max_age", "skip", "595 ticks"))
    assert local(run.scenario.replace(cure)).verdict == "synchronized"


def test_an_agent_that_leaves_for_good_is_forgotten_after_max_age():
    gone = paper({"faults": [{"kind": "crash", "agents": [1], "start": 20}]})
    assert "stale_neighbour" in kinds(local(gone))
    run = local(gone.replace({"protocol.max_age": 3}))
    assert run.verdict == "synchronized"
    used = [tick["received"][0]["used"] for tick in run.trace(0, range(19, 25)).ticks]
    assert used == ["fresh", *["predicted"] * 3, *["skipped"] * 2]


@pytest.mark.parametrize(("seed", "collapses"), [(9, True), (12, True), (16, False), (17, False)])
def test_heavy_loss_can_leave_dynamics_that_only_decay(seed, collapses):
    loss = {"faults": [{"kind": "drop", "probability": 0.7}]}
    run = local(hetsync.load(EXAMPLES / "paper.toml", loss), seed=seed)
    radius = abs(np.linalg.eigvals(run.means[-1, 3:].reshape(3, 3))).max()
    assert (run.verdict, radius < 1, "collapsed" in kinds(run)) == (
        "synchronized",
        *[collapses] * 2,
    )
    assert f"from 1.5 to {radius:.4g}, and Assumption 3 still holds" in text(run, "drifted")


def test_drift_past_assumption_3_is_named():
    jolt = {"kind": "disturb", "start": 3, "S": [[0, 0, 0], [0, 0, 0], [0, 0, 1]]}
    run = local(paper({"faults": [jolt], "run.ticks": 60}))
    assert run.verdict == "diverged"
    assert "from 1.5 to 2.5, and Assumption 3 no longer holds" in text(run, "drifted")


@pytest.mark.parametrize(
    ("fault", "apart"),
    [
        ({"kind": "partition", "groups": [[0, 1]]}, True),
        ({"kind": "partition", "groups": [[0, 1]], "stop": 30}, False),
        ({"kind": "crash", "agents": [0, 3]}, True),
        ({"kind": "crash", "agents": [0]}, False),
        ({"kind": "cut", "links": [[0, 1], [2, 1]], "one_way": True}, False),
        ({"kind": "cut", "links": [[0, 1], [2, 1], [3, 4], [5, 4]], "one_way": True}, True),
        ({"kind": "switch", "graphs": [[[0, 1], [2, 3]], [[1, 2], [4, 5]]]}, True),
        ({"kind": "drop", "probability": 1}, True),
        ({"kind": "drop", "probability": 0.9}, False),
    ],
)
def test_unconnected_means_that_no_agent_reaches_all(fault, apart):
    assert ("unconnected" in kinds(local(ring(faults=[fault], ticks=40)))) == apart


@pytest.mark.parametrize("protocol", ["hu_liang", "elected"])
def test_a_healthy_run_has_no_finding(protocol):
    run = local(ring(faults=[{"kind": "cut", "links": [[0, 1]], "stop": 4}]), protocol=protocol)
    assert (run.verdict, run.findings) == ("synchronized", [])


def test_following_a_root_whose_state_was_erased_is_a_collapse():
    assert kinds(local(paper({"run.ticks": 30}), protocol="elected")) == ["collapsed"]


@pytest.mark.parametrize(
    ("case", "verdict", "found"),
    [
        ("small_mean", "synchronized", []),
        ("leader_at_rest", "synchronized", []),
        ("delay_is_innocent", "diverged", ["unconnected"]),
        ("noise_and_cut", "stalled", []),
    ],
)
def test_nothing_innocent_is_blamed(case, verdict, found):
    summary = result(case)
    assert (summary["verdict"], list(summary["findings"])) == (verdict, found)


@pytest.mark.parametrize(
    ("case", "kind", "said", "unsaid"),
    [
        ("two_delays", "delayed", "up to 3 ticks", "5 ticks"),
        ("directed_drift", "drifted", "Assumption 3 still holds", "elected"),
        ("three_inputs", "drifted", "elected", "Assumption 3"),
    ],
)
def test_a_finding_claims_only_what_holds(case, kind, said, unsaid):
    found = result(case)["findings"][kind]
    assert (said in found, unsaid in found) == (True, False)


def test_agents_that_are_driven_away_together_are_a_runaway():
    run = local(CASES / "runaway.toml", ticks=100)
    assert (run.verdict, kinds(run)) == ("synchronized", ["runaway"])
    stated = float(text(run, "runaway").split("factor of ")[1].split()[0])
    sizes = np.abs(run.u[:100]).max(axis=(1, 2))
    assert stated == pytest.approx((sizes[90:].max() / sizes[50:60].max()) ** (1 / 40), rel=0.02)
    assert local(killed(run.scenario, tick=90)).findings == run.findings
    assert "runaway" not in result(run.scenario, {"faults.0.stop": 60})["findings"]


def test_a_runaway_is_no_success_in_a_share():
    scenario, quiet = hetsync.load(CASES / "runaway.toml"), {"quiet": True, "report": False}
    sweep = hetsync.sweep(scenario, {"faults.0.ticks": [0, 1]}, backend="local", **quiet)
    assert sweep.to_pandas("points")[["share", "runaway"]].to_numpy().tolist() == [[1, 0], [0, 1]]


def test_inputs_that_grow_only_by_rounding_are_no_runaway():
    scenario = ring(ticks=180, precision="float64", tolerance=0.1)
    summary = result(scenario, {"agents.S.mean": [[1.1, 0.1], [0, 1.1]]})
    assert (summary["verdict"], summary["findings"]) == ("synchronized", {})


def test_elected_is_in_a_transient_until_its_dynamics_agree():
    summary = result("path70", {"run.precision": "float64"})
    assert (summary["verdict"], list(summary["findings"])) == ("converging", ["transient"])
    assert "by tick 208" in summary["findings"]["transient"]


class Deaf(hetsync.Elected):
    def step_many(self, own, heard):
        step = super().step_many(own, heard)
        return hetsync.Step(0 * step.u, hetsync.matvec(own.S, own.xi), step.S, fields=step.fields)


def test_that_promise_holds_only_for_elected_itself_with_no_fault():
    path = hetsync.load(CASES / "path70.toml", {"graph.n": 20, "run.ticks": 40})
    assert result(path)["verdict"] == "converging"
    assert result(path, {"run.ticks": 70})["verdict"] == "synchronized"
    assert result(path, protocol=Deaf)["verdict"] == "diverged"
    assert result(path, {"faults": [{"kind": "cut", "links": [[9, 10]]}]})["verdict"] == "diverged"


def test_a_lost_root_is_named_and_a_timeout_replaces_it():
    summary = result("root_dead")
    assert (summary["verdict"], list(summary["findings"])) == ("diverged", ["root_lost"])
    assert "protocol.options.root_timeout = 5" in summary["findings"]["root_lost"]
    cured = result("root_dead", {"protocol.options.root_timeout": 5})
    assert (cured["verdict"], cured["findings"]) == ("synchronized", {})


def test_an_agent_that_was_never_heard_is_no_lost_root():
    never_heard = {"faults.2": {"kind": "crash", "agents": [0]}, "run.ticks": 60}
    assert "root_lost" not in result("root_dead", never_heard | {"faults.1.stop": 60})["findings"]
    second = result("root_dead", never_heard | {"faults.0.agents": [1]})
    assert "Agent 1 was elected root, but faults.0" in second["findings"]["root_lost"]


@pytest.mark.parametrize(
    ("S", "faults", "collapses"),
    [
        ([0.5, 0.6, 0.7, 0.75], [], True),
        ([0.9, 0.9, 0.9, 0.9], [], False),
        ([0.5, 0.6, 0.7, 1.05], [], False),
        ([0.7] * 4, [{"kind": "crash", "agents": [1], "start": 1, "stop": 45}], False),
        ([0.7] * 4, [{"kind": "crash", "agents": [1], "start": 1}], True),
        ([0.7] * 4, [{"kind": "disturb", "agents": [1], "start": 45, "xi": [1]}], False),
    ],
)
def test_collapsed_means_that_agents_agree_with_no_communication(S, faults, collapses):
    scenario = hetsync.Scenario({"kind": "complete", "n": 4}, S, [1], run={"ticks": 60})
    summary = result(scenario, {"faults": faults})
    alone = result(scenario, {"faults": [*faults, {"kind": "cut"}]})
    assert summary["verdict"] == "synchronized"
    assert ("collapsed" in summary["findings"]) == collapses == (alone["final_error"] <= 1e-6)


def test_an_elected_root_at_rest_is_no_collapse():
    scenario = hetsync.Scenario({"kind": "ring", "n": 3}, 1.0, [1], [0, 5, 7], run={"ticks": 20})
    summary = result(scenario, protocol=hetsync.Elected)
    assert (summary["verdict"], summary["findings"]) == ("synchronized", {})


def test_settings_that_elected_ignores_are_in_no_label_and_get_a_notice():
    graph = {"adjacency": [[0, 1, 2], [1, 0, 1], [2, 1, 0]]}
    scenario = hetsync.Scenario(graph, 1.0, [1], run={"ticks": 10})
    asked = ["elected(max_age = 3, on_missing = predict)", "hu_liang(max_age = 3)"]
    both = hetsync.compare(scenario, asked, seeds=1, backend="local", quiet=True)
    labels = ["elected (no max_age, on_missing = hold)", "hu_liang (max_age = 3)"]
    assert [row["protocol"] for row in both.rows] == labels
    assert sum("weights have no effect" in notice for notice in both.notices) == 1
    assert prepare(scenario.replace({"graph.weights": "unit"}), hetsync.Elected).notices == ()


@pytest.mark.parametrize(
    ("scenario", "protocol"),
    [
        (driven(A=0.5), Follower),
        (driven(A=1.0), Follower),
        (tracking(0.5), hetsync.HuLiang),
        (tracking(1.0), hetsync.HuLiang),
    ],
)
def test_plants_have_collapsed_just_if_they_also_agree_with_every_link_cut(scenario, protocol):
    run = result(scenario, protocol=protocol)
    apart = result(scenario, {"faults": [{"kind": "cut"}]}, protocol)
    assert run["verdict"] == "synchronized"
    assert ("collapsed" in run["findings"]) == (apart["verdict"] == "synchronized")


def test_a_delay_is_not_named_where_only_a_plant_fails_to_track():
    delay = {"kind": "delay", "ticks": 1, "links": [[0, 1]]}
    run = result(tracking(1.0, [delay], A=[0.5, 0.5, 0.5, 2], model={"A": 0.5}))
    assert (run["verdict"], run["state_error"] < 1e-6, run["findings"]) == ("diverged", True, {})


def test_a_users_error_measures_crashed_agents_too():
    crash = {"kind": "crash", "agents": [0, 1, 2], "start": 1}
    run = simulate(prepare(driven([crash], A=1), Follower, plant=Bent)).summary
    [finding] = run["findings"]
    assert run["final_error"] > 0.01
    assert "4 groups of the 4 measured agents" in finding["text"]


class IgnoresXi(hetsync.HuLiang):
    sends = ("y",)

    def step_many(self, own, heard):
        step = super().step_many(own, heard)
        step.v = -0.5 * own.y
        return step


@pytest.mark.parametrize(("protocol", "runs_away"), [(hetsync.HuLiang, True), (IgnoresXi, False)])
def test_plants_run_away_only_if_their_own_inputs_grow(protocol, runs_away):
    changes = {"plants": {"A": 0.9, "B": 1}, "run.ticks": 80}
    run = result("runaway", changes, protocol)
    assert (run["verdict"], "runaway" in run["findings"]) == ("synchronized", runs_away)


@pytest.mark.parametrize(
    ("A", "runs_away"),
    [
        ([[1, 0], [0, 1.3]], True),
        ([[1, 0], [0, -1.3]], True),
        ([[1, 0], [1e6, 1]], False),  # a position that ramps, behind speeds that agree
        ([[1, 0], [0, 0.5]], False),
        ([[1.2, 0], [1, 0.5]], False),  # outputs that grow, and the rest with them
    ],
)
def test_plants_run_away_if_their_states_outgrow_their_outputs(A, runs_away):
    scenario = driven(A=A, B=[1, 1], C=[1, 0])
    run = result(scenario, {"run.tolerance": 1e-5, "run.precision": "float64"}, Follower)
    assert (run["verdict"], "runaway" in run["findings"]) == ("synchronized", runs_away)
