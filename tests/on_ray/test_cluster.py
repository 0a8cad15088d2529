"""A cluster of `hetsync node` processes on loopback, which these tests share."""

import json
import os
import resource
import socket
import subprocess
import sys
from contextlib import suppress

import numpy as np
import psutil
import pytest
from support import EVERY_FAULT, checkpoints, cli, command, errors_csv, local, ring, wait_until

import hetsync
from coordinator.runtime import capacity
from coordinator.runtime.ray import cluster as clusters
from coordinator.runtime.ray.embedded import without_outside_contact
from coordinator.runtime.ray.scratch import scratch_directory

pytestmark = pytest.mark.system


class Cluster:
    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.address, self.nodes = f"127.0.0.1:{self.port}", []
        self._folder = folder

    def add_node(self):
        """Start a node under the usual soft limit on open files."""
        role = ["--join", self.address] if self.nodes else ["--port", self.port]
        line = command("node", "--host", "127.0.0.1", "--cpus", 1, *role)
        # Ray would take half a minute to give up on a node.
        quick = {"RAY_health_check_period_ms": "500", "RAY_health_check_timeout_ms": "3000"}
        quick["RAY_health_check_initial_delay_ms"] = "0"
        log = self._folder / f"node{len(self.nodes)}.log"
        with log.open("w") as output:
            node = psutil.Popen(
                ["sh", "-c", 'ulimit -Sn 1024; exec "$@"', "sh", *line],
                env=os.environ | quick | {"RAY_TMPDIR": str(self._folder)},
                stdout=output,
                stderr=output,
            )
        self.nodes.append(node)
        wait_until(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None)
        assert node.poll() is None, log.read_text()


def raylet_of(node):
    return next(process for process in node.children() if process.name() == "raylet")


def has_the_monitor(node):
    for process in raylet_of(node).children():
        with suppress(psutil.NoSuchProcess):
            if "MonitorActor" in "".join(process.cmdline()):
                return True
    return False


@pytest.fixture(scope="module")
def cluster():
    """A head and a worker. They log into the scratch directory, so its clean-up ends them."""
    with without_outside_contact(), scratch_directory() as folder:
        cluster = Cluster(folder)
        cluster.add_node()
        cluster.add_node()
        yield cluster


@pytest.mark.skipif(sys.platform != "linux", reason="it reads another process's limits")
def test_a_node_raises_its_limit_on_open_files(cluster):
    soft, hard = raylet_of(cluster.nodes[1]).rlimit(resource.RLIMIT_NOFILE)
    assert soft >= min(hard, 65_536)


def test_a_loopback_node_of_a_remote_head_is_refused(monkeypatch):
    monkeypatch.setattr(clusters, "without_outside_contact", pytest.fail)
    with pytest.raises(hetsync.BadInput, match=r"--host 127\.0\.1\.1 is a loopback address"):
        clusters.serve_node("127.0.1.1", 6379, "head.invalid:6379", 1)


def test_a_wrong_token_is_named(cluster, tmp_path):
    environment = os.environ | {"RAY_AUTH_TOKEN": "0" * 64}
    done = cli(
        "run", ring().save(tmp_path), "--address", cluster.address, env=environment, cwd=tmp_path
    )
    assert (done.returncode, "RAY_AUTH_TOKEN" in done.stderr) == (1, True)
    assert "Traceback" not in done.stderr


def test_an_address_with_no_ray_is_named(monkeypatch):
    monkeypatch.setattr(clusters, "_JOIN_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(hetsync.RunFailed, match=f"cannot join .*{address}: no answer"):
            hetsync.run(ring(), address=address)


def test_too_little_room_and_a_missing_package_are_named(cluster, tmp_path, monkeypatch):
    library = tmp_path / "site-packages"
    library.mkdir()
    (library / "only_here.py").write_text("GAIN = 1\n")
    monkeypatch.syspath_prepend(library)
    (tmp_path / "needy.py").write_text(
        "import hetsync, only_here\n"
        "class Law(hetsync.HuLiang):\n"
        "    def pull(self, own, heard): return only_here.GAIN * super().pull(own, heard)\n"
    )
    with clusters.joined(cluster.address, relay_output=False):
        with pytest.raises(hetsync.RunFailed, match=r"node 127\.0\.0\.1 .*only_here"):
            hetsync.run(ring(), protocol=f"{tmp_path}/needy.py:Law")
        monkeypatch.setattr(capacity, "PROCESS_BYTES", 1 << 40)
        with pytest.raises(hetsync.BadInput, match="2 nodes have"):
            hetsync.run(ring(), actors=6)


def test_agents_land_on_both_nodes_with_neighbours_together(cluster):
    class Where(hetsync.Protocol):
        """Makes each agent's state the process that started its actor: that node's raylet."""

        def step(self, own, heard):
            return hetsync.Step(0, np.full(2, os.getppid()), own.S)

    with clusters.joined(cluster.address, relay_output=False):
        run = hetsync.run(ring(4, rounds=1, ticks=1, precision="float64"), protocol=Where)
    raylet = run.deviations[-1, :, 0]
    assert (raylet != np.roll(raylet, 1)).sum() == 2
    pids = np.repeat([raylet_of(node).pid for node in cluster.nodes[:2]], 2)
    assert sorted(raylet) == sorted(pids - pids.mean())


def test_agents_spread_over_nodes_and_outlive_one(cluster, tmp_path):
    cluster.add_node()
    scenario = ring(faults=EVERY_FAULT, ticks=600, checkpoint_every=50, precision="float64")
    out = tmp_path / "run"
    flags = ["--out", out, "--address", cluster.address, "--actors", 3, "--no-report", "--json"]
    line = command("run", scenario.save(tmp_path), *flags)
    with subprocess.Popen(line, stdout=subprocess.PIPE) as driver:
        try:
            wait_until(lambda: checkpoints(out))
            # The driver may have attached to any node on this machine. The monitor is on that one.
            doomed = next(node for node in cluster.nodes[1:] if not has_the_monitor(node))
            raylet_of(doomed).kill()
            summary = json.loads(driver.communicate(timeout=180)[0])
        finally:
            driver.kill()
    assert (out / "errors.csv").read_bytes() == errors_csv(local(scenario))
    nodes = {actor["node"] for actor in summary["placement"][1:]}
    assert summary["recoveries"] >= 1
    assert len(nodes) == 2
    assert [node.poll() for node in cluster.nodes if node != doomed] == [None, None]


def test_a_version_mismatch_is_explained(monkeypatch):
    from ray._private.utils import check_version_info

    with pytest.raises(RuntimeError) as caught:
        check_version_info({"ray_version": "2.0.0", "python_version": "3.9.0"}, "node 127.0.0.1")
    explanation = clusters._diagnose(f"RuntimeError: {caught.value}", "it refused")
    assert "2.0.0" in explanation
    assert "same Ray and Python" in explanation
