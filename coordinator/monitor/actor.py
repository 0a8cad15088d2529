"""The Ray actor that holds the monitor."""

from agents.actor import Actor, Core
from agents.assembly import Orders
from coordinator.monitor.monitor import build_monitor
from protocols.interface import Protocol


class MonitorActor(Actor):
    def build(self, orders: Orders, protocol: type[Protocol]) -> Core:
        return build_monitor(orders)
