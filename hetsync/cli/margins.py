"""The command `margins`, and `resume` for the folder of its search."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from hetsync.cli.commands import changes_of, scenario_of
from hetsync.console import Console
from hetsync.robustness import output, search
from hetsync.robustness.exact import Margins, margins_within
from hetsync.robustness.found import FoundMargin
from hetsync.robustness.scope import Scope
from hetsync.runs.backend import BackendOptions
from hetsync.scenario import load, parse_value
from hetsync.store import files
from hetsync.studies.execution import Settings
from protocols.errors import BadInput
from protocols.registry import BUILT_IN

_ONLY_WITH_FIND = ("seeds", "backend", "address", "ticks", "timeout", "same_protocol")
_TIMEOUT = 3600.0


def margins(arguments: Namespace) -> str:
    return _exact(arguments) if arguments.find is None else _find(arguments)


def resume(arguments: Namespace) -> str:
    """Finish a search. Its folder never names code, so the user's classes must be given again."""
    path = Path(arguments.folder)
    with files.reading(path / search.MANIFEST):
        origin = files.read_json(path / search.MANIFEST)["origin"]
        if origin is None:
            raise BadInput(f"{path} was started from Python. Call find_margin again to finish it.")
        for flag in ("protocol", "plant"):
            if origin[f"own_{flag}"] and getattr(arguments, flag) is None:
                raise BadInput(f"{path} was started with a {flag} of yours. Name it with --{flag}.")
        built_in = origin["built_in"] if origin["built_in"] in BUILT_IN else None
        where = BackendOptions(**origin["where"]).overridden(arguments.backend, arguments.address)
        scenario = load(origin["file"], origin["changes"])
        (key, low, high), seeds = origin["find"], origin["seeds"]
        settings = _settings(where, origin, arguments)
    protocol = arguments.protocol or built_in
    job = search.Search(scenario, key, low, high, seeds, protocol, arguments.plant)
    return _show(job.carry_out(path, settings), path, arguments)


def _exact(arguments: Namespace) -> str:
    if given := [name for name in _ONLY_WITH_FIND if getattr(arguments, name) not in (None, False)]:
        flag = given[0].replace("_", "-")
        raise BadInput(f"--{flag} applies only with --find: the exact margins need no runs.")
    path = Path(arguments.out) if arguments.out else None
    if path is not None and search.is_search(path):
        raise BadInput(f"{path} holds the results of a search with --find. Give another --out.")
    words = [arguments.scenario]
    for change in arguments.set or ():
        words += ["--set", change]
    for flag in ("seed", "protocol", "plant"):
        if getattr(arguments, flag) is not None:
            words += [f"--{flag}", str(getattr(arguments, flag))]
    scope = Scope(scenario_of(arguments), words)
    result = margins_within(scope, arguments.protocol, arguments.plant, Console(quiet=False))
    if path is not None:
        output.write_exact(result, path, not arguments.no_report)
    return _show(result, path, arguments)


def _find(arguments: Namespace) -> str:
    scenario, (key, low, high) = scenario_of(arguments), _range(arguments.find)
    seeds = search.DEFAULT_SEEDS if arguments.seeds is None else arguments.seeds
    where = BackendOptions(backend=arguments.backend or "ray", address=arguments.address)
    job = search.Search(scenario, key, low, high, seeds, arguments.protocol, arguments.plant)
    origin = {
        "file": str(Path(arguments.scenario).absolute()),
        "changes": changes_of(arguments),
        "find": [key, low, high],
        "seeds": seeds,
        "built_in": arguments.protocol if arguments.protocol in BUILT_IN else None,
        "own_protocol": arguments.protocol not in (None, *BUILT_IN),
        "own_plant": arguments.plant is not None,
        "where": {"backend": where.backend, "address": where.address},
        "timeout": _TIMEOUT if arguments.timeout is None else arguments.timeout,
    }
    path = Path(arguments.out) if arguments.out else job.default_path()
    return _show(job.carry_out(path, _settings(where, origin, arguments)), path, arguments)


def _range(text: str) -> tuple[str, Any, Any]:
    key, _, span = text.partition("=")
    ends = [parse_value(end) for end in span.split(":")]
    if not key.strip() or len(ends) != 2 or not all(type(end) in (int, float) for end in ends):
        raise BadInput(
            f"--find {text}: write it as KEY=LOW:HIGH, such as faults.0.probability=0:1."
        )
    return key.strip(), ends[0], ends[1]


def _settings(where: BackendOptions, origin: dict[str, Any], arguments: Namespace) -> Settings:
    return Settings(
        where=where,
        timeout=origin["timeout"],
        same_protocol=arguments.same_protocol,
        report=not arguments.no_report,
        origin=origin,
    )


def _show(result: Margins | FoundMargin, path: Path | None, arguments: Namespace) -> str:
    if arguments.json:
        return files.to_json({"format": files.FORMAT} | result.to_dict())
    return result.explain() if path is None else f"{result.explain()}\n{'Folder':<14}{path}"
