"""Sweeps, comparisons and shipped code, on one embedded Ray that these tests share."""

import csv
import importlib
import os
import signal
import sys
import time

import pytest
from support import ring

import hetsync
from coordinator.runtime.ray.embedded import embedded_ray
from hetsync.usercode.protocol_code import choose

FILES = {
    "law.py": "import laws.base\nclass Law(laws.base.Base): pass",
    "laws/__init__.py": "import threading\nUNUSED = threading.Lock()",
    "laws/base.py": """
import hetsync, laws
class Base(hetsync.HuLiang):
    def pull(self, own, heard):
        from laws import late
        return late.gain() * super().pull(own, heard)
""",
    "laws/late.py": "import laws.late\nGAIN = 0.5\ndef gain(): return laws.late.GAIN",
}


@pytest.fixture(scope="module", autouse=True)
def shared_ray():
    with embedded_ray(2):
        yield


@pytest.fixture
def law(tmp_path):
    """A class whose files are gone, so that only what is shipped can run."""
    (tmp_path / "laws").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    protocol = choose(f"{tmp_path}/law.py:Law", ring()).cls
    for name in FILES:
        (tmp_path / name).unlink()
    return protocol


def test_a_comparison_on_ray_gives_the_local_results(law):
    scenario = ring(faults=[{"kind": "drop", "probability": 0.1}], ticks=10, precision="float64")
    arguments = scenario, [law, "hu_liang", "elected"], 9
    here = hetsync.compare(*arguments, backend="local", quiet=True)
    assert hetsync.compare(*arguments, quiet=True).summary == here.summary
    assert len({row["final_error"] for row in here.rows}) == 27


def test_plants_and_measures_go_to_the_workers(tmp_path, monkeypatch):
    (tmp_path / "helper_file.py").write_text(
        "SCALE = 1\ndef last(run): return SCALE * run.error[-1]"
    )
    monkeypatch.syspath_prepend(tmp_path)
    helper = importlib.import_module("helper_file")
    helper.SCALE = 3

    class Halving(hetsync.Plant):
        def step(self, agent, x, v):
            return x / 2 + v

    class Idle(hetsync.Protocol):
        needs_design = False

        def step(self, own, heard):
            return hetsync.Step(v=[0.0])

    pair = hetsync.Scenario({"edges": [[0, 1]]}, plants={"x": [1, -1], "inputs": 1})
    arguments = {"protocol": Idle, "plant": Halving, "quiet": True}
    measures = {"scaled": helper.last, "squared": lambda run: run.error[-1] ** 2}
    rows = hetsync.sweep(pair, {"run.ticks": [1, 2]}, measures=measures, **arguments).rows
    assert [(row["scaled"], row["squared"]) for row in rows] == [(1.5, 0.25), (0.75, 0.0625)]
    with pytest.raises(hetsync.RunFailed, match='measure "wrong" raised ZeroDivisionError'):
        hetsync.sweep(pair, {"run.ticks": [1]}, measures={"wrong": lambda run: 1 / 0}, **arguments)


ORDINARY = """
import functools
import hetsync
from numpy.random import default_rng
from scipy.special import expit

@functools.cache
def cached_gain():
    return 0.9

class UsesUfunc(hetsync.HuLiang):
    def pull(self, own, heard):
        return expit(2.0) * super().pull(own, heard)

class UsesCache(hetsync.HuLiang):
    def pull(self, own, heard):
        return cached_gain() * super().pull(own, heard)

class UsesProperty(hetsync.HuLiang):
    @functools.cached_property
    def gain(self):
        return 0.8

    def pull(self, own, heard):
        return self.gain * super().pull(own, heard)

class UsesRandom(hetsync.HuLiang):
    def pull(self, own, heard):
        return default_rng([own.agent, own.tick]).uniform(0.8, 1) * super().pull(own, heard)
"""
TUNED = """
import hetsync, tuning_file
from tuning_file import scale

class Tuned(hetsync.HuLiang):
    gain = 1.0

    def pull(self, own, heard, factor=0.9):
        return factor * self.gain * scale() * tuning_file.GAIN * super().pull(own, heard)
"""


def errors_on_both(protocols):
    arguments = ring(ticks=5, precision="float64"), protocols
    here = hetsync.compare(*arguments, backend="local", quiet=True).rows
    assert hetsync.compare(*arguments, quiet=True).rows == here
    return [row["final_error"] for row in here]


def test_ordinary_laws_run_from_a_file_and_from_a_notebook(tmp_path):
    (tmp_path / "ordinary.py").write_text(ORDINARY)
    exec(ORDINARY, notebook := {"__name__": "__main__"})
    names = ["UsesUfunc", "UsesCache", "UsesProperty", "UsesRandom"]
    named = [f"{tmp_path}/ordinary.py:{name}" for name in names]
    errors = errors_on_both([*named, *map(notebook.get, names)])
    assert errors[:4] == errors[4:]
    assert len(set(errors)) == 4


