"""The Ray actor that holds the monitor."""

from collections.abc import Mapping
from typing import Any

from agents.actor import Actor, Core
from agents.assembly import Orders
from coordinator.monitor.monitor import build_monitor


class MonitorActor(Actor):
    def build(self, orders: Orders, classes: Mapping[str, Any]) -> Core:
        return build_monitor(orders, classes.get("plant"))
