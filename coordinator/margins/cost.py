"""What an analysis will take, estimated from its sizes alone, so that it can be refused at once.

The seconds are those of one core of about 30 GFLOP/s. They are counted and never measured, so the
same problem is accepted or refused on every machine.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from protocols.errors import BadInput

MAX_SECONDS = 600
MAX_BYTES = 4e9


class TooLarge(BadInput):
    """The exact analysis would not fit in memory or in minutes."""


@dataclass(frozen=True)
class Cost:
    seconds: float = 0.0
    bytes: float = 0.0

    @classmethod
    def of(cls, states: int, fluctuations: int, rounds: int, products: int) -> "Cost":
        """Of factoring a system of these sizes, and of so many products with its loop."""
        n, m = float(states), float(fluctuations)
        factoring = 2e-4 * rounds + 4e-7 * n**2 + 8e-10 * n**3
        product = 2e-4 + 5e-8 * n**2 + (2 * n**3 + 4 * n**2 * m) / 3e10
        if rounds > 1:
            product += 1e-8 * m**2
        numbers = 9 * n**2 + 8 * n * m + 3 * m**2 if m else 5 * n**2
        return cls(factoring + (products * product if m else 0), 8 * numbers)

    @classmethod
    def total(cls, costs: Iterable["Cost"]) -> "Cost":
        """Of one after another."""
        return sum(costs, cls())

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, max(self.bytes, other.bytes))

    def __mul__(self, times: float) -> "Cost":
        return Cost(self.seconds * times, self.bytes)

    @property
    def fits(self) -> bool:
        return self.seconds <= MAX_SECONDS and self.bytes <= MAX_BYTES

    def require(self, what: str) -> None:
        """Refuse `what` unless it fits."""
        if self.bytes > MAX_BYTES:
            raise TooLarge(
                f"{what} would take about {self.bytes / 1e9:,.1f} GB, "
                f"and the limit is {MAX_BYTES / 1e9:g} GB."
            )
        if self.seconds > MAX_SECONDS:
            raise TooLarge(
                f"{what} would take about {self.seconds / 60:,.0f} minutes, "
                f"and the limit is {MAX_SECONDS / 60:g}."
            )
