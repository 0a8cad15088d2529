"""The fast engines against the general one, bit for bit."""

import math
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import EVERY_FAULT, ROOT, job_for, local, paper, ring

import hetsync
from agents.assembly import build_block
from agents.stretch import StretchingBlock
from coordinator.runtime import engine_choice
from coordinator.runtime.job import Start
from hetsync.planning import job as planned_job
from hetsync.planning.plan import first_plan
from hetsync.planning.setup import prepare
from protocols import measures
from protocols.numbers import Numbers

FILES = ("errors.csv", "messages.csv", "floor.npy", "input_floor.npy", "deviations.npy", "u.npy")
IN_THE_FRAME = [fault for fault in EVERY_FAULT if fault["kind"] != "quantize"]


def force(monkeypatch, engine):
    choice = engine.split()[0], engine in ("compiled", "array with kernels")
    monkeypatch.setattr(planned_job, "choose_engine", lambda *_: choice)


def agree(monkeypatch, scenario, engines, actors=1):
    """Each of `engines` gives the files of the general engine on one block."""
    runs = []
    for engine in ("general", *engines):
        force(monkeypatch, engine)
        runs.append(local(scenario, actors=1 if engine == "general" else actors))
        assert runs[-1].summary["engine"] == engine.split()[0]
    for run in runs[1:]:
        assert run.summary["input_energy"] == runs[0].summary["input_energy"] > 0
        for name in FILES[:4]:
            assert (run.path / name).read_bytes() == (runs[0].path / name).read_bytes()
        for name in FILES[4:]:
            assert (np.load(run.path / name) == np.load(runs[0].path / name)).all()
    return runs[0]


@pytest.mark.parametrize("precision", ["float64", 100])
@pytest.mark.parametrize("rounds", [1, 3])
def test_small_agents(monkeypatch, precision, rounds):
    scenario = ring(faults=EVERY_FAULT, rounds=rounds, precision=precision, ticks=46)
    agree(monkeypatch, scenario, ["unrolled", "array"])


@pytest.mark.parametrize(("policy", "actors"), [("predict", 1), ("hold", 2), ("skip", 3)])
@pytest.mark.parametrize("frame", [False, True])
def test_with_every_fault_and_a_check_copy(monkeypatch, policy, actors, frame):
    monkeypatch.setattr("agents.engines.kernels.arithmetic._SHARED_FROM", 4)
    if frame:
        monkeypatch.setattr("coordinator.monitor.precision._growth", lambda *_: 100)
    scenario = ring(12, IN_THE_FRAME if frame else EVERY_FAULT, ticks=46)
    changes = {"protocol.on_missing": policy, "protocol.max_age": 6}
    run = agree(
        monkeypatch, scenario.replace(changes), ["compiled", "array", "array with kernels"], actors
    )
    assert (run.precision, run.summary["checked"]) == ("frame" if frame else "float64", True)


