"""The [agents] and [plants] tables for Python's objects, python-control's systems among them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hetsync.readers.frames import is_pandas
from hetsync.readers.messages import refusal, shown
from hetsync.scenario.entry import Entry
from hetsync.scenario.objects import holds_arrays, is_system, plain
from hetsync.scenario.plants import MATRICES


def agents_table(S: Any, B: Any, xi: Any, dt: Any, C: Any, limit: Any) -> dict[str, Any]:
    """The [agents] table. S may hold state-space systems, which then give B too."""
    if systems := _systems_in(S):
        if _are_discrete(systems, "agents.S", Entry(plain(dt, "dt"), "dt")):
            dt = None
        if B is None:
            is_shared = all(np.array_equal(system.B, systems[0].B) for system in systems)
            B = systems[0].B if is_shared else _matrices_of(S, "B")
        S = _matrices_of(S, "A")
    table = {"S": S, "B": B, "xi": xi, "dt": dt, "C": C, "limit": limit}
    return _with_files(plain(table, "agents"), ("S", "B", "xi"))


def dropped_outputs(S: Any) -> tuple[str, ...]:
    """A notice if S holds systems whose outputs are not their states."""
    if all(np.array_equal(system.C, np.eye(len(system.A))) for system in _systems_in(S)):
        return ()
    return (
        "the systems given as S have a C, which is not used: it is their whole states that are to "
        "agree. For their outputs to agree, give them as plants= instead.",
    )


def plants_table(plants: Any, dt: Any, has_agents: bool) -> Any:
    """The [plants] table for systems, or for a table that may hold some as `systems` and `model`.

    `dt` is the argument of `Scenario`. Systems say whether they need it; plain matrices get it only
    if there are no agents for it to be meant for.
    """
    if _systems_in(plants) and not (isinstance(plants, Mapping) and "systems" in plants):
        plants = {"systems": plants}
    if not isinstance(plants, Mapping):
        return plain(plants, "plants")
    table = dict(plants)
    systems = table.pop("systems", None)
    if table.get("dt") is None and (systems is not None or not has_agents):
        table["dt"] = dt
    period = Entry(plain(table.get("dt"), "plants.dt"), "plants.dt")
    for letter in MATRICES:
        if _systems_in(table.get(letter)):
            raise refusal(f"plants.{letter} must be numbers.", 'Give whole systems as "systems".')
        if systems is not None and table.get(letter) is not None:
            raise refusal(f"plants has both systems and {letter}.", "Give only one of them.")
    if systems is not None:
        table |= _matrices(systems, "plants", period)
        if own_period := _systems_in(systems)[0].dt:
            table |= {"discrete": True, "dt": period.value if own_period is True else own_period}
    if believed := _systems_in(table.get("model")):
        is_discrete = bool(table.get("discrete")) or not period.given
        period = Entry(plain(table.get("dt"), "plants.dt"), "plants.dt")
        table["model"] = _matrices(table["model"], "plants.model", period)
        if bool(believed[0].dt) != is_discrete:
            problem = "plants and plants.model mix continuous-time and discrete-time systems."
            raise refusal(problem, "Sample the continuous ones first: control.c2d(system, dt).")
    return _with_files(plain(table, "plants"), (*MATRICES, "x", "offset"))


def _with_files(table: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """At these keys, a path stands for ``{ file = ... }``."""
    return table | {key: {"file": table[key]} for key in keys if isinstance(table.get(key), str)}


def _matrices(systems: Any, key: str, dt: Entry) -> dict[str, Any]:
    found = _systems_in(systems)
    if not found:
        raise Entry(systems, f"{key}.systems").must_be("python-control's systems: one, or one each")
    _are_discrete(found, key, dt)
    for k, system in enumerate(found):
        if np.any(system.D):
            raise refusal(
                f"{f'{key}.{k}' if len(found) > 1 else key} has a D that is not zero.",
                "An output cannot depend on the same tick's input. Put a lag before the input.",
            )
    # In a list, the matrices of a single system cannot be taken for a vector for each agent.
    listed = found if is_system(systems) else systems
    return {letter: _matrices_of(listed, letter) for letter in MATRICES}


def _systems_in(value: Any) -> list[Any]:
    """The python-control systems that `value` is or holds. Empty if it holds anything else."""
    if isinstance(value, Mapping):
        value = list(value.values())
    found = list(value) if isinstance(value, list | tuple) or holds_arrays(value) else [value]
    return found if all(map(is_system, found)) else []


def _matrices_of(systems: Any, letter: str) -> Any:
    """The matrix "A", "B" or "C" of one system, or those of several, by label if they have any."""
    if is_pandas(systems):
        return systems.map(lambda system: getattr(system, letter))
    if isinstance(systems, Mapping):
        return {label: getattr(system, letter) for label, system in systems.items()}
    if isinstance(systems, list | tuple):
        return [getattr(system, letter) for system in systems]
    return getattr(systems, letter)


def _are_discrete(systems: list[Any], key: str, dt: Entry) -> bool:
    """Whether the systems are sampled already. They must agree on that, and on the period."""
    for k, system in enumerate(systems):
        place = f"{key}.{k}" if len(systems) > 1 else key
        if not hasattr(system, "A"):
            raise refusal(f"{place} is not in state-space form.", "Convert it: control.ss(system).")
        if system.dt is None:
            raise refusal(
                f"{place} has dt=None, so it could be continuous-time or discrete-time.",
                "Say which: control.ss(system, dt=0) is continuous, and dt=True is discrete.",
            )
        if bool(system.dt) != bool(systems[0].dt):
            problem = f"{key} mixes continuous-time and discrete-time systems."
            raise refusal(problem, "Sample the continuous ones first: control.c2d(system, dt).")
        if not (system.dt or dt.given):
            cure = "Give Scenario a sampling time, such as dt=0.1, or use control.c2d(system, dt)."
            raise refusal(f"{place} is a continuous-time system.", cure)
    periods = {float(system.dt) for system in systems if system.dt and system.dt is not True}
    periods |= {dt.positive()} if dt.given else set()
    if periods and not math.isclose(min(periods), max(periods), rel_tol=1e-9):
        owners = "dt and the systems" if dt.given else "the systems"
        problem = f"{owners} of {key} have different sampling times: {shown(sorted(periods))}."
        raise refusal(problem, "Sample them all with one dt.")
    return bool(systems[0].dt)
