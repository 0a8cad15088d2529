"""The design step: from a scenario and a protocol to all that is known before the agents start."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from scipy.sparse import csr_array

import coordinator.design
from coordinator.assignment import System
from coordinator.design import Design, consensus_dynamics, weigh
from coordinator.runtime.job import classes_by_role
from hetsync.console import Console
from hetsync.planning.network_check import NetworkCheck, check_network
from hetsync.planning.plants import prepare_plants
from hetsync.planning.settings import check_targets, ignored_settings
from hetsync.scenario import Scenario
from protocols.arrays import Floats
from protocols.declarations import can_relay, checked_options, field_shapes, sent_shapes
from protocols.elected import Elected, check_timeout
from protocols.errors import BadInput, located
from protocols.faults import modelled
from protocols.interface import Gains, Protocol
from protocols.plant import Plant, PlantPlan
from protocols.registry import name_of


@dataclass(frozen=True, eq=False)
class Setup:
    """A scenario with its protocol, checked against each other, and the design if there is one."""

    scenario: Scenario
    protocol: type[Protocol]
    options: dict[str, Any]
    fields: dict[str, tuple[int, ...]]
    system: System
    design: Design | None
    check: NetworkCheck
    S_inf: Floats
    rounds: int
    notices: tuple[str, ...]
    plant: type[Plant] | None = None
    plants: PlantPlan | None = None
    is_in_study: bool = False
    """Such a run writes no checkpoints, and only the kinds of its findings are kept."""

    @property
    def name(self) -> str:
        """The protocol's."""
        return name_of(self.protocol)

    @property
    def rate_bound(self) -> float | None:
        """The design's bound, if it holds for this protocol's error."""
        if self.design is None or "rate_bound" not in self.protocol.supports:
            return None
        if self.plants is not None or self.scenario.limit is not None:
            return None
        return self.design.rate_bound

    @property
    def explained(self) -> Design | NetworkCheck:
        """What `hetsync design` shows."""
        return self.check if self.design is None else replace(self.design, checks=self.check.facts)

    @property
    def classes(self) -> dict[str, type]:
        return classes_by_role(self.protocol, self.plant)

    @cached_property
    def gains(self) -> Gains | None:
        if self.design is None:
            return None
        return Gains(**{item.name: getattr(self.design, item.name) for item in fields(Gains)})


def prepare(
    scenario: Scenario,
    protocol: type[Protocol],
    design: Design | None = None,
    adjacency: csr_array | None = None,
    plant: type[Plant] | None = None,
    console: Console | None = None,
) -> Setup:
    """Check the protocol against the scenario, and design the controller if it needs one.

    `design` and `adjacency`, the graph as weighted, are used if they were computed before.
    The `console` shows the progress of a search for `design.tolerate`.
    """
    with located(scenario.source):
        options = checked_options(protocol, scenario.protocol.options)
        if issubclass(protocol, Elected):
            check_timeout(options.get("root_timeout"))
        if protocol.needs_design and not scenario.has_agents:
            raise BadInput(
                f"{name_of(protocol)} needs a design, which needs an [agents] table.\n"
                "  Add one, or use a protocol with needs_design = False that gives every agent's v."
            )
        B, notices = _input_matrices(scenario, protocol)
    design = (design or compute_design(scenario, console)) if protocol.needs_design else None
    with located(scenario.source):
        if design is not None:
            adjacency, S_inf, rounds = design.adjacency, design.S_inf, design.rounds
            notices += design.notices
        else:
            if adjacency is None:
                adjacency = weigh(scenario.adjacency, scenario.design.weights, scenario.directed)
            S_inf = consensus_dynamics(adjacency, scenario.S, scenario.directed)
            asked = scenario.design.rounds
            rounds = asked if isinstance(asked, int) and can_relay(protocol) else 1
        if rounds > 1 and not can_relay(protocol):
            raise BadInput(
                f"the design has {rounds} rounds a tick, and {protocol.__name__} has no relay "
                "method. Write one. Without it, only a design of one round can run."
            )
        notices += tuple(ignored_settings(scenario, protocol, rounds))
        plants, sizes, plant_facts = prepare_plants(scenario, protocol, plant, S_inf)
        outputs = None if sizes is None else sizes.outputs
        shapes = field_shapes(protocol, scenario.p, scenario.m, outputs)
        sent = sent_shapes(protocol, shapes, sizes)
        if plants is not None and "x" in sent.keys() - shapes and np.ptp(plants.orders):
            raise BadInput(f"{protocol.__name__} sends x, but the plants differ in order. Send y.")
        notices += tuple(check_targets(scenario, protocol, sent))
        system = System(adjacency, scenario.xi, scenario.S, B, scenario.directed, plants)
        check = check_network(protocol, system, scenario.labels, rounds)
    return Setup(
        scenario=scenario,
        protocol=protocol,
        options=options,
        fields=shapes,
        system=system,
        design=design,
        check=replace(check, facts=(*check.facts, *plant_facts)),
        S_inf=S_inf,
        rounds=rounds,
        notices=notices,
        plant=plant,
        plants=sizes,
    )


def compute_design(scenario: Scenario, console: Console | None) -> Design:
    """The paper's controller. If the agents' B_i differ, it is for their mean."""
    if console is None or scenario.design.tolerate is None:
        console = Console(quiet=True)
    distances = np.hypot.reduce(scenario.xi - scenario.xi.mean(0), axis=1, initial=0)
    tries = count(1)
    with console.progress(0, " gains") as move_to:
        return coordinator.design.design(
            scenario.adjacency,
            scenario.S,
            _mean_B(scenario),
            scenario.design,
            directed=scenario.directed,
            faults=bool(modelled(scenario.faults)),
            source=scenario.source,
            on_missing=scenario.on_missing,
            max_age=scenario.protocol.max_age,
            tolerance=scenario.run.tolerance,
            ticks=scenario.run.ticks,
            initial_error=float(distances.max()),
            step=lambda: move_to(next(tries)),
        )


def _mean_B(scenario: Scenario) -> Floats:
    return scenario.B if scenario.B.ndim == 2 else scenario.B.mean(0)


def _input_matrices(scenario: Scenario, protocol: type[Protocol]) -> tuple[Floats, tuple[str, ...]]:
    """The B that the agents run with, and a notice if a mean stands in for the B_i anywhere."""
    B, name = scenario.B, name_of(protocol)
    if B.ndim == 2 or not (protocol.needs_design or protocol.needs_shared_B):
        return B, ()
    mean = _mean_B(scenario)
    difference = np.abs(B - mean).max()
    how_far = (
        f"by up to {difference:.3g} ({difference / np.abs(mean).max():.2%} of its largest entry)"
    )
    if not protocol.needs_shared_B:
        return B, (f"the design is for the mean of the B_i, from which they differ {how_far}.",)
    if not scenario.shares_B:
        raise BadInput(
            f"agents.B gives the agents different input matrices, and {name} needs one for all.\n"
            '  Give one B, or set protocol.name = "elected", which lets each agent have its own.'
        )
    return mean, (
        f"sampling made the B_i differ from their mean {how_far}. {name} needs one B, so every "
        'agent runs with that mean; protocol.name = "elected" would keep each its own.',
    )
