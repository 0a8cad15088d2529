"""The command line with a Ray of its own: its sockets, its processes, and its own death."""

import ipaddress
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
from support import EVERY_FAULT, checkpoints, cli, command, errors_csv, local, ring, wait_until


def launch(*arguments):
    return psutil.Popen(
        command(*arguments), stderr=subprocess.PIPE, text=True, start_new_session=True
    )


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def is_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_loopback_only_and_resumable_after_ctrl_c_and_after_sigkill(tmp_path):
    scenario = ring(faults=EVERY_FAULT, ticks=1500, checkpoint_every=50, precision="float64")
    out = tmp_path / "run"
    driver = launch("run", scenario.save(tmp_path), "--out", out, "--actors", 2)
    try:
        wait_until(lambda: checkpoints(out))
        family = driver.children(recursive=True)
        sockets = [s for process in (driver, *family) for s in process.net_connections("inet")]
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(30) == 130
        assert any(s.status == psutil.CONN_LISTEN for s in sockets)
        assert all(is_loopback(end.ip) for s in sockets for end in (s.laddr, s.raddr) if end)
        wait_until(lambda: not any(map(is_alive, family)), seconds=2)
        said = driver.stderr.read()
        assert "hetsync resume" in said
        assert "Traceback" not in said

        before = checkpoints(out)[-1]
        driver = launch("resume", out)
        wait_until(lambda: checkpoints(out)[-1] > before)
        family = driver.children(recursive=True)
        driver.kill()
        wait_until(lambda: not any(map(is_alive, family)), seconds=10)
    finally:
        with suppress(psutil.NoSuchProcess):
            driver.kill()
    assert not (out / "summary.json").exists()
    assert cli("resume", out, "--backend", "local").returncode == 0
    assert (out / "errors.csv").read_bytes() == errors_csv(local(scenario))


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
