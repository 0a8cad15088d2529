"""One function for each command: parsed arguments in, the text for standard output out."""

import time
from argparse import Namespace
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from hetsync import studies
from hetsync.cli import starter
from hetsync.console import Console
from hetsync.results.replay import trace_agent
from hetsync.results.run import Run, open_run
from hetsync.runs import start
from hetsync.runs.backend import BackendOptions
from hetsync.scenario import Scenario, load, parse_value
from hetsync.store.files import FORMAT, file_name, to_json
from hetsync.store.run_folder import RunFolder
from hetsync.studies.execution import Settings
from hetsync.studies.from_file import compare_file, resume_study, sweep_file
from protocols.errors import BadInput


def init(arguments: Namespace) -> str:
    return starter.catalogue() if arguments.list else starter.write(arguments.example, Path())


def design(arguments: Namespace) -> str:
    scenario, console = scenario_of(arguments), Console(quiet=False)
    start.announce(scenario, arguments.protocol, console)
    setup = start.prepared(scenario, arguments.protocol, arguments.plant, console)
    for notice in setup.notices:
        if setup.design is None or notice not in setup.design.notices:
            console.notice(notice)
    if setup.design is not None and "rate_bound" not in setup.protocol.supports:
        console.notice(
            f"{setup.name} is given these gains, but the rate bound is the paper's law's."
        )
    elif setup.design is not None and setup.rate_bound is None:
        console.notice("the rate bound and the tick count are for ξ alone, with no limit on u.")
    result = setup.explained
    return to_json({"format": FORMAT} | result.to_dict()) if arguments.json else result.explain()


def run(arguments: Namespace) -> str:
    scenario = scenario_of(arguments)
    result = start.run(
        scenario,
        arguments.out or _new_folder(scenario.name),
        backend=arguments.backend or "ray",
        actors=arguments.actors,
        address=arguments.address,
        transport=arguments.transport or "auto",
        protocol=arguments.protocol,
        plant=arguments.plant,
        period=arguments.period,
        overwrite=arguments.overwrite,
        report=not arguments.no_report,
    )
    return _show(result, arguments)


def resume(arguments: Namespace) -> str:
    folder = Path(arguments.folder)
    names = "backend", "address", "protocol", "plant", "same_protocol"
    options = {name: getattr(arguments, name) for name in names}
    options["report"] = not arguments.no_report
    if studies.is_study(folder):
        return _show(resume_study(folder, **options), arguments)
    return _show(start.resume(folder, transport=arguments.transport, **options), arguments)


def sweep(arguments: Namespace) -> str:
    vary = dict(_pairs(arguments.vary, "--vary"))
    if len(vary) < len(arguments.vary):
        raise BadInput("--vary names a key twice. Give all of its values at once.")
    result = sweep_file(
        _origin(arguments),
        vary,
        arguments.seeds,
        arguments.protocol,
        arguments.out,
        _settings(arguments),
        arguments.plant,
    )
    return _show(result, arguments)


def compare(arguments: Namespace) -> str:
    result = compare_file(
        _origin(arguments),
        arguments.protocol,
        arguments.seeds,
        arguments.out,
        _settings(arguments),
        arguments.plant,
    )
    return _show(result, arguments)


def report(arguments: Namespace) -> str:
    folder = Path(arguments.folder)
    opened = studies.open_study(folder) if studies.is_study(folder) else open_run(folder)
    return str(opened.report())


def export(arguments: Namespace) -> str:
    if studies.is_study(folder := Path(arguments.folder)):
        return str(studies.open_study(folder).export(arguments.file))
    opened = open_run(folder, protocol=arguments.protocol, same_protocol=arguments.same_protocol)
    return str(opened.export(arguments.file))


def trace(arguments: Namespace) -> str:
    first, colon, end = arguments.ticks.partition(":")
    try:
        if colon:
            span = [int(text) if text else None for text in (first, end)]
        else:
            span = [int(first), int(first) + 1]
    except ValueError:
        raise BadInput(f"--ticks {arguments.ticks}: write it as A:B, such as 5:15.") from None
    folder = RunFolder(Path(arguments.folder))
    setup = folder.read_setup(arguments.protocol, arguments.same_protocol, arguments.plant)
    result = trace_agent(folder, setup, arguments.agent, span)
    return to_json(result.to_dict()) if arguments.json else str(result)


def node(arguments: Namespace) -> str:
    from coordinator.runtime.ray.cluster import serve_node

    serve_node(arguments.host, arguments.port, arguments.join, arguments.cpus)
    return "The node has stopped."


def scenario_of(arguments: Namespace) -> Scenario:
    return load(arguments.scenario, changes_of(arguments))


def _origin(arguments: Namespace) -> dict[str, Any]:
    return {"file": arguments.scenario, "changes": changes_of(arguments)}


def _settings(arguments: Namespace) -> Settings:
    return Settings(
        where=BackendOptions(backend=arguments.backend or "ray", address=arguments.address),
        timeout=arguments.timeout,
        same_protocol=arguments.same_protocol,
        report=not arguments.no_report,
    )


def changes_of(arguments: Namespace) -> dict[str, object]:
    changes = {key: parse_value(text) for key, text in _pairs(arguments.set, "--set")}
    flags = {f"run.{name}": getattr(arguments, name, None) for name in ("ticks", "seed")}
    return changes | {key: value for key, value in flags.items() if value is not None}


def _pairs(given: list[str] | None, flag: str) -> Iterator[tuple[str, str]]:
    for text in given or ():
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise BadInput(f"{flag} {text}: write it as KEY=VALUE, such as run.ticks=100.")
        yield key.strip(), value


def _new_folder(name: str) -> Path:
    stem = f"{file_name(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    paths = (Path("runs", stem if n == 1 else f"{stem}-{n}") for n in count(1))
    return next(path for path in paths if not path.exists())


def _show(result: Run | studies.Sweep | studies.Comparison, arguments: Namespace) -> str:
    return to_json(result.summary) if arguments.json else f"{result}\n{'Folder':<12}{result.path}"
