"""The command line. Parsing imports nothing heavy; `commands` does the work."""

import argparse
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from hetsync import __version__
from protocols.errors import HetsyncError

INTERRUPTED = 130

_FLAGS: dict[str, dict[str, Any]] = {
    "scenario": {"metavar": "SCENARIO", "help": "a TOML, JSON or YAML file"},
    "folder": {"metavar": "DIR", "help": "the folder that was written"},
    "file": {"metavar": "FILE", "help": "a name that ends in .mat, .npz or .csv"},
    "example": {"metavar": "EXAMPLE", "nargs": "?", "default": "paper", "help": "default: paper"},
    "--list": {"action": "store_true", "help": "name the examples, and write nothing"},
    "--json": {"action": "store_true", "help": "print one JSON document"},
    "--out": {"metavar": "DIR", "help": "the folder to write; by default a new one here"},
    "--overwrite": {"action": "store_true", "help": "replace a run that is already in --out"},
    "--no-report": {"action": "store_true", "help": "draw no figures and no report.html"},
    "--backend": {"choices": ("ray", "local"), "help": "Ray (default), or this process"},
    "--actors": {"metavar": "K", "type": int, "help": "split the agents among K actors"},
    "--address": {"metavar": "ADDR", "help": "use this Ray cluster, in place of starting one"},
    "--transport": {
        "choices": ("auto", "ray", "zmq"),
        "help": "how actors talk; auto picks the fastest",
    },
    "--ticks": {"metavar": "T", "type": int, "help": "in place of run.ticks"},
    "--seed": {"metavar": "S", "type": int, "help": "in place of run.seed"},
    "--period": {
        "metavar": "SECONDS",
        "type": float,
        "help": "run live, with ticks of this length, over UDP",
    },
    "--set": {"metavar": "KEY=VALUE", "action": "append", "help": "change a key of the scenario"},
    "--protocol": {
        "metavar": "PROTOCOL",
        "help": "hu_liang, elected, or your own as MODULE:CLASS or FILE.py:CLASS",
    },
    "--plant": {
        "metavar": "PLANT",
        "help": "your own Plant class, as MODULE:CLASS or FILE.py:CLASS",
    },
    "--same-protocol": {
        "action": "store_true",
        "help": "vouch that your classes compute what they did when the folder was written",
    },
    "--vary": {
        "metavar": "KEY=VALUES",
        "action": "append",
        "required": True,
        "help": "V1,V2,... or START:STOP:STEP, with STOP included; give it again for a grid",
    },
    "--find": {
        "metavar": "KEY=LOW:HIGH",
        "help": "simulate, to find the value of this key at which half the runs stop succeeding",
    },
    "--seeds": {"metavar": "K", "type": int, "default": 1, "help": "runs of each (default: 1)"},
    "--timeout": {
        "metavar": "SECONDS",
        "type": float,
        "default": 3600.0,
        "help": "give up a run that takes longer on Ray (default: 3600)",
    },
    "--host": {"metavar": "IP", "required": True, "help": "this machine's address in the cluster"},
    "--port": {"type": int, "default": 6379, "help": "where a head listens (default: 6379)"},
    "--join": {"metavar": "ADDR", "help": "be a worker of the head at this HOST:PORT"},
    "--cpus": {"metavar": "K", "type": int, "help": "cores to offer; 0 keeps agents away"},
    "--agent": {"metavar": "I", "required": True, "help": "its number or label"},
}

