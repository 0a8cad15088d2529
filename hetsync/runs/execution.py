"""One run from its plan to its summary: lay it out, supervise it, and repeat it if too coarse."""

from contextlib import ExitStack, closing
from dataclasses import asdict

from coordinator.design import Design
from coordinator.monitor.precision import FRAME_FROM, seconds_a_tick
from coordinator.partition import partition
from coordinator.runtime.capacity import check_room, default_actors
from coordinator.runtime.job import Job, can_compile
from coordinator.runtime.memory import data_bytes
from coordinator.runtime.supervisor import Recovery, Supervisor
from hetsync.console import Console
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.runs.folder.files import write_json
from hetsync.runs.folder.layout import Layout, RunFolder
from hetsync.runs.folder.recorder import Recorder
from hetsync.runs.planning import finer_plan, needs_of, recorded_agents
from hetsync.runs.summary import results_of
from hetsync.scenario import Scenario
from protocols.errors import BadInput
from protocols.interface import Protocol
from protocols.messages import Outcome
from protocols.plan import Plan


class Execution:
    def __init__(
        self,
        folder: RunFolder,
        scenario: Scenario,
        design: Design,
        protocol: type[Protocol],
        where: BackendOptions,
        console: Console,
        stack: ExitStack,
    ) -> None:
        self._folder, self._scenario, self._design = folder, scenario, design
        self._protocol, self._where, self._console = protocol, where, console
        self._venue = Backend(where, protocol, stack)

    def lay_out(self, plan: Plan) -> Layout:
        """Choose the actors and split the agents among them, or refuse what cannot fit."""
        nodes, on_ray = self._venue.nodes, self._where.backend == "ray"
        blocks = self._where.actors or 1
        if on_ray and self._where.actors is None:
            threaded = can_compile(plan, self._protocol, len(nodes))
            blocks = default_actors(plan.agents, nodes, threaded)
            if blocks < plan.agents:
                self._console.notice(
                    f"{plan.agents:,} agents are too many for one actor each here, so they are "
                    f"run as {blocks} {'threaded ' * threaded}shard{'s' * (blocks > 1)}. The "
                    "results are the same; --actors sets the number."
                )
        data = data_bytes(plan, self._design.adjacency.nnz, blocks)
        check_room(nodes[:blocks], blocks + 1 if on_ray else 0, data)
        owner = partition(self._design.adjacency, blocks)
        return Layout(plan, owner, recorded_agents(self._scenario))

    def carry_out(self, layout: Layout, began: float) -> None:
        """Run from the folder's last checkpoint to the end, and write the summary."""
        inputs = self._scenario, self._design, self._protocol
        while True:
            job = layout.job(*inputs)
            outcome, seconds, placement = self._supervise(job)
            if not outcome.needs_bits:
                break
            self._console.notice(
                f"from tick {outcome.tick + 1} rounding could spoil the error, which the forecast "
                "did not foresee. Starting again with more precise numbers."
            )
            layout = self.lay_out(finer_plan(*inputs, job.plan, outcome))
            self._folder.save_layout(layout)
        if outcome.tick < 0:
            raise BadInput(
                f"{self._scenario.source}: the states overflow at tick 0. Scale them down."
            )
        recoveries = self._folder.read_manifest()["recoveries"]
        summary = {
            "scenario": self._scenario.name,
            "protocol": self._protocol.__name__,
            "design": self._design.to_dict(),
            **results_of(job.plan, outcome, self._folder, needs_of(*inputs).is_undisturbed),
            "backend": self._where.backend,
            "actors": job.blocks,
            **placement,
            "recoveries": len(recoveries),
            "recovery_log": recoveries,
            "seconds": {"setup": seconds[0] - began, "ticking": seconds[1] - seconds[0]},
            "notices": self._console.notices,
        }
        write_json(self._folder.summary, summary)

    def _supervise(self, job: Job) -> tuple[Outcome, tuple[float, float], dict[str, object]]:
        run = self._scenario.run
        # A process that is busy with one slow tick is not a silent one.
        deadline = run.deadline + 3 * self._forecast(job)
        with (
            closing(Recorder(self._folder, job, self._console.notice)) as recorder,
            self._venue.fleet(job, deadline) as fleet,
            self._console.progress(job.plan.ticks, "tick") as progress,
        ):
            supervisor = Supervisor(fleet, recorder, run.max_recoveries, progress, self._recovered)
            outcome, seconds = supervisor.run()
            recorder.sync()
            return outcome, seconds, fleet.describe()

    def _forecast(self, job: Job) -> float:
        """The seconds of a many-bit tick, with a notice if the whole will be slow."""
        plan = job.plan
        if plan.bits is None:
            return 0.0
        cpus = sum(node.cpus for node in self._venue.nodes) if self._where.backend == "ray" else 1
        each = seconds_a_tick(plan.bits, self._design) / min(cpus, job.blocks)
        if each * plan.ticks > 10 or plan.agents >= FRAME_FROM:
            self._console.notice(
                f"this run uses {plan.bits}-bit numbers, which are slow: expect about "
                f'{_duration(each * plan.ticks)}. run.precision = "float64" is fast, and says '
                "from which tick rounding hides the curve."
            )
        return each

    def _recovered(self, recovery: Recovery) -> None:
        why = "as planned" if recovery.planned else "unplanned"
        self._console.notice(f"{recovery.cause} ({why}); going back to tick {recovery.back_to}.")
        manifest = self._folder.read_manifest()
        manifest["recoveries"].append(asdict(recovery))
        write_json(self._folder.manifest, manifest)


def _duration(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
