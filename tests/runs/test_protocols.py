"""Users' own protocols, and traces."""

import runpy
import shutil
from itertools import pairwise

import numpy as np
import pytest
from support import EVERY_FAULT, EXAMPLES, errors_csv, local, paper, ring

import hetsync

WMSR = f"{EXAMPLES / 'wmsr.py'}:WMSR"


class Textbook(hetsync.Protocol):
    def step(self, own, heard):
        z = self.gains.c * (heard.weights @ (heard.xi - own.xi))
        S = own.S + self.gains.c * np.tensordot(heard.weights, heard.S - own.S, 1)
        u = self.gains.G @ own.S @ z
        return hetsync.Step(u, own.S @ own.xi + self.gains.B @ u, S)


class Forgetful(hetsync.HuLiang):
    """Uses its memory, and on odd ticks sends something other than its state."""

    memory_size = 2

    def step(self, own, heard):
        step = super().step(own, heard)
        own.memory[:] = (own.memory + step.xi) / 2
        if (own.tick + own.agent) % 2:
            step.message = np.concatenate((own.memory, step.S.ravel()))
        return step


def test_the_law_written_through_the_interface_gives_the_papers_curve():
    np.testing.assert_allclose(local(paper(), protocol=Textbook).error, local(paper()).error, 1e-9)


@pytest.mark.parametrize("precision", ["float64", 150])
def test_memory_and_messages_survive_faults_blocks_and_recovery(precision):
    kill = {"kind": "kill", "agents": [1], "start": 35}
    calm = local(ring(faults=EVERY_FAULT, precision=precision), protocol=Forgetful)
    killed = local(
        ring(faults=[*EVERY_FAULT, kill], precision=precision), protocol=Forgetful, actors=6
    )
    assert errors_csv(calm) == errors_csv(killed) != errors_csv(local(calm.scenario))
    assert len(killed.trace(1, (30, 40)).ticks) == 10


@pytest.mark.parametrize("mode", ["equivocate", "random", "constant", "flip"])
def test_the_trimmed_mean_holds_where_the_papers_law_does_not(mode):
    scenario = hetsync.load(EXAMPLES / "wmsr.toml", {"faults.0.mode": mode, "run.ticks": 60})
    trimmed, plain = local(scenario, protocol=WMSR), local(scenario)
    assert trimmed.verdict == "synchronized"
    assert trimmed.drift[-1] < 0.5 < plain.drift[-1] or plain.verdict != "synchronized"


