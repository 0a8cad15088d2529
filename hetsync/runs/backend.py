"""Where a job runs: in this process, on a Ray started for it, or on somebody's cluster."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from coordinator.runtime.capacity import Node, this_machine
from coordinator.runtime.job import Fleet, Job
from coordinator.runtime.local_fleet import LocalFleet
from protocols.errors import BadInput
from protocols.registry import BUILT_IN


@dataclass(frozen=True, kw_only=True)
class BackendOptions:
    """The flags of the same names. None of them changes a result."""

    backend: str = "ray"
    actors: int | None = None
    address: str | None = None
    transport: str = "auto"

    def __post_init__(self) -> None:
        if self.backend not in ("ray", "local"):
            raise BadInput(f'backend must be "ray" or "local", not {self.backend!r}.')
        if self.transport not in ("auto", "ray", "zmq"):
            raise BadInput(f'transport must be "auto", "ray" or "zmq", not {self.transport!r}.')
        if self.actors is not None and (type(self.actors) is not int or self.actors < 1):
            raise BadInput(f"actors must be a whole number from 1, not {self.actors!r}.")
        if self.address is not None and self.backend == "local":
            raise BadInput("the local backend uses no cluster. Leave out --address or --backend.")

    def overridden(
        self, backend: str | None, address: str | None, transport: str | None = None
    ) -> "BackendOptions":
        """Where to resume what began with these options. An address implies Ray."""
        return replace(
            self,
            backend=backend or ("ray" if address else self.backend),
            address=address or (None if backend == "local" else self.address),
            transport=transport or self.transport,
        )

    @property
    def is_cluster(self) -> bool:
        """Whether the run uses a Ray that it does not start."""
        return self.backend == "ray" and (self.address not in (None, "local") or _ray_is_up())


def _ray_is_up() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


class Backend:
    """Joins a cluster at once, and starts an embedded Ray when first needed. `stack` ends both."""

    def __init__(
        self, options: BackendOptions, classes: Mapping[str, type], stack: ExitStack
    ) -> None:
        self.options, self._stack = options, stack
        self.is_local = options.backend == "local"
        self._may_print = any(each not in BUILT_IN.values() for each in classes.values())
        self.is_cluster = options.is_cluster
        self.nodes: list[Node] = [this_machine()]
        if self.is_cluster:
            from coordinator.runtime.ray import cluster

            if options.address is not None:
                stack.enter_context(cluster.joined(options.address, self._may_print))
            self.nodes = cluster.worker_nodes()
            cluster.check_nodes(self.nodes, classes)

    def start_ray(self, workers: int) -> None:
        if not _ray_is_up():
            from coordinator.runtime.ray.embedded import embedded_ray

            self._stack.enter_context(embedded_ray(workers, self._may_print))

    @contextmanager
    def fleet(self, job: Job, deadline: float) -> Iterator[Fleet]:
        if self.is_local:
            yield LocalFleet(job, self.nodes[0].cpus)
            return
        from coordinator.runtime.ray.fleet import ray_fleet

        self.start_ray(len(job.addresses))
        cpus = None if self.is_cluster else self.nodes[0].cpus
        with ray_fleet(job, self.options.transport, deadline, cpus) as fleet:
            yield fleet
