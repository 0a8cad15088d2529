"""Runs slurm.sh under a real Slurm, on the three hosts of three_hosts.py, which have no route out.

Each host has its own /tmp, and resolves its own name to 127.0.1.1 as Debian does. Two users submit
a job in turn, and a third job is cancelled. Needs Linux, root, iproute2, and Debian's slurmctld,
slurmd, slurm-client and munge. This Python and its hetsync must lie outside /tmp, where every
user can read them. Slurm's cgroup plugins are left off, so that the machine's cgroups stay as
they are.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from three_hosts import ADDRESSES, HETSYNC, SCENARIO, call, check, on, space, wait_until, wire_up

USERS = ("nobody", "daemon")
CONFIGURATION = """
ClusterName=trial
SlurmctldHost=head({head})
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
MpiDefault=none
NodeName=head,one,two CPUs=4 RealMemory=8192
PartitionName=all Nodes=ALL Default=YES State=UP
"""
BECOME_HOST = """
hostname "$0" && mount --bind "$1/hosts-$0" /etc/hosts && mount --bind "$1/tmp-$0" /tmp &&
shift && exec "$@"
"""


def start_slurm(folder: Path) -> None:
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **ADDRESSES))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # Unused, but must be named.
    call(["mungekey", "--create", f"--keyfile={folder}/munge.key"])
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
    call(on("head", "munged", "--force", f"--socket={folder}/munge.socket", *files))
    for host in ADDRESSES:
        names = ADDRESSES | {host: "127.0.1.1", "localhost": "127.0.0.1"}
        (folder / f"hosts-{host}").write_text("".join(f"{a} {n}\n" for n, a in names.items()))
        (folder / f"tmp-{host}" / "ray").mkdir(0o700, parents=True)  # As if root had used Ray.
        (folder / f"spool-{host}").mkdir()
        (folder / f"tmp-{host}").chmod(0o1777)
    daemons = []
    for host, daemon in [("head", "slurmctld"), *((host, "slurmd") for host in ADDRESSES)]:
        with (folder / f"{daemon}-{host}.log").open("w") as log:
            line = on(host, "unshare", "--uts", "sh", "-c", BECOME_HOST, host, folder, daemon, "-D")
            daemons.append(subprocess.Popen(line, stdout=log, stderr=log))
    wait_until(lambda: is_up() or any(daemon.poll() for daemon in daemons), "Slurm")
    logs = "".join(log.read_text() for log in folder.glob("slurm*.log"))
    check(is_up(), f"Slurm did not start:\n{logs}", quiet=True)


def is_up() -> bool:
    return call(on("head", "sinfo", "-h", "-o", "%t %D")) == "idle 3\n"


def submit(folder: Path, user: str, out: str, ticks: int, *flags: str) -> str:
    job = [folder / "slurm.sh", "ring.toml", "--out", out, "--ticks", ticks, "--no-report"]
    sbatch = ["sbatch", "--parsable", f"--chdir={folder}", f"--output={out}.log", *flags, *job]
    return call(on("head", "runuser", "-u", user, "--", *sbatch)).strip()


def finish(folder: Path, job: str, out: str, state: str) -> None:
    wait_until(lambda: not call(on("head", "squeue", "-h")), f"job {job}")
    if f"JobState={state}" not in call(on("head", "scontrol", "show", "job", job)):
        check(False, f"job {job} is not {state}:\n{(folder / f'{out}.log').read_text()}")
    left = [path for path in folder.glob("tmp-*/*") if path.name != "ray"]
    check(not left, f"job {job} is {state}, and left {left or 'nothing'} in /tmp")
    wait_until(lambda: users_with_processes() == {"root"}, "the job's processes to end")


def users_with_processes() -> set[str]:
    pids = [pid for host in ADDRESSES for pid in call(["ip", "netns", "pids", space(host)]).split()]
    return set(call(["ps", "-o", "user=", "-p", ",".join(pids)]).split())


def trial(folder: Path) -> None:
    reference = folder / "local"
    local = ["--backend", "local", "--ticks", "100", "--no-report", "--out", str(reference)]
    call([*HETSYNC, "run", str(folder / "ring.toml"), *local])
    layouts = [("--nodes=3", [*ADDRESSES.values()] * 2), ("--nodes=1", ["127.0.0.1"] * 6)]
    for user, (nodes, hosts) in zip(USERS, layouts, strict=True):
        finish(folder, submit(folder, user, user, 100, nodes), user, "COMPLETED")
        placement = json.loads((folder / user / "summary.json").read_text())["placement"][1:]
        check(
            sorted(row["host"] for row in placement) == sorted(hosts), f"agents ran on {set(hosts)}"
        )
        curves = {(run / "errors.csv").read_bytes() for run in (folder / user, reference)}
        check(len(curves) == 1, "errors.csv equals the local one")
    job = submit(folder, USERS[1], "long", 10**6)
    wait_until(lambda: any(folder.glob("long/checkpoints/*.ckpt")), "the first checkpoint")
    call(on("head", "scancel", job))
    finish(folder, job, "long", "CANCELLED")


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp")))
        folder.chmod(0o1777)
        (folder / "ring.toml").write_text(SCENARIO)
        shutil.copy(Path(__file__).with_name("slurm.sh"), folder)
        os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
        os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        wire_up(stack)
        start_slurm(folder)
        trial(folder)


if __name__ == "__main__":
    main()
