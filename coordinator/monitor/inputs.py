"""How far rounding may have moved the inputs, and whether their energy can be trusted.

The *input floor* of a tick is the most that rounding may have moved any input. A check copy
measures it. Without one it follows from the error's floor, since an input is a gain times a
difference between states.
"""

import math
from dataclasses import dataclass

import numpy as np

from protocols.arrays import Floats
from protocols.messages import Inputs
from protocols.outcome import Outcome
from protocols.plan import Plan

THREE_DIGITS = 1e-3
"""A number is right to three digits if its floor is at most this share of it."""


def input_floor_from(plan: Plan, floor: Floats) -> Floats:
    """The input floor of a run with no check copy. An unknown gain is taken to be 1."""
    if plan.gains is None or plan.plants is not None:
        return floor
    return 2 * float(np.linalg.norm(plan.gains.G @ plan.S_inf)) * floor


@dataclass
class InputFloor:
    """The input floor tick by tick. Checkpoints store it, so a new field needs a default."""

    last_gap: float = 0.0
    last_floor: float = 0.0
    """The error's."""
    root_sum_of_squares: float = 0.0

    def observe(self, plan: Plan, floor: Floats, inputs: Inputs) -> Floats:
        """For a batch of ticks, the input floor of the tick before each."""
        if not len(floor):
            return floor
        if plan.checked:
            # One gap can be small by chance, and two in a row hardly can. But with few links a gap
            # is often exactly zero, which measures nothing, so the one before stands in for it.
            gaps = np.concatenate(([self.last_gap], inputs.gap[: len(floor)]))
            gaps = gaps[np.maximum.accumulate(np.where(gaps == 0, 0, np.arange(len(gaps))))]
            one_rounding = np.ldexp(np.nan_to_num(inputs.largest[: len(floor)]), -(plan.bits or 53))
            input_floor = np.maximum(np.fmax(gaps[1:], gaps[:-1]), one_rounding)
            self.last_gap = float(gaps[-1])
        else:
            input_floor = input_floor_from(plan, np.concatenate(([self.last_floor], floor[:-1])))
        self.last_floor = float(floor[-1])
        for value in input_floor.tolist():
            self.root_sum_of_squares = math.hypot(self.root_sum_of_squares, value)
        return input_floor

    def energy_noise(self, plan: Plan) -> float:
        """The most that rounding may have moved the square root of the input energy."""
        inputs = plan.m if plan.plants is None else plan.plants.inputs
        return math.sqrt(plan.agents * inputs) * self.root_sum_of_squares


def energy_is_noise(outcome: Outcome) -> bool:
    """Whether rounding may have spoilt the input energy's first three digits."""
    if outcome.input_energy is None:
        return False
    return not outcome.energy_noise <= THREE_DIGITS / 2 * math.sqrt(outcome.input_energy)
