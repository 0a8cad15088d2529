"""A Ray of several nodes, on loopback, that the command line joins."""

import json
import os
import socket
import subprocess

import numpy as np
import pytest
from support import EVERY_FAULT, checkpoints, cli, command, errors_csv, local, ring, wait_until

import hetsync
from coordinator.runtime import cluster as clusters
from coordinator.runtime.embedded import loopback_only, without_outside_contact


@pytest.fixture(scope="module")
def cluster():
    with loopback_only(), without_outside_contact():
        from ray.cluster_utils import Cluster

        small = {"object_store_memory": 100 << 20, "memory": 2 << 30}
        head = small | {"num_cpus": 1, "include_dashboard": False}
        # Ray would take half a minute to give up on a node.
        head["_system_config"] = {"health_check_period_ms": 500, "health_check_timeout_ms": 3000}
        cluster = Cluster(initialize_head=True, head_node_args=head)
        try:
            cluster.add_node(num_cpus=1, **small)
            yield cluster
        finally:
            cluster.shutdown()


def test_a_wrong_token_is_named(cluster, tmp_path):
    environment = os.environ | {"RAY_AUTH_TOKEN": "0" * 64}
    done = cli(
        "run", ring().save(tmp_path), "--address", cluster.address, env=environment, cwd=tmp_path
    )
    assert (done.returncode, "RAY_AUTH_TOKEN" in done.stderr) == (1, True)
    assert "Traceback" not in done.stderr


def test_an_address_with_no_ray_is_named(monkeypatch):
    monkeypatch.setattr(clusters, "_JOIN_SECONDS", 3)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(hetsync.RunFailed, match=f"cannot join .*{address}: no answer"):
            hetsync.run(ring(), address=address)


def test_too_little_room_and_a_missing_package_are_named(cluster, tmp_path, monkeypatch):
    (tmp_path / "library").mkdir()
    (tmp_path / "library" / "only_here.py").write_text("GAIN = 1\n")
    monkeypatch.syspath_prepend(tmp_path / "library")
    (tmp_path / "needy.py").write_text(
        "import hetsync, only_here\n"
        "class Law(hetsync.HuLiang):\n"
        "    def pull(self, own, heard): return only_here.GAIN * super().pull(own, heard)\n"
    )
    with clusters.joined(cluster.address, relay_output=False):
        with pytest.raises(hetsync.BadInput, match="2 nodes have"):
            hetsync.run(ring(100), actors=100)
        with pytest.raises(hetsync.RunFailed, match=r"node 127\.0\.0\.1 .*only_here"):
            hetsync.run(ring(), protocol=f"{tmp_path}/needy.py:Law")


def test_neighbours_share_a_node(cluster):
    class Where(hetsync.Protocol):
        """Makes each agent's state the process that started its actor: that node's raylet."""

        def step(self, own, heard):
            return hetsync.Step(0, np.full(2, os.getppid()), own.S)

    with clusters.joined(cluster.address, relay_output=False):
        run = hetsync.run(ring(4, rounds=1, ticks=1, precision="float64"), protocol=Where)
    raylet = run.deviations[-1, :, 0]
    assert (raylet != np.roll(raylet, 1)).sum() == 2
    assert sorted(np.unique(raylet, return_counts=True)[1]) == [2, 2]


def test_agents_spread_over_nodes_and_outlive_one(cluster, tmp_path):
    doomed = cluster.add_node(num_cpus=1, object_store_memory=100 << 20, memory=2 << 30)
    scenario = ring(faults=EVERY_FAULT, ticks=1200, checkpoint_every=50, precision="float64")
    out = tmp_path / "run"
    flags = ["--out", out, "--address", cluster.address, "--actors", 3, "--no-report", "--json"]
    line = command("run", scenario.save(tmp_path), *flags)
    with subprocess.Popen(line, stdout=subprocess.PIPE) as driver:
        try:
            wait_until(lambda: checkpoints(out))
            cluster.remove_node(doomed, allow_graceful=False)
            summary = json.loads(driver.communicate(timeout=180)[0])
        finally:
            driver.kill()
    assert (out / "errors.csv").read_bytes() == errors_csv(local(scenario))
    nodes = {actor["node"] for actor in summary["placement"][1:]}
    assert summary["recoveries"] >= 1
    assert nodes == {node.node_id for node in cluster.list_all_nodes()}
    assert len(nodes) == 2
    assert cluster.remaining_processes_alive()


def test_a_version_mismatch_is_explained(monkeypatch):
    from ray._private.utils import check_version_info

    with pytest.raises(RuntimeError) as caught:
        check_version_info({"ray_version": "2.0.0", "python_version": "3.9.0"}, "node 127.0.0.1")
    explanation = clusters._diagnose(f"RuntimeError: {caught.value}", "it refused")
    assert "2.0.0" in explanation
    assert "same Ray and Python" in explanation
