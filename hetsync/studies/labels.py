"""The keys of a scenario in words, for axes, legends and tables."""

from collections.abc import Iterable

from hetsync.scenario import Scenario

_KEYS = {
    "graph.n": "number of agents",
    "graph.kind": "kind of graph",
    "graph.degree": "degree of the graph",
    "graph.probability": "link probability",
    "graph.weights": "link weights",
    "graph.directed": "directed graph",
    "agents.dt": "sampling time",
    "agents.B": "input matrix B",
    "agents.S": "dynamics S",
    "agents.S.mean": "mean dynamics",
    "agents.S.spread": "spread of the dynamics",
    "agents.S.seed": "seed of the dynamics",
    "agents.xi": "initial states",
    "agents.xi.mean": "mean of the initial states",
    "agents.xi.spread": "spread of the initial states",
    "agents.xi.seed": "seed of the initial states",
    "agents.limit": "input limit",
    "plants.limit": "input limit",
    "plants.dt": "sampling time",
    "plants.x": "initial states",
    "plants.x.spread": "spread of the initial states",
    "plants.offset": "offsets",
    "design.G": "gain G",
    "design.tolerate.delay": "delay designed for (ticks)",
    "design.tolerate.loss": "loss probability designed for",
    "design.rounds": "rounds per tick",
    "design.c": "coupling c",
    "design.eta": "Riccati parameter η",
    "design.P": "matrix P",
    "protocol.name": "protocol",
    "protocol.on_missing": "policy for a missing message",
    "protocol.max_age": "greatest age of a message (ticks)",
    "run.seed": "first seed",
    "run.ticks": "length of the run (ticks)",
}
_FAULTS = {"drop": "loss", "duplicate": "duplication", "byzantine": "Byzantine"}
_FAULT_KEYS = {
    "drop.burst": "mean burst length (ticks)",
    "drop.good_loss": "loss probability between bursts",
    "drop.bad_loss": "loss probability in a burst",
    "delay.ticks": "delay (ticks)",
    "delay.max_ticks": "greatest delay (ticks)",
    "noise.sigma": "standard deviation of the noise",
    "process_noise.sigma": "standard deviation of the process noise",
    "sensor_noise.sigma": "standard deviation of the sensor noise",
    "byzantine.sigma": "standard deviation of the lies",
    "quantize.step": "quantizer step",
    "switch.period": "switching period (ticks)",
    "crash.agents": "crashed agents",
}


def labels_of(keys: Iterable[str], scenario: Scenario) -> dict[str, str]:
    """A label for each key. Where two would be alike, each is followed by its key."""
    labels = {key: _label(key, scenario) for key in keys}
    words = list(labels.values())
    return {
        key: f"{text} ({key})" if words.count(text) > 1 else text for key, text in labels.items()
    }


def _label(key: str, scenario: Scenario) -> str:
    match key.split("."):
        case _ if key in _KEYS:
            return _KEYS[key]
        case ["faults", number, name] if number.isdigit() and int(number) < len(scenario.faults):
            kind = scenario.faults[int(number)].kind
            fault = _FAULTS.get(kind, kind.replace("_", " "))
            if name in ("start", "stop"):
                return f"{name} of the {fault} (tick)"
            usual = "kind of fault" if name == "kind" else f"{fault} {name.replace('_', ' ')}"
            return _FAULT_KEYS.get(f"{kind}.{name}", usual)
        case ["faults", number]:
            return f"fault {number}"
        case ["protocol" | "plants", "options", *words] | ["run", *words] if words:
            return " ".join(words).replace("_", " ")
    return key.replace(".", " ").replace("_", " ")