@pytest.mark.parametrize(
    ("policy", "rounds"), [("predict", 1), ("predict", 4), ("hold", 2), ("skip", 2)]
)
def test_many_ticks_in_one_call_between_other_faults(monkeypatch, policy, rounds):
    stretches, step_through = [], StretchingBlock._step_through

    def noted(block, first, missed, *arrays):
        stretches.append(len(missed) // rounds)
        return step_through(block, first, missed, *arrays)

    monkeypatch.setattr(StretchingBlock, "_step_through", noted)
    faults = [
        {"kind": "drop", "probability": 0.3, "burst": 3, "start": 5},
        {"kind": "delay", "max_ticks": 3, "start": 12, "stop": 15},
        {"kind": "noise", "sigma": 0.1, "start": 25, "stop": 27},
        {"kind": "crash", "agents": [1], "start": 33, "stop": 37, "restart": "initial"},
        {"kind": "disturb", "agents": [2], "start": 44, "xi": [1, 1]},
        {"kind": "kill", "agents": [0], "start": 53},
    ]
    scenario = ring(7, faults, rounds, ticks=70, checkpoint_every=24)
    changes = {"protocol.on_missing": policy, "protocol.max_age": 4}
    assert agree(monkeypatch, scenario.replace(changes), ["compiled"]).summary["checked"]
    assert (sum(stretches) > 50, max(stretches) > 10) == (True, True)


class Averaging(hetsync.Protocol):
    def step_many(self, own, heard):
        z, S = heard.disagreement(own)
        xi = hetsync.matvec(own.S, own.xi + 0.2 * z)
        return hetsync.Step(z[:, :1], xi, own.S + 0.2 * S, send=z[:, 0] > -0.5)


@pytest.mark.parametrize("protocol", ["elected", Averaging])
def test_the_kernels_serve_any_array_protocol(monkeypatch, protocol):
    scenario, runs = ring(9, EVERY_FAULT, 1, ticks=46, precision="float64"), []
    for engine in ("array", "array with kernels"):
        force(monkeypatch, engine)
        runs.append(local(scenario, protocol=protocol))
    for name in (*FILES, "fields.npy"):
        assert (runs[0].path / name).read_bytes() == (runs[1].path / name).read_bytes()


def test_on_a_large_graph_of_many_degrees(monkeypatch):
    monkeypatch.setattr("agents.engines.array._NUMBERS_AT_ONCE", 4000)
    graph, loss = {"kind": "scale_free", "n": 270}, [{"kind": "drop", "probability": 0.1}]
    tables = {"design": {"rounds": 6}, "run": {"ticks": 4, "precision": "frame"}, "faults": loss}
    scenario = hetsync.Scenario(
        graph, {"mean": [[0, 1], [0, 1.5]], "spread": 0.5}, [0, 1], **tables
    )
    agree(monkeypatch, scenario, ["compiled", "array", "array with kernels"], 2)


def test_with_five_states_and_two_inputs(monkeypatch):
    rng = np.random.default_rng(0)
    S, B = {"mean": 0.25 * rng.normal(size=(5, 5)), "spread": 0.1}, rng.normal(size=(5, 2))
    options = {"design": {"rounds": 4}, "run": {"ticks": 10, "precision": "float64"}}
    scenario = hetsync.Scenario({"kind": "star", "n": 20}, S, B, **options)
    agree(monkeypatch, scenario, ["compiled", "array"])


class Changed(hetsync.HuLiang):
    def pull(self, own, heard):
        return self.factors * (heard.weights @ (heard.messages - own.sent))


@pytest.mark.parametrize(
    ("scenario", "blocks", "protocol", "engine"),
    [
        (paper(), 4, hetsync.HuLiang, "unrolled"),
        (ring(40, ticks=10), 1, hetsync.HuLiang, "array"),
        (ring(40, ticks=10**4, precision="float64"), 1, hetsync.HuLiang, "compiled"),
        (ring(40, ticks=10**4, precision="float64"), 40, hetsync.HuLiang, "unrolled"),
        (ring(40, ticks=10**4, precision=99), 1, hetsync.HuLiang, "array"),
        (ring(40, ticks=10**4, engine="general"), 1, hetsync.HuLiang, "general"),
        (ring(40, ticks=10**4), 1, Changed, "general"),
        (ring(40, engine="general"), 1, hetsync.Elected, "array"),
    ],
)
def test_the_engine_follows_from_what_the_protocol_supports(scenario, blocks, protocol, engine):
    assert job_for(scenario, blocks, protocol).engine == engine


class Half(hetsync.HuLiang):
    supports = frozenset({"rate_bound", "frame", "many_bits", "unrolled", "compiled"})

    def pull(self, own, heard):
        return 0.5 * super().pull(own, heard)


def test_a_subclass_keeps_its_own_law_whatever_it_claims_to_support(monkeypatch):
    monkeypatch.setitem(engine_choice._possible_savings, (1, 1, True), 99.0)
    run = {"ticks": 170, "precision": "float64"}
    path = hetsync.Scenario({"kind": "path", "n": 4}, 1.0, [1], [1, 2, 4.3, 0], run=run)
    papers = prepare(path, hetsync.HuLiang)
    assert planned_job.engine_for(papers, first_plan(papers), 1, local=True)[0] == "compiled"
    half = local(path, protocol=Half)
    assert (half.summary["engine"], half.settled_at) == ("general", 63)


def test_no_kernel_is_used_where_numba_is_switched_off(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    long_run = ring(40, ticks=10**4, precision="float64")
    assert not job_for(long_run, 1).compiled
    monkeypatch.delitem(sys.modules, "numba")
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert not job_for(long_run, 1).compiled


class MixesAgents(hetsync.Protocol):
    needs_design = False
    options = {"start": 10}

    def step_many(self, own, heard):
        z, _ = heard.disagreement(own)
        u = 0.2 * z / (1 + np.abs(z).max() if own.tick >= self.options["start"] else 1)
        return hetsync.Step(u, own.xi + u, own.S)


@pytest.mark.parametrize(("start", "seen"), [(0, 0), (10, 16), (20, 29)])
def test_a_law_that_mixes_agents_is_refused_whenever_it_begins_to(start, seen):
    tables = {"protocol": {"options": {"start": start}}, "run": {"ticks": 30}}
    path = hetsync.Scenario({"kind": "path", "n": 4}, 1.0, [1], [1, 2, 4.3, 0], **tables)
    with pytest.raises(hetsync.RunFailed, match=f"alone than among others, at tick {seen},"):
        local(path, protocol=MixesAgents)


def test_short_runs_get_the_kernels_once_they_add_up(monkeypatch):
    monkeypatch.setitem(engine_choice._possible_savings, (2, 1, True), 0.55)
    engines = [local(ring(12, ticks=100)).summary["engine"] for _ in range(4)]
    assert (engines[0], engines[-1]) == ("array", "compiled")


def test_the_general_engine_calls_the_papers_law_for_each_agent(monkeypatch):
    stops, step = [], hetsync.HuLiang.step

    def stop_here(self, own, heard):
        stops.append((own.tick, own.agent, float(own.xi[0])))
        return step(self, own, heard)

    monkeypatch.setattr(hetsync.HuLiang, "step", stop_here)
    local(paper({"run.engine": "general", "run.ticks": 2}))
    assert stops[:4] == [(0, 0, 1), (0, 1, -4), (0, 2, 7), (0, 3, 2)]
    assert len(stops) == 8


def test_the_cache_follows_the_helpers_and_need_not_be_writable(tmp_path):
    for package in ("agents", "protocols"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    script = (
        "import numpy as np; from agents.engines.kernels.link_kernels import splitmix; "
        "out, one = np.empty((1, 1)), np.ones(1, np.uint64); "
        "splitmix(0, 1, out, one, one); print(out[0, 0])"
    )

    def draw(**environment):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)} | environment
        options = {"cwd": tmp_path, "env": environment, "timeout": 100}
        return float(subprocess.check_output([sys.executable, "-B", "-c", script], **options))

    first, helper = draw(), tmp_path / "protocols" / "draws.py"
    helper.write_text(helper.read_text("utf-8").replace("2.0**-52", "2.0**-53"), "utf-8")
    assert draw() == first / 2
    # Even root cannot make a folder where a file is.
    shutil.rmtree(tmp_path / "agents" / "engines" / "kernels" / "__pycache__")
    (tmp_path / "agents" / "engines" / "kernels" / "__pycache__").touch()
    assert draw(HOME=str(helper), XDG_CACHE_HOME=str(helper)) == first / 2


@pytest.mark.parametrize("decades", [0, 10, 200])
@pytest.mark.parametrize("engine", ["array", "compiled"])
def test_terms_sum_exactly(monkeypatch, engine, decades):
    force(monkeypatch, engine)
    job = job_for(ring(), 1)
    terms_of = build_block(
        job.orders(0, Start(0, {}), 2), job.protocol
    ).stepper.engine.arithmetic.terms
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(20_000, 6)) * 10.0 ** rng.uniform(-decades, 0, (20_000, 6))
    mask = rng.random(20_000) < 0.9
    terms = terms_of(rows[None], mask[None])
    for ours, theirs in zip(terms[0].T, rows[mask].T, strict=True):
        assert math.fsum([*ours, *-theirs]) == 0
    assert (terms.shape[1] < 100) == (decades < 200)
    mean = measures.means(job.plan, Numbers(), 0, terms)[0]
    assert mean.tolist() == [math.fsum(column) / 6 for column in rows[mask].T]