_COMMANDS = {
    "init": ("write an example scenario here", "example --list"),
    "design": ("compute and explain the controller", "scenario --json --set --protocol --plant"),
    "run": (
        "design the controller and run the agents",
        "scenario --out --json --backend --actors --address --transport --ticks --seed --set "
        "--protocol --plant --period --overwrite --no-report",
    ),
    "margins": (
        "say how much loss and delay the design bears: exactly, or with --find by simulation",
        "scenario --json --set --protocol --plant --find --backend --address --ticks --seed "
        "--same-protocol --timeout --no-report",
    ),
    "resume": (
        "finish a run, a sweep, a comparison or a search for a margin that was stopped",
        "folder --json --backend --address --transport --protocol --plant --same-protocol "
        "--no-report",
    ),
    "sweep": (
        "run a grid of scenarios, with several seeds each",
        "scenario --vary --seeds --out --json --backend --address --ticks --seed --set "
        "--protocol --plant --same-protocol --timeout --no-report",
    ),
    "compare": (
        "run several protocols on the same scenario, seeds and faults",
        "scenario --seeds --out --json --backend --address --ticks --seed --set "
        "--plant --same-protocol --timeout --no-report",
    ),
    "report": ("draw the figures and report.html of a folder again", "folder"),
    "export": (
        "write a run's states, or a sweep's or comparison's tables, to one file",
        "folder file --protocol --same-protocol",
    ),
    "trace": (
        "show what one agent heard and did",
        "folder --agent --json --protocol --plant --same-protocol",
    ),
    "node": ("be a node of a Ray cluster, until stopped", "--host --port --join --cpus"),
}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="hetsync",
        description="Design and run the synchronization of heterogeneous linear agents.",
        epilog="Exit status: 0 the job ran, whatever the verdict; 1 it failed; 2 bad input; "
        f"3 no design exists; {INTERRUPTED} interrupted.",
    )
    top.add_argument("--version", action="version", version=f"hetsync {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, flags) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        for flag in flags.split():
            command.add_argument(flag, **_FLAGS[flag])
    commands.choices["trace"].add_argument(
        "--ticks", metavar="A:B", default=":", help="A <= tick < B; by default all"
    )
    commands.choices["compare"].add_argument(
        "--protocol",
        action="append",
        required=True,
        help=f"{_FLAGS['--protocol']['help']}; give it for each, and any options of its own as "
        "'law.py:Law(gain=0.5)'",
    )
    margins = commands.choices["margins"]
    margins.add_argument("--seeds", metavar="K", type=int, help="runs of each value (default: 40)")
    margins.set_defaults(timeout=None)  # So that it can be refused without --find.
    margins.add_argument(
        "--out",
        metavar="DIR",
        help="the folder for the figure and its numbers; with --find, by default a new one here",
    )
    return top


def _command(arguments: argparse.Namespace) -> Callable[[argparse.Namespace], str]:
    """The function that does the work."""
    from hetsync.cli import commands

    if arguments.command in ("margins", "resume"):
        from hetsync.cli import margins
        from hetsync.robustness.search import is_search

        if arguments.command == "margins":
            return margins.margins
        if is_search(Path(arguments.folder)):
            return margins.resume
    function: Callable[[argparse.Namespace], str] = getattr(commands, arguments.command)
    return function


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Both signals unwind the stack, so that Ray is shut down and the run stays resumable.
    stops = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(stop, signal.default_int_handler) for stop in stops]
    try:
        command = _command(arguments)
        # Whatever Ray or a user's protocol prints must not end up inside the JSON.
        with redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.showwarning = _notice
            output = command(arguments)
        print(output, flush=True)
    except HetsyncError as error:
        return _fail(str(error), error, error.exit_status)
    except KeyboardInterrupt as error:
        return _fail("Interrupted.", error, INTERRUPTED)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, MemoryError) as error:
        return _fail(f"hetsync: {str(error) or 'out of memory'}", error, 1)
    finally:
        for stop, handler in zip(stops, handlers, strict=True):
            signal.signal(stop, handler)
    return 0


def _notice(message: Warning | str, *_: object, **__: object) -> None:
    """Show a warning like any other notice, without the line of code that gave it."""
    print(f"notice: {message}", file=sys.stderr)


def _fail(message: str, error: BaseException, status: int) -> int:
    print(message, *getattr(error, "__notes__", ()), sep="\n  ", file=sys.stderr)
    return status
