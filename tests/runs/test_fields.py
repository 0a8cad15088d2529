"""Protocols that declare options, fields and silence, against plain references written here."""

import numpy as np
import pytest
from support import EVERY_FAULT, EXAMPLES, PAPER_MEAN, errors_csv, killed, local, paper, ring

import hetsync

FILES = ("errors.csv", "messages.csv", "fields.npy", "u.npy")
ADAPTIVE = f"{EXAMPLES / 'adaptive.py'}:Adaptive"
TRIGGERED = f"{EXAMPLES / 'event_triggered.py'}:EventTriggered"


def spread(xi):
    return np.linalg.norm(xi - xi.mean(0), axis=1).max()


def apply(S, xi):
    return np.einsum("nij,nj->ni", S, xi)


def test_the_adaptive_example_against_matrices():
    run = local(
        hetsync.load(EXAMPLES / "adaptive.toml", {"protocol.options.rate": 0.3}), protocol=ADAPTIVE
    )
    A, B = run.scenario.adjacency.toarray(), run.scenario.B
    xi, S, gain = run.scenario.xi, run.scenario.S, np.full(6, 0.01)
    for tick in range(80):
        assert run.error[tick] == pytest.approx(spread(xi), rel=1e-9)
        np.testing.assert_allclose(run.field("gain")[tick], gain, rtol=1e-9)
        W = A * np.minimum.outer(gain, gain)
        L = np.diag(W.sum(1)) - W
        apart = np.sqrt((A * ((xi[:, None] - xi) ** 2).sum(-1)).sum(1))
        gain = gain + 0.3 * (0.2 - gain) * apart / (1 + apart)
        xi, S = apply(S, xi) - apply(S, L @ xi) @ B @ B.T, S - np.tensordot(L, S, 1)
    assert (run.verdict, run.findings, run.design) == ("synchronized", [], None)
    assert (run.summary["design"], run.summary["options"]) == (None, {"rate": 0.3, "limit": 0.2})
    assert "bound" not in str(run)


def test_the_event_triggered_example_against_matrices():
    run = local(EXAMPLES / "event_triggered.toml", protocol=TRIGGERED, ticks=60)
    A, design = run.scenario.adjacency.toarray(), run.design
    L, sends, silent = design.c * (np.diag(A.sum(1)) - A), np.ones(6, bool), 0
    xi, S = told_xi, told_S = run.scenario.xi, run.scenario.S
    for tick in range(60):
        assert run.error[tick] == pytest.approx(spread(xi), rel=1e-8)
        silent += 2 * (~sends).sum()
        xi = apply(S, xi) - apply(S, L @ told_xi) @ (design.B @ design.G).T
        S, told_xi = S - np.tensordot(L, told_S, 1), apply(told_S, told_xi)
        news = np.linalg.norm(xi - told_xi, axis=1) + np.linalg.norm(S - told_S, axis=(1, 2))
        sends = news > 0.3 * 0.95**tick
        told_xi = np.where(sends[:, None], xi, told_xi)
        told_S = np.where(sends[:, None, None], S, told_S)
    counts = {"sent": 720 - silent, "lost": 0, "late": 0, "repeated": 0, "silent": silent}
    assert run.messages == counts
    assert f"({silent / 720:.0%} saved)" in str(run)


@pytest.mark.parametrize(("protocol", "precision"), [(ADAPTIVE, 100), (TRIGGERED, "auto")])
def test_the_examples_give_the_same_bytes_under_every_fault_in_shards_after_a_kill(
    protocol, precision
):
    scenario = ring(faults=EVERY_FAULT, rounds=1, ticks=46, precision=precision)
    calm = local(scenario, protocol=protocol)
    shaken = local(killed(scenario), protocol=protocol, actors=4)
    for name in FILES[::2] + FILES[3:]:
        assert (calm.path / name).read_bytes() == (shaken.path / name).read_bytes()
    assert (calm.messages, shaken.recoveries) == (shaken.messages, 1)
    absent = calm.summary["faults"][14]["hits"]
    assert 12 * 46 - absent >= calm.messages["sent"] + calm.messages["silent"] >= 12 * 42


