"""What the exact margins cover of a scenario, and the command that covers the rest."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from coordinator.design.exact import uncovered
from hetsync.scenario import Scenario
from hetsync.scenario.origins import file_of
from protocols.errors import BadInput
from protocols.faults import Delay, Drop, Fault

_LOSS_RANGE = "0:0.9"


@dataclass(frozen=True)
class Scope:
    """`words` name the scenario in a command: its file, and any flags that change it."""

    scenario: Scenario
    words: Sequence[str]

    @classmethod
    def of(cls, scenario: Scenario) -> "Scope":
        file = file_of(scenario)
        return cls(scenario, ["SCENARIO" if file is None else os.path.relpath(file)])

    def refusal(self, reason: str, kind: type[BadInput] = BadInput) -> BadInput:
        """An error that says why there is no exact result, and how to simulate one."""
        return kind(
            f"{self.scenario.source}: {reason}\n  Find a margin by simulation: {self.command()}"
        )

    def command(self, about: Sequence[int] = ()) -> str:
        """A --find command for a fault in `about`, else any loss or delay, else a new loss."""
        faults, flags = self.scenario.faults, []
        spans = ((k, _span(faults[k])) for k in (*about, *range(len(faults))))
        search = next((f"faults.{k}.{span}" for k, span in spans if span), None)
        if search is None:
            flags = ["--set", f'faults.{len(faults)}={{kind="drop", probability=0}}']
            search = f"faults.{len(faults)}.probability={_LOSS_RANGE}"
        return shlex.join(["hetsync", "margins", *self.words, *flags, "--find", search])

    def omissions(self) -> list[str]:
        """A sentence for each part of the scenario that the exact results leave out."""
        scenario, found = self.scenario, []
        if scenario.limit is not None:
            found.append("agents.limit: the results hold only while no input is clipped.")
        if scenario.plants is not None:
            found.append(
                "The plants: the results are for the ξ_i that they track, and not for the outputs. "
                "Process noise then moves the plants, and no ξ_i."
            )
        reasons = uncovered(dict(enumerate(scenario.faults)))
        found += [f"faults.{k}: {why}." for k, why in reasons.items()]
        if found:
            found.append(f"To include all of it: {self.command(list(reasons))}")
        return found


def _span(fault: Fault) -> str | None:
    """KEY=LOW:HIGH for the fault's strength, within what its other keys allow."""
    match fault:
        case Drop(burst=None):
            return f"probability={_LOSS_RANGE}"
        case Drop(burst=float() | int() as burst, good_loss=good, bad_loss=bad):
            most = good + 0.99 * (bad - good) * burst / (burst + 1)
            return f"probability={good:g}:{most:.3g}"
        case Delay(max_ticks=None):
            return f"ticks=0:{max(10, 2 * fault.ticks)}"
        case Delay(max_ticks=int() as most):
            return f"max_ticks={fault.ticks}:{max(fault.ticks + 10, 2 * most)}"
    return None
