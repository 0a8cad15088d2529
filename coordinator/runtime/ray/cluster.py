"""Ray clusters: being a node of one, joining one as the driver, and checking its nodes."""

import logging
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from agents.transports import open_files
from coordinator.runtime.capacity import Node, this_machine
from coordinator.runtime.ray.embedded import (
    ask_gcs,
    loopback_only,
    undisturbed_init,
    using_given_token,
    without_outside_contact,
)
from coordinator.runtime.ray.shipping import shipped
from protocols.errors import BadInput, RunFailed

_JOIN_SECONDS = 20
_CHECK_SECONDS = 25
_OPEN_FILES = 65_536
"""As many as `ray.init` asks for. `ray start` leaves the limit as it is, often at 1,024."""


@contextmanager
def joined(address: str, relay_output: bool) -> Iterator[None]:
    """Connect to the cluster at `address`, and leave it running afterwards."""
    if ray.is_initialized():
        current = ray.get_runtime_context().gcs_address
        if address not in ("auto", current):
            raise BadInput(
                f"this process is already on the Ray at {current}, so it cannot use {address}. "
                "Leave the address out, or call ray.shutdown() first."
            )
        yield
        return
    with _keep_loopback(address), using_given_token():
        _try_address(address)
        try:
            with undisturbed_init():
                ray.init(address=address, log_to_driver=relay_output, logging_level=logging.ERROR)
            yield
        finally:
            ray.shutdown()


def _keep_loopback(address: str) -> AbstractContextManager[None]:
    """Unless told otherwise, Ray swaps a loopback address for the one that faces the internet."""
    return loopback_only() if _is_loopback(address) else nullcontext()


def _is_loopback(address: str) -> bool:
    return address.startswith(("127.", "localhost", "[::1]", "::1"))


def serve_node(host: str, port: int, join: str | None, cpus: int | None) -> None:
    """Be a node until stopped: `ray start --block` without the API server.

    The node is a head that listens at `host` and `port`, or with `join` a worker of that head. It
    offers the memory, and by default the CPUs, that `this_machine` finds: Ray by itself overlooks
    the limits of a batch job.
    """
    if join and _is_loopback(host) and not _is_loopback(join):
        raise BadInput(
            f"--host {host} is a loopback address, which the head at {join} cannot reach.\n"
            "  Give the address that this machine has on the head's network."
        )
    open_files.raise_limit(_OPEN_FILES)
    machine = this_machine()
    head = ["--head", f"--port={port}", "--include-dashboard=false"]
    flags = [
        *([f"--address={join}"] if join else head),
        f"--node-ip-address={host}",
        f"--num-cpus={machine.cpus if cpus is None else cpus}",
        f"--memory={machine.memory}",
        "--block",
    ]
    with _keep_loopback(host), without_outside_contact(own_token=False):
        from ray.scripts.scripts import start

        try:
            start.main(flags, standalone_mode=False)
        except Exception as error:
            said = f"{type(error).__name__}: {error}"
            raise RunFailed(f"the node stopped: {_diagnose(said, said)}") from error


def _try_address(address: str) -> None:
    """Join from a child process first: on a bad address Ray retries for minutes, or aborts."""
    script = "import os, sys, ray; ray.init(address=sys.argv[1]); ray.shutdown(); os._exit(0)"
    try:
        child = subprocess.run(
            [sys.executable, "-c", script, address],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_JOIN_SECONDS,
        )
    except subprocess.TimeoutExpired as expired:
        said, reason = expired.stderr or b"", f"no answer in {_JOIN_SECONDS} s"
    else:
        if child.returncode == 0:
            return
        said, reason = child.stderr, "it refused"
    raise RunFailed(f"cannot join the Ray cluster at {address}: {_diagnose(said.decode(), reason)}")


def _diagnose(said: str, reason: str) -> str:
    """Cause and cure, from what Ray printed (`said`); `reason` if that names no error."""
    if "Version mismatch" in said:
        versions = said[said.rindex("Version mismatch") :].strip()
        return f"{versions}\n  Use the same Ray and Python here as on the cluster."
    if any(sign in said for sign in ("AuthenticationError", "Unauthenticated", "Token auth")):
        return (
            "its token is missing or wrong.\n"
            "  Set RAY_AUTH_TOKEN, or RAY_AUTH_TOKEN_PATH, to the token that the cluster has."
        )
    errors = [line for line in said.splitlines() if line.split(":")[0].endswith("Error")]
    return (
        f"{errors[-1] if errors else reason}.\n"
        "  Give the HOST:PORT of the cluster's head, and run on a node of that cluster."
    )


def this_node() -> str:
    """The id of the node that this process runs on."""
    return str(ray.get_runtime_context().get_node_id())


def on_node(node: str, code: Any, **options: Any) -> Any:
    """A function or a class as a task or an actor that runs on this node, and reserves no CPU."""
    # With soft=True, what reserves no CPU would land at random.
    there = NodeAffinitySchedulingStrategy(node, soft=False)
    return ray.remote(code).options(num_cpus=0, scheduling_strategy=there, **options)


def worker_nodes() -> list[Node]:
    """The live nodes that offer a CPU. A head with none is left alone."""
    nodes = []
    for node in ask_gcs(ray.nodes):
        cpus, memory = (node["Resources"].get(name, 0) for name in ("CPU", "memory"))
        if node["Alive"] and cpus:
            host = node["NodeManagerAddress"]
            nodes.append(Node(node["NodeID"], host, max(1, int(cpus)), int(memory)))
    if not nodes:
        raise BadInput("the Ray cluster has no node with a CPU. Start a worker, and run again.")
    return sorted(nodes, key=lambda node: (node.host, node.id))


def check_nodes(nodes: Sequence[Node], classes: Mapping[str, type]) -> None:
    """Make sure that every node has this very hetsync, and all that the classes import."""
    inspect, code = _inspector(), shipped(classes)
    answers = [on_node(node.id, inspect, max_retries=0).remote(code) for node in nodes]
    ray.wait(answers, num_returns=len(answers), timeout=_CHECK_SECONDS)
    ours, _ = inspect(None)
    for node, answer in zip(nodes, answers, strict=True):
        try:
            theirs, problem = ray.get(answer, timeout=0.1)
        except RayError as error:
            ray.cancel(answer, force=True)
            theirs, problem = ours, f"did not start a process ({type(error).__name__})"
        if problem or theirs != ours:
            raise RunFailed(
                f"node {node.host} {problem or 'has another version of hetsync'}.\n"
                "  Every node needs the same hetsync, and the packages that your code imports."
            )


def _inspector() -> Callable[[bytes | None], Any]:
    """The check that runs on each node: it returns a hash of our code there, and any problem.

    Ray sends a nested function's code rather than its name, so it runs where hetsync is missing.
    """

    def inspect(code: bytes | None) -> tuple[str, str | None]:
        import hashlib
        import importlib.util
        import pickle
        from pathlib import Path

        digest = hashlib.sha256()
        for name in ("numpy", "scipy", "msgpack", "zmq", "gmpy2", "numba", "hetsync"):
            if importlib.util.find_spec(name) is None:
                return "", f"does not have the package {name}"
        for name in ("protocols", "agents", "coordinator"):
            spec = importlib.util.find_spec(name)
            for folder in (spec and spec.submodule_search_locations) or ():
                for path in sorted(Path(folder).rglob("*.py")):
                    digest.update(path.read_bytes())
        try:
            if code is not None:
                pickle.loads(code)()
        except Exception as error:
            return "", f"cannot load your code: {error}"
        return digest.hexdigest(), None

    return inspect