def test_no_design_means_no_assumption_3():
    scenario = hetsync.Scenario(
        {"kind": "ring", "n": 12}, {"mean": PAPER_MEAN, "spread": 0.1}, [0, 0, 1]
    )
    with pytest.raises(hetsync.NoDesign, match="Assumption 3"):
        local(scenario)
    run = local(scenario, protocol=ADAPTIVE, ticks=30)
    assert (run.ticks, run.verdict, run.findings) == (30, "diverged", [])
    assert "needs no design" in hetsync.design(scenario, protocol=ADAPTIVE).explain()


class Counting(hetsync.HuLiang):
    """The paper's law, which also sends a count. Agent 0 is silent from tick 3 to 5."""

    options = {"step": 1}
    fields = {"count": (), "heard": (), "gain": ("m", "p"), "untouched": 2}
    sends = ("count",)
    memory_size = 1

    def __init__(self, gains):
        super().__init__(gains)
        self.increment = self.options["step"]

    def start(self, own):
        return {"untouched": [own.agent, own.degree]}

    def step(self, own, heard):
        step = super().step(own, heard)
        own.memory[0] += 10
        step.fields = {"count": own["count"] + self.increment, "heard": heard.sum(heard["count"])}
        step.fields["gain"] = self.gains.G @ own.S
        step.send = own.agent != 0 or own.tick not in (2, 3, 4)
        return step


@pytest.mark.parametrize("precision", ["float64", 80])
def test_silence_is_a_missing_message_whose_fields_are_held(precision):
    changes = {"protocol.options.step": 2, "run.ticks": 8, "run.precision": precision}
    run = local(ring().replace(changes), protocol=Counting, actors=3)
    assert run.field("heard")[1:, 1].tolist() == [0, 4, 8, 10, 12, 14, 24, 28]
    assert (run.field("untouched") == [[agent, 2] for agent in range(6)]).all()
    assert run.field("gain").shape == (9, 6, 1, 2)
    assert (run.messages["silent"], run.messages["sent"]) == (3 * 2 * 2, 8 * 12 * 2 - 12)
    cut = {"kind": "cut", "links": [[0, 1], [0, 5]], "one_way": True, "start": 3, "stop": 6}
    assert errors_csv(run) == errors_csv(local(ring(faults=[cut], ticks=8, precision=precision)))

    tick, (speaker,) = run.trace(1, range(4, 5)).ticks[0], run.trace(0, [4]).ticks
    first = tick["received"][0]
    assert (first["status"], first["used"], first["fields"]) == (
        "silent",
        "predicted",
        {"count": 4},
    )
    assert (tick["K"], tick["fields"]["count"], tick["fields"]["memory"]) == (None, 8, [40])
    assert (tick["silent"], speaker["silent"]) == (False, True)
    with pytest.raises(hetsync.BadInput, match="Did you mean count"):
        run.field("cuont")


def test_a_silent_message_is_neither_lost_nor_hit():
    run = local(ring(faults=[{"kind": "cut"}], rounds=1, ticks=8), protocol=Counting)
    assert run.messages["lost"] == run.messages["sent"] == run.summary["faults"][0]["hits"] == 90


@pytest.mark.parametrize(
    ("restart", "counts"), [("state", [2, 2, 2, 3]), ("initial", [2, 2, 0, 1])]
)
def test_a_crash_freezes_the_fields_and_a_restart_starts_them_again(restart, counts):
    crash = {"kind": "crash", "agents": [2], "start": 2, "stop": 4, "restart": restart}
    run = local(ring(faults=[crash], ticks=5), protocol=Counting)
    assert run.field("count")[2:, 2].tolist() == counts
    assert run.field("untouched")[-1, 2].tolist() == [2, 2]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"rtae": 1}, "Adaptive has no such option. Did you mean rate?"),
        ({"zzz": 1}, "It has rate, limit."),
        ({"rate": "fast"}, "must be a number"),
    ],
)
def test_a_wrong_option_is_refused(options, complaint):
    with pytest.raises(hetsync.BadInput, match=complaint):
        local(ring().replace({"protocol.options": options}), protocol=ADAPTIVE)


