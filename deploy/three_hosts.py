"""A head and two workers in network namespaces of their own, to check hetsync across hosts.

The hosts have separate addresses and no route out, and the workers cannot see the run folders.
Over each transport, the link between the workers is blocked and restored in mid-run, and the
result must equal the local backend's. Needs Linux, root, iproute2 and nftables.
"""

import json
import os
import re
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

ADDRESSES = {"head": "10.213.0.1", "one": "10.213.0.2", "two": "10.213.0.3"}
HEAD = f"{ADDRESSES['head']}:6379"
HETSYNC = [sys.executable, "-m", "hetsync"]
TICKS = {"zmq": 8000, "ray": 1000}
SCENARIO = """
graph = { kind = "ring", n = 6 }
agents = { B = [0, 1], S = { mean = [[0.96, -0.28], [0.28, 0.96]], spread = 0.05 } }
run = { checkpoint_every = 100 }
faults = [{ kind = "drop", probability = 0.1 }, { kind = "noise", sigma = 1e-6 }]
"""
STRANGER = """
import sys, zmq
from zmq.utils.monitor import recv_monitor_message
push = zmq.Context().socket(zmq.PUSH)
push.linger = 0
events = push.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
push.connect(sys.argv[1])
push.send(b"let me in")
print(recv_monitor_message(events)["event"].name if events.poll(10_000) else "nothing")
"""
COUNT_NODES = "import ray, sys; ray.init(address=sys.argv[1]); print(len(ray.nodes()))"


def space(host: str) -> str:
    return f"hetsync-{os.getpid()}-{host}"


def on(host: str, *line: object) -> list[str]:
    return ["ip", "netns", "exec", space(host), *map(str, line)]


def call(line: list[str]) -> str:
    return subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True, timeout=120).stdout


def ip(host: str, words: str) -> None:
    call(["ip", "-n", space(host), *words.split()])


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        check(time.monotonic() < deadline, f"waiting for {what}", quiet=True)
        time.sleep(0.05)


def check(holds: bool, what: str, quiet: bool = False) -> None:
    if not holds:
        sys.exit(f"FAILED: {what}")
    if not quiet:
        print(f"ok: {what}", flush=True)


@contextmanager
def namespace(host: str) -> Iterator[None]:
    call(["ip", "netns", "add", space(host)])
    try:
        yield
    finally:
        for pid in call(["ip", "netns", "pids", space(host)]).split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        call(["ip", "netns", "delete", space(host)])


def wire_up(stack: ExitStack) -> None:
    stack.enter_context(namespace("switch"))
    ip("switch", "link add name hub up type bridge")
    for host, address in ADDRESSES.items():
        stack.enter_context(namespace(host))
        ip("switch", f"link add name to-{host} type veth peer name eth0 netns {space(host)}")
        ip("switch", f"link set to-{host} master hub up")
        ip(host, f"address add {address}/24 dev eth0")
        ip(host, "link set eth0 up")
        ip(host, "link set lo up")


def start_nodes(folder: Path, launchers: Mapping[str, Sequence[str]] | None = None) -> None:
    """`launchers` has, for some hosts, the words to put before the command of their node."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    for host, address in ADDRESSES.items():
        line = [*HETSYNC, "node", "--host", address, "--cpus", "1"]
        if host != "head":
            hide_folder = ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(folder)]
            line = [*hide_folder, *line, "--join", HEAD]
        subprocess.Popen(on(host, *(launchers or {}).get(host, ()), *line), **quiet)
        wait_until(lambda h=host: "raylet" in call(on(h, "ss", "-Hltnp")), f"node {host}")
    count = on("head", sys.executable, "-c", COUNT_NODES, HEAD)
    wait_until(lambda: call(count).split()[-1] == "3", "three nodes")


def block_link(out: Path) -> None:
    rule = f"ip saddr {ADDRESSES['two']} counter drop"
    table = f"table ip cut {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}"
    call(on("one", "nft", table))
    time.sleep(1.5)
    size = (out / "errors.csv").stat().st_size
    time.sleep(2)
    held = size == (out / "errors.csv").stat().st_size and not (out / "summary.json").exists()
    dropped = re.findall(r"packets (\d+)", call(on("one", "nft", "list table ip cut")))[0]
    call(on("one", "nft", "delete table ip cut"))
    check(held and int(dropped) > 0, f"the blocked link held the run ({dropped} packets dropped)")


def knock() -> None:
    """Try an agent's ZeroMQ port. Its other port is Ray's, which lies under 20000."""
    listening = re.findall(r":(\d+) .*ray::AgentActor", call(on("one", "ss", "-Hltnp")))
    endpoint = f"tcp://{ADDRESSES['one']}:{max(map(int, listening))}"
    answer = call(on("two", sys.executable, "-c", STRANGER, endpoint))
    check("DISCONNECTED" in answer, "a client without the run's key was refused")


def trial(folder: Path, transport: str) -> None:
    out, reference = folder / f"over-{transport}", folder / f"{transport}-local"
    run = [*HETSYNC, "run", folder / "ring.toml", "--no-report", "--ticks", TICKS[transport]]
    call([*map(str, run), "--backend", "local", "--out", str(reference)])
    line = on("head", *run, "--address", HEAD, "--transport", transport, "--out", out)
    driver = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    wait_until(lambda: any(out.glob("checkpoints/*.ckpt")), "the first checkpoint")
    block_link(out)
    if transport == "zmq":
        knock()
    check(driver.wait(300) == 0, f"the run over {transport} finished")
    summary = json.loads((out / "summary.json").read_text())
    hosts = [actor["host"] for actor in summary["placement"][1:]]
    check(sorted(hosts) == sorted([*ADDRESSES.values()] * 2), "two agents ran on each host")
    same = (out / "errors.csv").read_bytes() == (reference / "errors.csv").read_bytes()
    check(same, f"errors.csv equals the local one, after {summary['recoveries']} recoveries")


@contextmanager
def hosts() -> Iterator[Path]:
    """The wired hosts, a token for their Ray, and a folder. All go in the end, processes too."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hs")))
        os.environ.update(
            RAY_AUTH_MODE="token",
            RAY_AUTH_TOKEN=secrets.token_hex(32),
            RAY_USAGE_STATS_ENABLED="0",
            RAY_ENABLE_AUTO_CONNECT="0",
            RAY_TMPDIR=str(folder),
        )
        wire_up(stack)
        yield folder


def main() -> None:
    with hosts() as folder:
        (folder / "ring.toml").write_text(SCENARIO)
        start_nodes(folder)
        for transport in TICKS:
            trial(folder, transport)


if __name__ == "__main__":
    main()
