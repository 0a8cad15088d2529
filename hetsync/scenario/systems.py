"""python-control's systems, as the matrices of a document."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hetsync.readers.messages import refusal
from hetsync.scenario.entry import Entry
from hetsync.scenario.objects import are_discrete, matrices_of, plain, systems_in
from hetsync.scenario.plants import MATRICES


def dropped_outputs(S: Any) -> tuple[str, ...]:
    """A notice if S holds systems whose outputs are not their states."""
    if all(np.array_equal(system.C, np.eye(len(system.A))) for system in systems_in(S)):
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
    is_table = isinstance(plants, Mapping) and ("systems" in plants or not systems_in(plants))
    if not (is_table or systems_in(plants)):
        return plain(plants, "plants")
    table = dict(plants) if is_table else {"systems": plants}
    systems = table.pop("systems", None)
    if table.get("dt") is None and (systems is not None or not has_agents):
        table["dt"] = dt
    period = Entry(plain(table.get("dt"), "plants.dt"), "plants.dt")
    for letter in MATRICES:
        if systems_in(table.get(letter)):
            raise refusal(f"plants.{letter} must be numbers.", 'Give whole systems as "systems".')
        if systems is not None and table.get(letter) is not None:
            raise refusal(f"plants has both systems and {letter}.", "Give only one of them.")
    if systems is not None:
        table |= _matrices(systems, "plants", period)
        if own_period := systems_in(systems)[0].dt:
            table |= {"discrete": True, "dt": period.value if own_period is True else own_period}
    if believed := systems_in(table.get("model")):
        is_discrete = bool(table.get("discrete")) or not period.given
        period = Entry(plain(table.get("dt"), "plants.dt"), "plants.dt")
        table["model"] = _matrices(table["model"], "plants.model", period)
        if bool(believed[0].dt) != is_discrete:
            problem = "plants and plants.model mix continuous-time and discrete-time systems."
            raise refusal(problem, "Sample the continuous ones first: control.c2d(system, dt).")
    copies = plain(table, "plants")
    for key in (*MATRICES, "x", "offset"):
        if isinstance(copies.get(key), str):
            copies[key] = {"file": copies[key]}
    return copies


def _matrices(systems: Any, key: str, dt: Entry) -> dict[str, Any]:
    found = systems_in(systems)
    if not found:
        raise Entry(systems, f"{key}.systems").must_be("python-control's systems: one, or one each")
    are_discrete(found, key, dt)
    for k, system in enumerate(found):
        if np.any(system.D):
            raise refusal(
                f"{f'{key}.{k}' if len(found) > 1 else key} has a D that is not zero.",
                "An output cannot depend on the same tick's input. Put a lag before the input.",
            )
    # In a list, the matrices of a single system cannot be taken for a vector for each agent.
    listed = found if len(found) == 1 and found[0] is systems else systems
    return {letter: matrices_of(listed, letter) for letter in MATRICES}
