"""A live run on the three hosts of three_hosts.py, with real loss, real delay and a real death.

Host one drops a share of the datagrams that reach it. The link of host two is slow, and its clock
is an hour ahead. In mid-run an agent on the head gets SIGKILL. The run must finish, replay to the
same errors.csv, and report the network as it was set up. Needs Linux 5.6 or later, root, iproute2,
nftables, and Debian's vde-switch and vde-wirefilter.
"""

import json
import math
import os
import re
import signal
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from three_hosts import (
    ADDRESSES,
    HEAD,
    HETSYNC,
    call,
    check,
    hosts,
    ip,
    on,
    start_nodes,
    wait_until,
)

PERIOD, TICKS = 0.04, 600
LOSS_PERCENT = 20
DELAY_MS, JITTER_MS = 50, 3
"""Each way. That is a tick and a quarter, so an agent that sends in time is heard one tick late."""
CLOCK_AHEAD = 3600
SCENARIO = """
graph = { kind = "ring", n = 6 }
agents = { B = [0, 1], S = { mean = [[0.96, -0.28], [0.28, 0.96]], spread = 0.05 } }
protocol = { name = "elected" }
run = { precision = "float64" }
"""

Link = dict[str, Any]


def drop_datagrams(host: str) -> None:
    """Ray and the monitor use TCP, so the only datagrams are the agents'."""
    arriving = 'iifname "eth0" ip protocol udp'
    rule = f"{arriving} counter; {arriving} numgen random mod 100 < {LOSS_PERCENT} counter drop"
    chain = f"chain in {{ type filter hook input priority 0; {rule}; }}"
    call(on(host, "nft", f"table ip lossy {{ {chain}; }}"))


def slow_link(host: str, folder: Path) -> None:
    """Lead the host's link through wirefilter, between two tap devices."""
    ip("switch", "link add name detour up type bridge")
    ip("switch", f"link set to-{host} master detour")
    for tap, bridge in (("near", "detour"), ("far", "hub")):
        ip("switch", f"tuntap add mode tap name {tap}")
        ip("switch", f"link set {tap} master {bridge} up")
    plug, quiet = folder / "plug", {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    # Each program ends when its input does, so that is a pipe which nobody writes to.
    line = on("switch", "vde_switch", "--hub", "--tap", "near", "--sock", plug)
    subprocess.Popen(line, stdin=os.pipe()[0], **quiet)
    wait_until((plug / "ctl").exists, "vde_switch")
    line = on("switch", "wirefilter", "-v", f"{plug}:tap://far", "-d", f"{DELAY_MS}+{JITTER_MS}")
    subprocess.Popen(line, stdin=os.pipe()[0], **quiet)


def counted_by_rule() -> tuple[int, int]:
    """How many datagrams have reached host one, and how many of those it dropped."""
    came, dropped = re.findall(r"packets (\d+)", call(on("one", "nft", "list table ip lossy")))
    return int(came), int(dropped)


def kill_an_agent(host: str) -> int:
    pid = int(re.findall(r'"ray::LiveActor[^"]*",pid=(\d+)', call(on(host, "ss", "-Hlunp")))[0])
    os.kill(pid, signal.SIGKILL)
    return pid


def share(links: list[Link], name: str) -> tuple[float, int]:
    """The share of the judged messages that were lost or late, and how many were judged."""
    judged = sum(link["judged"] for link in links)
    check(judged > 100, "too few messages were judged: the machine is too busy", quiet=True)
    return sum(link[name] for link in links) / judged, judged


def check_network(links: list[Link], host_of: dict[str, str]) -> None:
    def is_lossy(link: Link) -> bool:
        return host_of[link["to"]] == ADDRESSES["one"] != host_of[link["from"]]

    def is_slow(link: Link) -> bool:
        return [host_of[link["from"]], host_of[link["to"]]].count(ADDRESSES["two"]) == 1

    loss, judged = share([link for link in links if is_lossy(link)], "lost")
    rule, (came, dropped) = LOSS_PERCENT / 100, counted_by_rule()
    check(
        abs(loss - rule) < 4 * math.sqrt(rule * (1 - rule) / judged),
        f"{loss:.1%} of {judged:,} messages into host one were lost; the rule is {rule:.0%}, and "
        f"nftables dropped {dropped / came:.1%} of {came:,}",
    )
    loss, judged = share([link for link in links if not is_lossy(link)], "lost")
    check(loss == 0, f"{loss:.1%} of the other {judged:,} were lost")
    slow = [link for link in links if is_slow(link)]
    (late, judged), (loss, _) = share(slow, "late"), share(slow, "lost")
    late /= 1 - loss
    check(late > 0.95, f"of {judged:,} over the slow link, {late:.1%} of those that came were late")
    late, judged = share([link for link in links if not is_slow(link)], "late")
    check(late < 0.01, f"{late:.1%} of the other {judged:,} were late")


def check_clocks(clocks: list[dict[str, Any]]) -> None:
    for clock in clocks:
        truth = CLOCK_AHEAD if clock["host"] == ADDRESSES["two"] else 0
        check(
            abs(clock["offset"] - truth) <= min(clock["within"], PERIOD / 4),
            f"the clock of {clock['host']} is {truth} s ahead, and was found to be "
            f"{clock['offset']:.4f} s ahead",
        )


def trial(folder: Path) -> None:
    out, again = folder / "live", folder / "again"
    flags = "--address", HEAD, "--period", PERIOD, "--ticks", TICKS, "--out", out, "--no-report"
    driver = subprocess.Popen(on("head", *HETSYNC, "run", folder / "ring.toml", *flags))
    # Two links lead into host one, so this is two thirds of the way.
    wait_until(lambda: driver.poll() or counted_by_rule()[0] > 4 * TICKS / 3, "the run to advance")
    check(driver.poll() is None, "the run ended early", quiet=True)
    pid = kill_an_agent("head")
    check(driver.wait(300) == 0, "the live run finished")

    summary = json.loads((out / "summary.json").read_text())
    live, actors = summary["live"], dict(enumerate(summary["placement"][1:]))
    host_of = {str(agent): actor["host"] for agent, actor in actors.items()}
    check(sorted(host_of.values()) == sorted([*ADDRESSES.values()] * 2), "two agents ran on each")
    killed = [str(agent) for agent, actor in actors.items() if actor["pid"] == pid]
    check(list(live["crashed"]) == killed, f"the killed agent alone has crashed: {live['crashed']}")
    check_clocks(live["clocks"])
    check_network(live["links"], host_of)

    replay = "run", out / "scenario.toml", "--backend", "local", "--no-report", "--out", again
    call([*HETSYNC, *map(str, replay)])
    errors = np.loadtxt(again / "errors.csv", delimiter=",", skiprows=1, usecols=1)
    is_as_measured = np.array_equal(errors, np.load(out / "live_errors.npy"))
    check(is_as_measured, f"the replay has the {len(errors)} errors that were measured live")
    is_same = (out / "errors.csv").read_bytes() == (again / "errors.csv").read_bytes()
    check(is_same, "it has the same errors.csv")


def main() -> None:
    with hosts() as folder:
        (folder / "ring.toml").write_text(SCENARIO)
        os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
        drop_datagrams("one")
        slow_link("two", folder)
        start_nodes(folder, {"two": ["unshare", "--time", "--monotonic", str(CLOCK_AHEAD)]})
        trial(folder)


if __name__ == "__main__":
    main()