@pytest.mark.parametrize(
    ("declared", "complaint"),
    [
        ({"fields": {"gain": ("q",)}}, "tuple of whole numbers"),
        ({"fields": ["gain"]}, "dict of shapes"),
        ({"fields": {"xi": ()}}, "Rename it"),
        ({"fields": {"gain": (10**4, 10**4)}}, "1,000,000"),
        ({"fields": {"gain": ()}, "sends": "gain"}, "comma"),
        ({"fields": {"gain": ()}, "sends": ("gian",)}, "Did you mean gain"),
        ({"fields": {"gain": ()}, "sends_in_place": ("gain",)}, "two fields"),
        ({"missing_policy": "wait"}, "missing_policy"),
    ],
)
def test_a_wrong_declaration_is_refused(declared, complaint):
    with pytest.raises(hetsync.BadInput, match=complaint):
        local(paper(), protocol=type("Wrong", (hetsync.HuLiang,), declared))


@pytest.mark.parametrize(
    ("act", "complaint"),
    [
        (lambda self, own, heard: {"gian": 1}, "sets 'gian'.*Did you mean gain"),
        (lambda self, own, heard: {"gain": own.xi}, r"shape \(3,\); it must be \(\)"),
        (lambda self, own, heard: heard["gain"], "not in the protocol's `sends`"),
        (lambda self, own, heard: self.gains.B, "needs_design = False.*own.B"),
        (lambda self, own, heard: np.linalg.norm(own.xi), "test_fields.py.*hetsync.norm"),
        (lambda self, own, heard: np.linalg.solve(own.S, own.xi), "hetsync.solve"),
        (lambda self, own, heard: np.tanh(own.xi), "gmpy2.tanh"),
    ],
)
def test_a_mistake_in_a_step_is_explained(act, complaint):
    class Wrong(hetsync.Protocol):
        needs_design = False
        fields = {"gain": ()}

        def step(self, own, heard):
            return hetsync.Step(0, own.xi, own.S, fields=act(self, own, heard))

    with pytest.raises(hetsync.RunFailed, match=complaint):
        local(paper().replace({"run.precision": 128}), protocol=Wrong)


class BothForms(hetsync.Protocol):
    """One law written twice: agent by agent, and for many agents at once."""

    needs_design = False
    fields = {"level": (), "ages": ()}
    sends = ("level",)

    def step(self, own, heard):
        return self.law(own, heard, own.xi)

    def step_many(self, own, heard):
        return self.law(own, heard, own.xi[:, None])

    def law(self, own, heard, xi):
        u = np.clip(0.1 * heard.weighted_sum(heard.xi - xi)[..., 1:], -0.3, 0.3)
        level = hetsync.norm(u, axis=-1) + 0.1 * heard.sum(heard["level"])
        return hetsync.Step(
            u,
            xi=hetsync.matvec(own.S, own.xi) + hetsync.matvec(own.B, u),
            S=own.S + 0.1 * heard.disagreement(own)[1],
            fields={"level": level, "ages": heard.sum(heard.age + heard.agents)},
            send=level > 0.1,
        )


@pytest.mark.parametrize("precision", ["auto", 100])
def test_the_array_form_gives_the_bytes_of_the_per_agent_form(precision):
    edges = [[k, (k + 1) % 6] for k in range(6)] + [[0, k] for k in range(6, 15)]
    B = np.random.default_rng(0).uniform(0.5, 1, (15, 2, 1))
    changes = {"graph": {"edges": edges}, "agents.B": B, "run.precision": precision}
    scenario = ring(faults=EVERY_FAULT, rounds=1, ticks=46).replace(changes)
    one = local(scenario.replace({"run.engine": "general"}), protocol=BothForms)
    assert one.messages["silent"] > 0
    for actors in (1, 4):
        many = local(scenario, protocol=BothForms, actors=actors)
        assert (one.summary["engine"], many.summary["engine"]) == ("general", "array")
        for name in FILES:
            assert (one.path / name).read_bytes() == (many.path / name).read_bytes()


def test_an_array_form_that_looks_at_other_agents_is_refused():
    class Peeking(hetsync.Protocol):
        def step_many(self, own, heard):
            return hetsync.Step(0, own.xi - own.xi.mean(0), own.S)

    with pytest.raises(hetsync.RunFailed, match="other numbers alone than among others"):
        local(ring(rounds=1), protocol=Peeking)
