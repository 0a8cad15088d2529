"""The command line with a Ray of its own: its sockets, its processes, and its own death."""

import ipaddress
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import ray
from support import EVERY_FAULT, checkpoints, cli, command, errors_csv, local, ring, wait_until

import hetsync
from coordinator.runtime.ray.embedded import ask_gcs, embedded_ray

pytestmark = pytest.mark.system


@contextmanager
def running(out, *arguments):
    """The command's process and all its descendants, once it has written a new checkpoint."""
    before = checkpoints(out)
    driver = psutil.Popen(
        command(*arguments), stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    try:
        wait_until(lambda: set(checkpoints(out)) - set(before) or driver.poll() is not None)
        assert driver.poll() is None, driver.stderr.read()
        family = driver.children(recursive=True)
        yield driver, family
        wait_until(lambda: not any(map(is_alive, family)), seconds=10)
    finally:
        with suppress(psutil.NoSuchProcess):
            driver.kill()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def is_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_no_outside_contact_and_resumable_however_it_ends(tmp_path):
    """One run is stopped by Ctrl-C, by the death of each daemon and by SIGKILL, then ended."""
    scenario = ring(faults=EVERY_FAULT, ticks=1500, checkpoint_every=20, precision="float64")
    out = tmp_path / "run"
    first = "run", scenario.save(tmp_path), "--out", out, "--actors", 2, "--no-report"
    with running(out, *first) as (driver, family):
        sockets = [s for process in (driver, *family) for s in process.net_connections("inet")]
        programs = {Path(word).name for process in family for word in process.cmdline()}
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(30) == 130
    assert any(s.status == psutil.CONN_LISTEN for s in sockets)
    assert all(is_loopback(end.ip) for s in sockets for end in (s.laddr, s.raddr) if end)
    # The API server, dashboard.py, is what would ask for cloud metadata.
    assert programs & {"raylet", "dashboard.py"} == {"raylet"}
    said = driver.stderr.read()
    assert f"hetsync resume {out}" in said
    assert "Traceback" not in said

    for daemon, name in (("gcs_server", "GCS"), ("raylet", "raylet")):
        with running(out, "resume", out) as (driver, family):
            next(process for process in family if process.name() == daemon).kill()
            assert driver.wait(scenario.run.deadline) == 1
        said = driver.stderr.read()
        assert f"its {name} process was killed by signal 9" in said
        assert f"hetsync resume {out}" in said
        assert "Traceback" not in said

    with running(out, "resume", out) as (driver, family):
        # A batch system sends SIGTERM to the process that cleans up, too.
        next(p for p in family if "scratch.py" in " ".join(p.cmdline())).terminate()
        driver.kill()
    assert "hetsync resume" in driver.stderr.read()
    assert not (out / "summary.json").exists()
    assert cli("resume", out, "--backend", "local", "--no-report").returncode == 0
    assert (out / "errors.csv").read_bytes() == errors_csv(local(scenario))


def test_a_call_that_waits_for_a_dead_gcs_is_given_up(monkeypatch):
    # Unless hetsync overrides this, Ray ends the process so many seconds after the call.
    monkeypatch.setenv("RAY_gcs_rpc_server_reconnect_timeout_s", "2")

    def kill_the_gcs_and_ask():
        next(p for p in psutil.Process().children() if p.name() == "gcs_server").kill()
        return ray.nodes()

    with pytest.raises(hetsync.RunFailed, match="its GCS process"), embedded_ray(0):
        ask_gcs(kill_the_gcs_and_ask)
    assert not ray.is_initialized()
    time.sleep(2)


def test_a_ray_that_does_not_start_leaves_a_run_to_resume(tmp_path, monkeypatch):
    def time_out(**_):
        raise Exception("The current node timed out during startup.")

    monkeypatch.setattr(ray, "init", time_out)
    with pytest.raises(hetsync.RunFailed, match=r"(?s)did not start.*timed out.*hetsync resume"):
        hetsync.run(ring(), tmp_path, quiet=True, report=False)


RUN_IN_A_USERS_PROCESS = """
import faulthandler, os, signal, sys
import hetsync

def state():
    handlers = sys.excepthook, signal.getsignal(signal.SIGTERM), faulthandler.is_enabled()
    return {*os.environ.items(), tuple(sys.path), os.getcwd(), handlers}

before = state()
hetsync.run(hetsync.load(sys.argv[1]), "run", actors=1, report=False)
assert state() == before, state() ^ before
breakpoint()
print("went on")
"""


def test_a_run_leaves_its_process_as_it_was_and_takes_any_temporary_folder(tmp_path):
    line = [sys.executable, "-P", "-c", RUN_IN_A_USERS_PROCESS, ring().save(tmp_path)]
    with tempfile.TemporaryDirectory(prefix="é", dir="/tmp") as short:
        environment = os.environ | {"TMPDIR": short}
        environment.pop("PYTHONBREAKPOINT", None)
        options = {"capture_output": True, "text": True, "timeout": 120}
        done = subprocess.run(line, input="continue\n", cwd=tmp_path, env=environment, **options)
    assert done.stdout.endswith("(Pdb) went on\n"), done.stderr
    assert (tmp_path / "run" / "errors.csv").read_bytes() == errors_csv(local(ring()))


def test_a_protocol_in_two_files_one_named_like_our_package(tmp_path):
    (tmp_path / "tuning.py").write_text("GAIN = 0.5\n")
    (tmp_path / "protocols.py").write_text(
        "import hetsync, tuning\n"
        "class Law(hetsync.HuLiang):\n"
        "    def pull(self, own, heard): return tuning.GAIN * super().pull(own, heard)\n"
    )
    line = [Path(sys.executable).with_name("hetsync"), "run", ring().save(tmp_path), "--no-report"]
    line += ["--protocol", "protocols:Law", "--actors", "2"]
    for backend in ("ray", "local"):
        subprocess.run([*line, "--backend", backend, "--out", backend], cwd=tmp_path, timeout=120)
    on_ray, here = ((tmp_path / name / "errors.csv").read_bytes() for name in ("ray", "local"))
    assert on_ray == here != errors_csv(local(ring()))
