"""Exact rates, margins and noise gains of the paper's law, when messages are lost or late.

This is linear algebra alone, and knows nothing of how a run is made. `exchange` writes a tick as
matrices, `moments` follows the mean square of the state through them, and `law` asks the questions.
docs/design-internals.md has the method.
"""

from coordinator.margins.cost import Cost, TooLarge
from coordinator.margins.exchange import Channel, Policy
from coordinator.margins.law import Law, Step
from coordinator.margins.links import Links
from coordinator.margins.loop import Loop

__all__ = ["Channel", "Cost", "Law", "Links", "Loop", "Policy", "Step", "TooLarge"]