@pytest.mark.parametrize(
    ("step", "complaint"),
    [
        (lambda own: hetsync.Step(0, own.xi[:2], own.S), r"xi of shape \(2,\); it must be \(3,\)"),
        (lambda own: hetsync.Step(0, own.xi.astype(float), own.S), "throws away"),
        (lambda own: own.xi.__iadd__(1), "read-only"),
        (lambda own: None, "must return a Step"),
        (lambda own: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_wrong_protocol_ends_the_run_with_its_error(step, complaint):
    class Wrong(hetsync.Protocol):
        def step(self, own, heard):
            return step(own)

    with pytest.raises(hetsync.RunFailed, match=complaint):
        local(paper().replace({"run.precision": 128}), protocol=Wrong)


@pytest.mark.parametrize("name", ["nowhere:Law", "json:loads", "json:Nothing", "WMSR", "no.py:Law"])
def test_a_protocol_that_cannot_be_found_is_bad_input(name):
    with pytest.raises(hetsync.BadInput, match=name):
        local(paper(), protocol=name)


def test_rounds_need_a_relay():
    with pytest.raises(hetsync.BadInput, match="relay"):
        local(ring(), protocol=Textbook)


def test_a_stored_protocol_runs_unasked_only_from_its_own_unchanged_file(tmp_path):
    source = shutil.copy(EXAMPLES / "wmsr.py", tmp_path / "mine.py")
    local(EXAMPLES / "wmsr.toml", tmp_path / "run", protocol=f"{source}:WMSR", ticks=10)
    stored = hetsync.open_run(tmp_path / "run")
    trace = stored.trace(0)
    source.write_text(source.read_text().replace("F = 1", "F = 2"))
    with pytest.raises(hetsync.BadInput, match="--protocol"):
        stored.trace(0)
    with pytest.raises(hetsync.RunFailed, match="departs"):
        stored.trace(0, protocol=f"{source}:WMSR")
    assert stored.trace(0, protocol=f"{tmp_path}/run/protocol.py:WMSR") == trace


@pytest.mark.parametrize("precision", ["auto", "frame"])
def test_a_trace_obeys_the_papers_equations(precision):
    run = local(paper({"run.ticks": 30, "run.precision": precision}), actors=2)
    design, ticks = run.design, run.trace(1, (12, 20)).ticks
    assert [tick["tick"] for tick in ticks] == list(range(12, 20))
    for now, then in pairwise(ticks):
        assert [message["from"] for message in now["received"]] == [0, 2]
        pulled = [1, 2] @ (np.array([message["xi"] for message in now["received"]]) - now["xi"])
        B, P, S = design.B, design.P, np.array(now["S"])
        np.testing.assert_allclose(now["K"], design.c * B.T @ P @ S / (B.T @ P @ B), atol=1e-14)
        np.testing.assert_allclose(now["u"], now["K"] @ pulled, rtol=1e-8)
        np.testing.assert_allclose(then["xi"], S @ now["xi"] + B @ now["u"])


def test_a_trace_shows_what_was_lost_late_and_predicted():
    faults = [
        {"kind": "cut", "links": [[0, 3]], "start": 2, "stop": 4},
        {"kind": "delay", "links": [[0, 1]], "ticks": 2},
    ]
    trace = local(paper({"faults": faults, "run.ticks": 6})).trace(0)

    def story(k):
        return [
            (m["status"], m["used"], m["sent_at"]) for m in (t["received"][k] for t in trace.ticks)
        ]

    assert story(0)[1:4] == [
        ("late", "skipped", None),
        ("late", "predicted", 0),
        ("late", "predicted", 1),
    ]
    assert story(2)[2:5] == [
        ("lost", "predicted", 1),
        ("lost", "predicted", 1),
        ("received", "fresh", 4),
    ]
    last, predicted = trace.ticks[1]["received"][2], trace.ticks[3]["received"][2]
    np.testing.assert_allclose(predicted["xi"], np.linalg.matrix_power(last["S"], 2) @ last["xi"])
    assert "predicted" in str(trace)
    assert len(trace.to_pandas()) == len(trace.plot().axes[0].lines[0].get_xdata()) == 6


def test_the_trimmed_mean_drops_nothing_for_no_liars():
    class Trusting(runpy.run_path(EXAMPLES / "wmsr.py")["WMSR"]):
        F = 0

    assert Trusting(None).trimmed_mean(np.array([[-1.0], [2.0], [7.0]])).tolist() == [2]


def test_a_trace_takes_a_pair_a_range_or_a_list_of_ticks():
    run = local(ring(ticks=12))
    for span, ticks in [
        (range(5, 10), [5, 6, 7, 8, 9]),
        (range(5, 7), [5, 6]),
        (range(2, 99, 4), [2, 6, 10]),
        ((9, None), [9, 10, 11]),
        ([7, 1, 3], [1, 3, 7]),
    ]:
        assert [tick["tick"] for tick in run.trace(0, span).ticks] == ticks


def test_a_users_protocol_is_named_and_shown_without_the_papers_gain_or_bound():
    run = local(paper({"run.ticks": 30}), protocol=Textbook)
    assert (run.summary["rate_bound"], "bound" in str(run), "Textbook" in str(run)) == (
        None,
        False,
        True,
    )
    text = str(run.trace(0, (0, 1)))
    assert ("under Textbook" in text, "  K " in text) == (True, False)
    assert "  K " in str(local(run.scenario).trace(0, (0, 1)))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("protocol.on_missing", "skip"),
        ("protocol.max_age", 3),
        ("design.rounds", 3),
        ("design.rounds", "auto"),
        ("design.c", 0.2),
    ],
)
def test_a_setting_that_the_protocol_ignores_gets_a_notice(key, value):
    plain = ring(faults=[{"kind": "drop", "probability": 0.5}], rounds=1, ticks=30)
    runs = [local(each, protocol="elected") for each in (plain, plain.replace({key: value}))]
    assert (runs[0].error == runs[1].error).all()
    assert [[key in notice for notice in run.summary["notices"]] for run in runs] == [[], [True]]


@pytest.mark.parametrize("size", [10**10, -1, 2.5])
def test_a_memory_that_cannot_be_had_is_refused(size):
    with pytest.raises(hetsync.BadInput, match=r"Huge\.memory_size .* 0 to 1,000,000"):
        local(ring(), protocol=type("Huge", (hetsync.HuLiang,), {"memory_size": size}))