def test_what_is_in_memory_runs_whatever_the_files_say(tmp_path, monkeypatch):
    helper = "GAIN = 1.0\ndef scale(): return 1.0\n"
    files = {"tuned_file.py": TUNED, "tuning_file.py": helper, "late_file.py": "GAIN = 0.7"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    law = importlib.import_module("tuned_file").Tuned
    (tmp_path / "tuned_file.py").write_text(TUNED.replace("0.9", "0.1") + "    def step(self): 0")
    (tmp_path / "tuning_file.py").write_text(helper.replace("1.0", "0.25"))

    class Late(law):
        def pull(self, own, heard):
            import late_file

            return late_file.GAIN * super().pull(own, heard)

    class Plain(hetsync.HuLiang):
        def pull(self, own, heard):
            return 0.9 * 0.5 * 1.0 * 1.5 * super().pull(own, heard)

    law.gain, sys.modules["tuning_file"].GAIN = 0.5, 1.5
    tuned, late, plain = errors_on_both([law, Late, Plain])
    assert late != tuned == plain
    law.gain = (k for k in range(9))
    with pytest.raises(hetsync.RunFailed, match="generator that cannot be sent"):
        hetsync.compare(ring(), [law], quiet=True)


SETTINGS = """
import argparse, contextlib, threading
import hetsync, numpy as np

LOCK, UNSET = threading.Lock(), object()
settings = {"lock": threading.Lock(), "gain": np.ones(1), "limit": UNSET}
EXTRA

class Law(hetsync.HuLiang):
    def pull(self, own, heard):
        with LOCK:
            return settings["gain"] * (settings["limit"] is UNSET) * super().pull(own, heard)
"""
EXITS_ON_A_WORKER = "argparse.ArgumentParser().parse_args(); LOCK = contextlib.nullcontext()"


@pytest.mark.parametrize("extra", ["", EXITS_ON_A_WORKER], ids=["plain", "argparse"])
def test_a_value_set_in_memory_is_sent_though_a_lock_is_beside_it(tmp_path, monkeypatch, extra):
    (tmp_path / "settings_file.py").write_text(SETTINGS.replace("EXTRA", extra))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "argv", ["study.py"])
    module = importlib.import_module("settings_file")
    module.settings["gain"][0] = 0.5
    tuned, papers = errors_on_both([module.Law, "hu_liang"])
    del sys.modules["settings_file"]
    assert tuned != papers


def test_data_that_was_read_at_import_need_not_be_on_the_workers(tmp_path, monkeypatch):
    (tmp_path / "gain.txt").write_text("0.5")
    reading = f"import hetsync, numpy\nG = numpy.loadtxt(r'{tmp_path / 'gain.txt'}').item()\n"
    law = "class Law(hetsync.HuLiang):\n    def pull(self, *both): return G * super().pull(*both)"
    (tmp_path / "reading_file.py").write_text(reading + law)
    monkeypatch.syspath_prepend(tmp_path)
    protocol = importlib.import_module("reading_file").Law
    (tmp_path / "gain.txt").unlink()
    reading_law, papers_law = errors_on_both([protocol, "hu_liang"])
    assert reading_law != papers_law


def test_a_frozen_worker_is_replaced_and_a_busy_one_is_not(tmp_path):
    class Freezing(hetsync.HuLiang):
        def pull(self, own, heard):
            if not (tmp_path / "frozen").exists():
                (tmp_path / "frozen").touch()
                os.kill(os.getpid(), signal.SIGSTOP)
            if not (tmp_path / "busy").exists():
                (tmp_path / "busy").touch()
                time.sleep(1.5)
                (tmp_path / "survived").touch()
            return super().pull(own, heard)

    arguments = ring(ticks=2, deadline=1, max_recoveries=1), [Freezing]
    rows = hetsync.compare(*arguments, timeout=60, quiet=True).rows
    assert (tmp_path / "survived").exists()
    assert rows == hetsync.compare(*arguments, backend="local", quiet=True).rows


def test_only_the_slow_run_of_a_batch_is_given_up(tmp_path):
    class Stuck(hetsync.HuLiang):
        options = {"seconds": 0}

        def pull(self, own, heard):
            time.sleep(self.options["seconds"])
            return super().pull(own, heard)

    vary = {"protocol.options.seconds": [0, 1000, *(k * 1e-9 for k in range(1, 23))]}
    with pytest.raises(hetsync.RunFailed, match=r"1 of the 24 runs.*--timeout"):
        hetsync.sweep(ring(ticks=2), vary, out=tmp_path, protocol=Stuck, timeout=8, report=False)
    with (tmp_path / "results.csv").open() as file:
        assert [k for k, row in enumerate(csv.DictReader(file)) if row["note"]] == [1]


def test_a_search_for_a_margin_on_ray_gives_the_local_results(law):
    scenario = hetsync.Scenario([[0, 1], [1, 0]], S=1, B=1, xi=[1, 2], run={"ticks": 20})
    arguments, options = (scenario, "agents.S", 1.5, 3), {"seeds": 1, "protocol": law}
    here = hetsync.find_margin(*arguments, **options, backend="local", quiet=True)
    assert hetsync.find_margin(*arguments, **options, quiet=True).to_dict() == here.to_dict()
    assert len(here.points) > 11  # There were several sweeps.
