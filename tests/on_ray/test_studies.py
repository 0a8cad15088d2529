"""Sweeps, comparisons and shipped code, on one embedded Ray that these tests share."""

import csv
import time

import pytest
from support import ring

import hetsync
from coordinator.runtime.ray.embedded import embedded_ray
from hetsync.usercode.protocol_code import identify, resolve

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
    protocol = resolve(f"{tmp_path}/law.py:Law", ring())
    identify(protocol)
    for name in FILES:
        (tmp_path / name).unlink()
    return protocol


def test_a_comparison_on_ray_gives_the_local_results(law):
    scenario = ring(faults=[{"kind": "drop", "probability": 0.1}], ticks=10, precision="float64")
    arguments = scenario, [law, "hu_liang", "elected"], 9
    here = hetsync.compare(*arguments, backend="local", quiet=True)
    assert hetsync.compare(*arguments, quiet=True).summary == here.summary
    assert len({row["final_error"] for row in here.rows}) == 27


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
